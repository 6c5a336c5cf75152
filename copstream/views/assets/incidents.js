// Lists of incidents, and the rules that are not watching.
const chosenAlert = () => view.scene.alerts?.find((alert) => alert.incident === view.place.incident);
const sentence = ({ message, key }) => (key && message.startsWith(`${key}: `) ? message.slice(key.length + 2) : message);
const indexOf = ({ at, index, rule: kind }) => `${at === undefined && kind === "together" ? "record" : "index"} ${count(at ?? index)}`;
const openedAt = (alert) => (alert.opened === null ? indexOf(alert) : dated(alert.time ? alert.opened : alert.opened - (alert.opened % 1000)));

// One of `together` opens on the field at fault.
function placeOfIncident({ incident, rule: kind, series }) {
  const isHere = view.scene && kind !== "together" && series.includes(view.scene.key);
  return { ...(isHere ? wholeSeries() : ofSeries(series[0])), incident };
}

// How long it lasted, or has lasted so far.
function lasting(alert) {
  if (alert.open && alert.silentSince !== null) return [", silent for ", age(alert.silentSince)];
  const isOfScene = alert.at !== undefined, until = alert.open ? isOfScene && alert.time && timeAt(lastIndex()) : alert.resolved;
  const end = alert.open && isOfScene ? lastIndex() : alert.end, soFar = alert.open ? " so far" : "";
  if (until && alert.opened !== null && (alert.time || !Number.isFinite(end))) return [`${alert.open ? "" : ` to ${date(until)}`}, for ${duration(until - alert.opened)}${soFar}`];
  return Number.isFinite(end) ? [`, for ${counted(end - alert.at, "value")}${soFar}`] : [];
}

function incidentHeading(alert) {
  const state = alert.open ? chip("open", alert.severity === "info" ? "" : "critical") : alert.resolution === null ? "" : chip("resolved", "good");
  return element("span", { class: "bar" }, chip(alert.name, alert.open ? alert.severity : ""), state, element("span", { class: "muted" }, openedAt(alert), ...lasting(alert)));
}

// `total` counts those that are not listed too. One of the whole source, or of a forgotten series, has no chart to open.
function incidentList(alerts, total, text) {
  const items = alerts.map((alert) => {
    const parts = [incidentHeading(alert), element("span", {}, text(alert))];
    if (alert.series[0] === "" || alert.isGone) return element("li", { class: "incident" }, ...parts);
    const attributes = { id: `${view.scene ? "alert" : "listed"}-${alert.incident}`, class: "incident to-chart", href: linkTo(placeOfIncident(alert)), "aria-current": alert.incident === view.place.incident };
    return element("li", {}, element("a", attributes, ...parts));
  });
  const said = alerts.length < total ? `The latest ${count(alerts.length)} of ${counted(total, "alert")}; ${view.forIncidents}` : `${counted(total, "alert")}.`;
  return [note(`${said} Choose one to see why it fired.`), element("ul", { class: "scroll incidents", tabindex: 0, "aria-label": "Incidents" }, ...items)];
}

const ruleChips = (rules, withReasons) => rules.map(([name, state, reason]) => chip(`${name}: ${state}${withReasons && reason ? ` (${reason})` : ""}`));

function showIncidents({ key, alerts, alertCount, rules }) {
  const { unplaced } = view;
  byId("incidents").hidden = !alerts;
  if (!alerts) return;
  update("rules", rules, () => ruleChips(rules, true));
  update("alerts", [key, alerts, unplaced, alertCount, view.place.incident, alerts.some((alert) => alert.open) && lastIndex()], () => {
    const all = [...unplaced, ...alerts].toReversed().sort((a, b) => b.open - a.open);
    return all.length ? incidentList(all, alertCount + unplaced.length, sentence) : [note("No alert has fired on this series.")];
  });
}
