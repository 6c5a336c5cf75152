// A series' alerts, and why each one fired.
const IN_THE_SERIES_UNITS = ["level", "shift", "drift"];
const chosenAlert = () => view.scene.alerts?.find((alert) => alert.incident === view.incident);
const sentence = ({ message, key }) => (key && message.startsWith(`${key}: `) ? message.slice(key.length + 2) : message);

function alertHeading(alert) {
  const lasted = alert.end === null ? "" : `, for ${counted(alert.end - alert.index, "value")}`;
  const state = alert.open ? [chip("open", "critical")] : [];
  return element("span", { class: "bar" }, chip(alert.name, alert.severity), ...state, element("span", { class: "muted" }, moment(alert) + lasted));
}

function showAlerts({ alerts, alertCount, open = [] }) {
  update("alerts", [alerts, alertCount, open, view.incident], () => {
    const earlier = open.filter(([name]) => !alerts?.some((alert) => alert.open && alert.name === name));
    const kept = earlier.map(([name, severity]) => element("p", {}, chip(name, severity), " has been open since before this run."));
    if (!alerts?.length) return kept.length ? kept : [note(alerts ? "No alert has fired on this series." : "No alert was asked for; see --alert.")];
    const items = alerts.toReversed().sort((a, b) => b.open - a.open).map((alert) => {
      const attributes = { id: `alert-${alert.incident}`, "aria-pressed": alert.incident === view.incident, onclick: () => chooseAlert(alert.incident) };
      return element("li", {}, element("button", attributes, alertHeading(alert), element("span", {}, sentence(alert))));
    });
    const shown = alerts.length < alertCount ? `The latest ${count(alerts.length)} of ` : "";
    return [...kept, note(`${shown}${counted(alertCount, "alert")}. Choose one to see why it fired.`), element("ul", { class: "scroll" }, ...items)];
  });
}

function chooseAlert(incident) {
  Object.assign(view, { incident: incident === view.incident ? null : incident, occurrence: null, range: null });
  show(view.scene);
  byId("series").scrollIntoView({ block: "nearest" });
}

function rangeAround({ index, occurrence }) {
  const before = occurrence ? Math.max(4 * (index - occurrence[0]), 40) : 150;
  return [Math.max(index - before, view.scene.line.x[0]), index + before / 3];
}

// What the chart adds for an alert: the limit, and the range that the series had kept to.
function guidesOf(alert) {
  const limit = alert.level ?? (IN_THE_SERIES_UNITS.includes(alert.signal) ? alert.limit : null);
  const before = within(view.scene.line, [alert.signal === "level" ? -1 : rangeAround(alert)[0], alert.index - 1]).y.filter((value) => value !== null).sort((a, b) => a - b);
  const hasUsual = ["surprise", "together"].includes(alert.rule) && before.length > 5 && alert.index > view.scene.line.x[0];
  return { limit, usual: hasUsual ? [before[0], before.at(-1)] : null };
}

function factsOf(alert) {
  const { usual } = guidesOf(alert), facts = [];
  const add = (name, value) => value !== undefined && facts.push([name, typeof value === "number" ? figure(value) : value]);
  const rough = (number) => (IN_THE_SERIES_UNITS.includes(alert.signal) ? number : Number(number.toPrecision(3)));
  add("the value", alert.last);
  add("the limit", alert.level);
  if (alert.probability < 1) add("chance that the next turn is past it", percent(alert.probability));
  if (alert.observed !== undefined) {
    if (alert.signal !== "level") add(alert.signal ? `measure of ${alert.signal}` : "distance from the usual", rough(alert.observed));
    add(alert.signal ? "its record until then" : "usually within", rough(alert.limit));
  }
  if (usual) add(alert.signal === "level" ? "range until then" : "range of the stretch before", usual.map(figure).join(" to "));
  if (alert.silent_seconds) add("silent for", `${count(Math.round(alert.silent_seconds))} s`);
  if (alert.occurrence) add("seen in the window", counted(alert.support, "time"));
  const link = (key, n) => element("button", { onclick: () => go({ key, incident: alert.incident }), "aria-current": key === view.scene.key }, alert.fields[n]);
  if (alert.series) add("to blame, the worst first", element("span", {}, ...alert.series.map(link)));
  return facts;
}

function showEvidence() {
  const alert = chosenAlert();
  byId("evidence").hidden = !alert;
  if (!alert) return;
  const isGone = alert.index < view.scene.line.x[0];
  update("evidence", [alert, view.scene.key, isGone], () => [
    element("div", { class: "bar" }, element("h3", {}, `Why ${alert.name} fired`), element("span", { class: "muted" }, moment(alert))),
    element("p", {}, sentence(alert)),
    element("dl", {}, ...factsOf(alert).map(([name, value]) => element("div", {}, element("dt", { class: "muted" }, name), element("dd", {}, value)))),
    isGone ? note("That stretch has left the window, so the chart cannot show it.") : "",
  ]);
}
