// Shows a scene (see scene.py). The report and the dashboard differ only in where scenes come from.
const view = {
  title: byId("title").textContent, scene: null, group: 0, folds: new Map(),
  place: null, // the key and perhaps the incident that were asked for; null is the overview
  cards: CARDS_AT_ONCE, chosen: "", occurrence: null, incident: null,
  range: null, // a pair of indexes, "latest", or null for all of it or the chosen alert's stretch
  onChange() {},
};
const currentGroup = () => view.scene.groups[view.group];

function go(place, isNew = true) {
  if (isNew) history.pushState(place, "");
  Object.assign(view, { place, chosen: "", occurrence: null, range: null, incident: place?.incident ?? null });
  view.onChange();
  scrollTo(0, 0);
}

function show(scene, isOneOfMany = !byId("back").hidden) {
  view.scene = scene;
  const group = currentGroup();
  byId("overview").hidden = byId("find").hidden = true;
  byId("main").hidden = false;
  byId("back").hidden = !isOneOfMany;
  byId("title").textContent = isOneOfMany ? nameOf(scene.key) : view.title;
  const sizes = [counted(scene.values, "value"), group && counted(scene.keypointCount, "keypoint")];
  byId("facts").textContent = [isOneOfMany ? view.title : scene.key, ...sizes, view.summary].filter(Boolean).join(" · ");
  byId("prefix-label").hidden = scene.groups.length < 2;
  setOptions(byId("prefix"), scene.groups.map((each) => each.shape ?? String(each.prefix)), view.group);
  byId("next").hidden = byId("patterns").hidden = !group;
  byId("incidents").hidden = !scene.alerts;
  showAlerts(scene);
  showEvidence();
  showAnswers(scene);
  showChart();
  if (group) showPatterns(group), showForecast(group);
  showBacktest(group?.backtest);
  if (view.isListening) return;
  view.isListening = true;
  byId("chart").on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change) look([change["xaxis.range[0]"], change["xaxis.range[1]"]]);
  });
  byId("chart").on("plotly_click", ({ points: [point] }) => point.data.name === "alerts" && chooseAlert(view.scene.alerts[point.pointIndex].incident));
}

// The occurrences of the chosen COP, or else of the shape, or else of the best finding.
function marked() {
  const group = currentGroup(), best = view.scene.answers?.marks;
  const cop = group?.cops.find(([ranks]) => String(ranks) === view.chosen);
  if (cop) return { name: view.chosen, support: cop[1], pairs: inPairs(cop[2]) };
  if (group?.support) return { name: group.shape ?? String(group.prefix), support: group.support, pairs: inPairs(group.marks) };
  return { name: best?.name, support: 0, pairs: inPairs(best?.pairs ?? []) };
}

function currentRange() {
  const { line, keypoints, first = 0 } = view.scene, start = line.x[0] ?? 0, alert = chosenAlert();
  const end = first + view.scene.values;
  if (Array.isArray(view.range)) return view.range;
  if (view.range === null) return alert && alert.index >= start ? rangeAround(alert) : [start, end + (end - start) * 0.01];
  const span = Math.max(end - (keypoints.x.slice(-Math.round(byId("chart").clientWidth / 18))[0] ?? end - 200), 2);
  return [end - span, end + span * 0.16];
}

function look(range) {
  view.range = range;
  showChart();
}

function showChart() {
  const { name, support, pairs } = marked(), group = currentGroup(), alert = chosenAlert();
  const key = (sign, tone, text) => element("span", {}, element("b", { style: `color: var(--${tone})` }, sign), text);
  const which = pairs.length < support ? `the latest ${count(pairs.length)} of ${count(support)} occurrences` : counted(pairs.length, "occurrence");
  const place = view.occurrence ? `; showing index ${view.occurrence.map(count).join(" to ")}` : "";
  const shown = alert ? [] : pairs;
  byId("marked").replaceChildren(
    view.scene.alerts?.length ? key("▼", "alert", "alerts") : "",
    shown.length ? key("▮", "shape", `${name}: ${which}${place}`) : "",
  );
  byId("earlier").hidden = byId("later").hidden = !shown.length;
  drawSeries(view.scene, group && !group.settled ? group.forecast : null, shown, currentRange());
}

function step(by) {
  const { pairs } = marked(), now = pairs.findIndex(([first]) => first === view.occurrence?.[0]);
  const [first, last] = (view.occurrence = pairs.at(now < 0 ? Math.min(by, 0) : (now + by) % pairs.length));
  const margin = Math.max(4 * (last - first), 40);
  look([first - margin, last + margin]);
}

function reset(changes) {
  Object.assign(view, { occurrence: null, incident: null, range: null, ...changes });
  show(view.scene);
}

function showPatterns(group) {
  const parts = [];
  if (group.count) {
    if (group.support) parts.push(`The ${group.shape ? `shape ${group.shape}` : `prefix ${group.prefix}`} occurs ${count(group.support)} times.`);
    parts.push(group.support ? `It has ${counted(group.count, "frequent continuation")}, each with how often it occurred and its share of those times.` : `Of ${counted(group.count, "frequent pattern")}, these have ${stemOf(group) + 1} keypoints or more. Frequent is not the same as beyond chance.`);
    if (group.cops.length < group.count) parts.push(`The ${count(group.cops.length)} most frequent are listed.`);
    if (group.truncated) parts.push("Some reach the longest length allowed.");
    parts.push("Choose one to mark it on the chart.");
  } else {
    parts.push(`Nothing was found: ${group.why}.`);
  }
  byId("tree-note").textContent = parts.join(" ");
  drawTree(group, view.chosen, view.folds, (chosen) => {
    reset({ chosen });
    byId("series").scrollIntoView({ block: "nearest" });
    view.onChange();
  });
}

function showBacktest(backtest) {
  byId("trust").hidden = !backtest;
  if (!backtest) return;
  const scores = backtest.rows ? [table("scores", backtest.rows), note(`From ${backtest.scope}. Honest chances lie on the dotted line.`)] : [];
  update("backtest", backtest, () => [element("p", {}, backtest.verdict), ...scores]);
  byId("calibration").hidden = !backtest.calibration;
  if (backtest.calibration) drawCalibration(backtest.calibration);
}

byId("latest").onclick = () => reset({ range: "latest" });
byId("all").onclick = () => reset({});
byId("earlier").onclick = () => step(-1);
byId("later").onclick = () => step(1);
byId("prefix").onchange = () => reset({ group: byId("prefix").selectedIndex, chosen: "" });
byId("back").onclick = () => go(null);
byId("more").onclick = () => ((view.cards += 2 * CARDS_AT_ONCE), view.onChange());
byId("find").oninput = () => ((view.cards = CARDS_AT_ONCE), view.onChange());
onpopstate = ({ state }) => go(state, false);
matchMedia("(prefers-color-scheme: dark)").onchange = () => view.scene && show(view.scene);
