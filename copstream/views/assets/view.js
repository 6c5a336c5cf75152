// Shows a scene (see scene.py). The report and the dashboard differ only in where scenes come from.
const view = { scene: null, group: 0, chosen: "", occurrence: null, range: null, folds: new Map(), onChoose() {} };
const currentGroup = () => view.scene.groups[view.group];

function show(scene) {
  if (view.scene && view.scene.key !== scene.key) Object.assign(view, { chosen: "", occurrence: null, range: null });
  view.scene = scene;
  const group = currentGroup(), first = byId("main").hidden;
  byId("main").hidden = false;
  byId("facts").textContent = [scene.key, `${count(scene.values)} values`, `${count(scene.keypointCount)} keypoints`].filter(Boolean).join(" · ");
  byId("prefix-label").hidden = scene.groups.length < 2;
  setOptions(byId("prefix"), scene.groups.map((each) => String(each.prefix)), view.group);
  showPatterns(group);
  showForecast(group.forecast);
  keepingFocus(() => showAlerts(scene));
  showBacktest(group.backtest);
  showChart();
  if (first) {
    byId("chart").on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change) look([change["xaxis.range[0]"], change["xaxis.range[1]"]]);
    });
  }
}

function chosenCop() {
  const [, support, flat] = currentGroup().cops.find(([ranks]) => String(ranks) === view.chosen) ?? [null, 0, []];
  return { support, pairs: Array.from({ length: flat.length / 2 }, (_, n) => flat.slice(2 * n, 2 * n + 2)) };
}

// `view.range` is a pair of indexes, "all", or null for the latest stretch.
function currentRange() {
  const { line, keypoints, values } = view.scene, start = line.x[0] ?? 0;
  if (Array.isArray(view.range)) return view.range;
  if (view.range === "all") return [start, values + (values - start) * 0.04];
  const end = currentGroup().forecast?.index ?? values - 1;
  const dots = within(keypoints, [start, end]).x.slice(-Math.round(byId("chart").clientWidth / 18));
  const span = Math.max(end - (dots[0] ?? end - 200), 2);
  return [end - span, end + span * 0.16];
}

function look(range) {
  view.range = range;
  showChart();
}

function lookAround(first, last) {
  const margin = Math.max(4 * (last - first), 40);
  look([first - margin, last + margin]);
}

function showChart() {
  const { support, pairs } = chosenCop();
  const which = pairs.length < support ? `the latest ${count(pairs.length)} of ${count(support)}` : count(support);
  const place = view.occurrence && `; showing index ${view.occurrence.map(count).join(" to ")}`;
  byId("marked").textContent = pairs.length
    ? `${view.chosen}: ${which} occurrences marked${place ?? ""}`
    : `Dots are keypoints.${currentGroup().forecast ? " Boxes are the forecast." : ""}`;
  byId("earlier").hidden = byId("later").hidden = !pairs.length;
  drawSeries(view.scene, currentGroup().forecast, pairs, currentRange());
}

function step(by) {
  const { pairs } = chosenCop(), now = pairs.findIndex(([first]) => first === view.occurrence?.[0]);
  view.occurrence = pairs.at(now < 0 ? Math.min(by, 0) : (now + by) % pairs.length);
  lookAround(...view.occurrence);
}

function showPatterns(group) {
  const parts = [];
  if (group.count) {
    if (group.prefix) parts.push(`The prefix ${group.prefix} occurs ${count(group.support)} times.`);
    parts.push(`${count(group.count)} ${group.prefix ? "COPs, with support and confidence" : "frequent patterns, with support"}.`);
    if (group.cops.length < group.count) parts.push(`The ${count(group.cops.length)} most frequent are listed.`);
    if (group.truncated) parts.push("Some reach the longest length allowed.");
    parts.push("Choose one to mark it on the chart.");
  } else {
    parts.push(`Nothing was found: ${group.why}.`);
  }
  byId("tree-note").textContent = parts.join(" ");
  drawTree(group, view.chosen, view.folds, (chosen) => {
    Object.assign(view, { chosen, occurrence: null, range: chosen ? "all" : null });
    showPatterns(currentGroup());
    showChart();
    byId("series").scrollIntoView({ block: "nearest" });
    view.onChoose();
  });
}

function showForecast(forecast) {
  if (!forecast) return byId("forecast").replaceChildren(note("No forecast has been made."));
  const range = ({ low, high }) =>
    low === null ? `below ${figure(high)}` : high === null ? `${figure(low)} or more` : `${figure(low)} to ${figure(high)}`;
  const { interval, direction } = forecast;
  const way = { up: "↑ Up", down: "↓ Down", flat: "→ Flat" }[direction];
  const likely = interval ? `, ${percent(interval.level)} within ${range(interval)}` : "";
  const rows = [...forecast.bands].reverse().map((band) => [
    band.pattern ? shape(band.pattern, band.pattern.length - 1) : "a tie", range(band), percent(band.probability), count(band.support),
  ]);
  byId("forecast").replaceChildren(
    element("p", {}, way + likely),
    note(`As of index ${count(forecast.index)}${forecast.time ? `, ${forecast.time}` : ""}, at ${figure(forecast.last)}.`),
    table([["shape", "band", "chance", "support"], ...rows]),
  );
}

function showAlerts({ alerts, alertCount }) {
  if (!alerts?.length) return byId("alerts").replaceChildren(note(alerts ? "None has fired." : "None was asked for; see --alert."));
  const items = alerts.map((alert) => {
    const attributes = { id: `alert-${alert.rule}-${alert.index}`, onclick: () => lookAround(alert.index, alert.index) };
    return element("li", {}, element("button", attributes, `▼ ${alert.rule}, ${alert.time ?? `index ${count(alert.index)}`}`), alert.message);
  });
  const scrolled = byId("alerts").lastChild?.scrollTop ?? 0;
  const shown = alerts.length < alertCount ? `The latest ${count(alerts.length)} of ` : "";
  byId("alerts").replaceChildren(note(`${shown}${count(alertCount)}, newest first.`), element("ul", { class: "scroll" }, ...items.reverse()));
  byId("alerts").lastChild.scrollTop = scrolled;
}

function showBacktest(backtest) {
  const verdict = backtest?.verdict ?? "A verdict needs history: run copstream backtest or copstream report on it.";
  const scores = backtest?.rows ? [table(backtest.rows), note(`From ${backtest.scope}. Honest chances lie on the dotted line.`)] : [];
  byId("backtest").replaceChildren(element("p", {}, verdict), ...scores);
  byId("calibration").hidden = !backtest?.calibration;
  if (backtest?.calibration) drawCalibration(backtest.calibration);
}

byId("latest").onclick = () => look((view.occurrence = null));
byId("all").onclick = () => ((view.occurrence = null), look("all"));
byId("earlier").onclick = () => step(-1);
byId("later").onclick = () => step(1);
byId("prefix").onchange = () => {
  Object.assign(view, { group: byId("prefix").selectedIndex, chosen: "", occurrence: null });
  show(view.scene);
};
matchMedia("(prefers-color-scheme: dark)").onchange = () => view.scene && show(view.scene);
