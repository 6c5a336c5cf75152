// Shows a scene (see scene.py). The report and the dashboard differ only in where scenes come from.
const view = { scene: null, group: 0, chosen: "", occurrence: null, range: null, opening: null, folds: new Map(), onChoose() {} };
const currentGroup = () => view.scene.groups[view.group];

function show(scene) {
  if (view.scene?.key !== scene.key) Object.assign(view, { chosen: "", occurrence: null, range: view.opening });
  view.scene = scene;
  const group = currentGroup(), first = byId("main").hidden;
  byId("main").hidden = false;
  byId("facts").textContent = [scene.key, counted(scene.values, "value"), counted(scene.keypointCount, "keypoint")].filter(Boolean).join(" · ");
  byId("prefix-label").hidden = scene.groups.length < 2;
  setOptions(byId("prefix"), scene.groups.map((each) => each.shape ?? String(each.prefix)), view.group);
  showPatterns(group);
  keepingFocus(() => showForecast(group));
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

// `view.range` is a pair of indexes, "all", "forecast", or null for the latest stretch.
function currentRange() {
  const { line, keypoints, values } = view.scene, start = line.x[0] ?? 0;
  if (Array.isArray(view.range)) return view.range;
  if (view.range === "all") return [start, values + (values - start) * 0.04];
  const end = (view.range === "forecast" && currentGroup().forecast?.index) || values - 1;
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

// Bands whose turn has come would lie over later ones, so they are drawn only when asked for.
function drawnForecast() {
  const { forecast, settled } = currentGroup();
  return settled && view.range !== "forecast" ? null : forecast;
}

function showChart() {
  const { support, pairs } = chosenCop();
  const which = pairs.length < support ? `the latest ${count(pairs.length)} of ${count(support)}` : count(support);
  const place = view.occurrence && `; showing index ${view.occurrence.map(count).join(" to ")}`;
  byId("marked").textContent = pairs.length
    ? `${view.chosen}: ${which} occurrences marked${place ?? ""}`
    : `Dots are keypoints.${drawnForecast() ? " Boxes are the forecast." : ""}${view.scene.alerts?.length ? " Triangles are alerts." : ""}`;
  byId("earlier").hidden = byId("later").hidden = !pairs.length;
  drawSeries(view.scene, drawnForecast(), pairs, currentRange());
}

function step(by) {
  const { pairs } = chosenCop(), now = pairs.findIndex(([first]) => first === view.occurrence?.[0]);
  view.occurrence = pairs.at(now < 0 ? Math.min(by, 0) : (now + by) % pairs.length);
  lookAround(...view.occurrence);
}

function showPatterns(group) {
  const parts = [];
  if (group.count) {
    if (group.support) parts.push(`The ${group.shape ? `shape ${group.shape}` : `prefix ${group.prefix}`} occurs ${count(group.support)} times.`);
    parts.push(`${count(group.count)} ${group.support ? "COPs, with support and confidence" : "frequent patterns, with support"}.`);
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

function showForecast({ forecast, settled }) {
  if (!forecast) return byId("forecast").replaceChildren(note("No forecast has been made."));
  const range = ({ low, high }) =>
    low === null ? `below ${figure(high)}` : high === null ? `${figure(low)} or more` : `${figure(low)} to ${figure(high)}`;
  const { interval, direction } = forecast;
  const way = { up: "↑ Up", down: "↓ Down", flat: "→ Flat" }[direction];
  const likely = interval ? `, ${percent(interval.level)} within ${range(interval)}` : "";
  const when = forecast.wait ? `, likely by index ${count(forecast.index + forecast.wait.high)}` : "";
  const rows = [...forecast.bands].reverse().map((band) => [
    band.pattern ? shape(band.pattern, band.pattern.length - 1) : "a tie", range(band), percent(band.probability), count(band.support),
  ]);
  const again = element("button", { id: "show-forecast", onclick: () => look("forecast") }, "Show it");
  byId("forecast").replaceChildren(
    element("p", {}, way + likely + when),
    note(`As of index ${count(forecast.index)}${forecast.time ? `, ${forecast.time}` : ""}, at ${figure(forecast.last)}.`),
    settled ? element("p", { class: "muted" }, "That turn has since come, and the shape has not formed again. ", again) : "",
    table("bands", [["shape", "band", "chance", "support"], ...rows]),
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
  const scores = backtest?.rows ? [table("scores", backtest.rows), note(`From ${backtest.scope}. Honest chances lie on the dotted line.`)] : [];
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
