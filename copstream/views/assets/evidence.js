// Why the chosen alert fired: its figures, and its marks on the chart.
const IN_THE_SERIES_UNITS = ["level", "shift", "drift"];

// As `stretch_of` in incidents.py, but it goes on to the end only of a short incident.
function rangeAround({ at, end, open, occurrence }) {
  const before = occurrence ? Math.max(4 * (at - occurrence[0]), 40) : 150, last = open ? lastIndex() : (end ?? at);
  return [Math.max(at - before, view.scene.first ?? 0), Math.min(Math.min(last, at + 2000) + Math.min(before / 3, 50), lastIndex() + before / 10)];
}

// A bar size follows the field's name in that of its series.
const fieldOf = (alert, key) => alert.fields.find((field) => `/${key}/`.startsWith(`/${alert.key === null ? "" : `${alert.key}/`}${field}/`));
const isAtFault = (alert) => (alert.rule === "together" ? fieldOf(alert, view.scene.key) === alert.fields[0] : alert.isOwn);

// The limit, and the band that was expected or that the series had kept to.
function guidesOf(alert) {
  if (!alert.isOwn) return { limit: alert.level ?? null, band: null };
  const limit = alert.level ?? (IN_THE_SERIES_UNITS.includes(alert.signal) ? alert.limit : null);
  if (alert.rule === "seasonal") return { limit, band: [alert.low, alert.high], bandName: "expected range" };
  const from = alert.signal === "level" ? -1 : rangeAround(alert)[0];
  const before = visible(view.scene.line, [from, alert.at - 1], [], 0).y.filter(Number.isFinite).sort((a, b) => a - b);
  const hasUsual = ["surprise", "together"].includes(alert.rule) && before.length > 5;
  return { limit, band: hasUsual ? [before[0], before.at(-1)] : null, bandName: "range before" };
}

// The figures of a counter are rates, which have no place on a chart of its readings.
function isOffTheChart({ last }, { y }) {
  const known = y.filter(Number.isFinite);
  return known.length > 5 && last < known[0] && known.every((value, n) => !n || value >= known[n - 1]) && known[0] < known.at(-1);
}

function incidentMarks(alerts, chosen, line) {
  const whole = { yref: "paper" }, annotations = [], traces = [], heights = [];
  const shapes = alerts.filter((alert) => alert.severity !== "info" && (alert.open || alert.end !== null)).map((alert) =>
    box(alert.at, alert.open ? lastIndex() : alert.end, 0, 1, `${colour("alert")}1c`, whole));
  const marks = { shapes, annotations, traces, heights };
  if (!chosen) return marks;
  const { at, last, expected, occurrence } = chosen, { limit, band, bandName } = guidesOf(chosen);
  shapes.push({ type: "line", ...whole, x0: at, x1: at, y0: 0, y1: 1, line: { color: colour("alert"), width: 1.5 } });
  if (occurrence) shapes.push(box(...occurrence, 0, 1, `${colour("shape")}30`, whole));
  if (Number.isFinite(expected) && isOffTheChart(chosen, line)) return marks;
  if (band) {
    const [from, to] = chosen.rule === "seasonal" ? [at - 10, at + 10] : [-1, lastIndex() + 1];
    shapes.push(box(from, to, ...band, `${colour("band")}22`, { name: "usual" }));
    annotations.push(label(bandName, band[0], colour("band"), chosen.rule === "seasonal" ? { xref: "x", x: from, xanchor: "right" } : {}));
    heights.push(...band);
  }
  if (limit !== null) {
    shapes.push({ ...rule(limit, colour("alert"), "dash"), name: "limit", layer: "above" });
    annotations.push(label(chosen.signal ? "record" : "limit", limit, colour("alert"), { x: 1, xanchor: "right" }));
    heights.push(limit);
  }
  // The value is marked beside the expected one, and where a bar hides it.
  if (Number.isFinite(last) && isAtFault(chosen) && (Number.isFinite(expected) || last !== valueAt(view.scene.line, at))) {
    const marker = { color: [colour("alert"), colour("band")], symbol: ["circle", "diamond"], size: 11 }, y = [last, expected].filter(Number.isFinite);
    traces.push({ name: "expected", x: y.map(() => at), y, text: ["value", "expected"], textposition: "middle right", mode: "markers+text", marker, hoverinfo: "y" });
    heights.push(...y);
  }
  return marks;
}

function factsOf(alert) {
  const { band } = guidesOf(alert), facts = [], isJoint = alert.rule === "together";
  const add = (name, value) => value != null && facts.push([name, typeof value === "number" ? withUnit(value, isAtFault(alert) && view.scene.unit) : value]);
  const rough = (number) => (IN_THE_SERIES_UNITS.includes(alert.signal) ? number : String(Number(number.toPrecision(3))));
  if (!alert.isOwn) alert = { series: alert.series, incident: alert.incident, level: alert.level }; // the rest is another field's
  if (isJoint) add("at fault", alert.fields[0]);
  add(isJoint ? "its value" : "the value", alert.last);
  add("expected", alert.expected);
  add("the limit", alert.level);
  if (alert.probability < 1) add("chance that the next turn is past it", percent(alert.probability));
  if (alert.observed !== undefined) {
    if (alert.signal !== "level") add(alert.signal ? `measure of ${alert.signal}` : "distance from the usual", rough(alert.observed));
    add(alert.signal ? "its record until then" : "usually within", rough(alert.limit));
  }
  if (band) add(alert.rule === "seasonal" ? "expected range" : alert.signal === "level" ? "range until then" : "range of the stretch before", band.map(figure).join(" to "));
  if (alert.silent_seconds) add(alert.open ? "silent for" : "it fired after a silence of", alert.open ? age(alert.silentSince) : duration(1000 * alert.silent_seconds));
  if (alert.support) add("seen in the window", counted(alert.support, "time"));
  if (alert.distance !== undefined) add("distance from the example", rough(alert.distance));
  const link = (key) => element("a", { id: `field-${key}`, class: "button", href: linkTo({ ...ofSeries(key), incident: alert.incident }), "aria-current": key === view.scene.key }, nameOf(key));
  if (alert.series.length > 1) add(isJoint ? "to blame, the worst first" : "in trouble", element("span", {}, ...alert.series.map(link)));
  return facts;
}

function showEvidence() {
  const alert = chosenAlert();
  byId("evidence").hidden = !alert;
  if (!alert) return;
  update("evidence", [alert, view.scene.key, guidesOf(alert)], () => [
    element("div", { class: "bar" }, element("h3", {}, `Why ${alert.name} fired`), element("span", { class: "muted" }, openedAt(alert))),
    element("p", {}, sentence(alert)),
    element("dl", {}, ...factsOf(alert).map(([name, value]) => element("div", {}, element("dt", { class: "muted" }, name), element("dd", {}, value)))),
    alert.resolution === null ? "" : element("p", {}, chip("resolved", "good"), " ", sentence({ ...alert, message: alert.resolution })),
  ]);
}
