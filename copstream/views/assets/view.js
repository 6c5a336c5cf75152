// Shows one series. The report and the dashboard differ in where scenes come from, and in what they add here.
const view = {
  title: byId("title").textContent, scene: null, zone: "UTC", folds: new Map(), unplaced: [],
  place: placeOfAddress(), overviewPlace: {}, cameFrom: null,
  find: null, // the command that searches the series
  forOlder: "", forAll: "", forIncidents: "", // how to see what a page leaves out
  onChange() {},
  parts: [], // functions that show more of a scene
  cases: () => null, // gives the cases to mark, where the page has them
};
const lastIndex = () => (view.scene.first ?? 0) + view.scene.values - 1;
const groupName = (group) => group.shape ?? String(group.prefix);
const currentGroup = () => view.scene.groups.find((group) => groupName(group) === view.place.shape) ?? view.scene.groups[0];

function showTitle(title, facts) {
  if (byId("title").textContent !== title) byId("title").textContent = title;
  byId("facts").textContent = [...facts, view.summary].filter(Boolean).join(" · ");
  document.title = `${title} · copstream`;
}

function show(scene, isOneOfMany) {
  Object.assign(view, { scene, zone: scene.zone });
  const group = currentGroup(), { series, incident } = view.place;
  byId("overview").hidden = byId("find").hidden = byId("sort-label").hidden = true;
  byId("main").hidden = false;
  byId("back").hidden = !isOneOfMany;
  byId("back").href = linkTo(view.overviewPlace);
  const sizes = [counted(scene.values, "value") + (scene.first ? `, kept from index ${count(scene.first)} on` : ""), counted(scene.keypointCount, "keypoint"), scene.unit && `in ${scene.unit}`];
  showTitle(isOneOfMany ? nameOf(scene.key) : view.title, [isOneOfMany ? view.title : scene.key, ...sizes]);
  byId("prefix-label").hidden = scene.groups.length < 2;
  setOptions(byId("prefix"), scene.groups.map(groupName), scene.groups.indexOf(group));
  byId("empty").hidden = scene.last !== null;
  byId("next").hidden = byId("patterns").hidden = !group || scene.last === null;
  showIncidents(scene);
  showEvidence();
  showStretch();
  const missing = [showChart(), ...view.parts.map((part) => part(scene))];
  if (group) showPatterns(group), showForecast(group);
  showNotice(
    series !== undefined && series !== (scene.key ?? "") && `The series “${series}” of this link is not here.`,
    incident !== undefined && !chosenAlert() && `The incident of this link is not here; ${view.forIncidents}`,
    ...missing,
  );
  settleFocus();
}

// The occurrences of the chosen COP, or else the cases that the page has, or else the occurrences of the shape.
function marked() {
  const group = currentGroup(), cop = group?.cops.find(([ranks]) => String(ranks) === view.place.pattern);
  if (cop) return { name: view.place.pattern, noun: "occurrence", total: cop[1], pairs: inPairs(cop[2]) };
  return view.cases() ?? { name: group && groupName(group), noun: "occurrence", total: group?.support, pairs: group?.support ? inPairs(group.marks) : [] };
}

const aroundCase = ([first, last]) => [first - Math.max((last - first) >> 1, 3), last + Math.max((last - first) >> 1, 3)];

function currentRange() {
  const { line, keypoints } = view.scene, start = line.x[0] ?? keypoints.x[0] ?? 0, end = lastIndex() + 1;
  const { zoom, case: chosen } = view.place, alert = chosenAlert();
  if (pairOf(zoom)) return pairOf(zoom);
  if (pairOf(chosen)) return marked().stretchOf?.(pairOf(chosen)) ?? aroundCase(pairOf(chosen));
  if (zoom !== "latest") return alert ? rangeAround(alert) : [start, Math.max(end + (end - start) * 0.01, start + 1)];
  const span = Math.max(end - (keypoints.x.slice(-Math.round(byId("chart").clientWidth / 18))[0] ?? end - 200), 2);
  return [end - span, end + span * 0.16];
}

// Returns what the link names and the page lacks, if anything.
function showChart() {
  const { name, noun, total, pairs, detailsOf } = marked(), group = currentGroup(), range = currentRange();
  const key = (sign, tone, text) => element("span", {}, element("b", { style: `color: var(--${tone})`, "aria-hidden": true }, sign), text);
  const which = pairs.length < total ? `the latest ${count(pairs.length)} of ${counted(total, noun)}` : counted(pairs.length, noun);
  const shown = chosenAlert() ? [] : pairs, place = shown.findIndex((pair) => pair.join("..") === view.place.case);
  const details = place < 0 ? null : detailsOf?.(place);
  byId("marked").replaceChildren(view.scene.alerts?.length ? key("▼", "alert", "alerts") : "", shown.length ? key("▮", "shape", `${name}: ${which}`) : "");
  byId("earlier").hidden = byId("later").hidden = !shown.length;
  byId("line-note").textContent = lineNote(range);
  byId("case").hidden = place < 0;
  if (place >= 0) {
    const heading = `${capital(noun)} ${count(total - pairs.length + place + 1)} of ${count(total)}: ${datesOf(shown[place])}`;
    update("case", [heading, details?.text], () => [element("h3", {}, heading), details ? element("p", {}, details.text) : ""]);
  }
  drawSeries(view.scene, group && !expiryOf(group) ? group.forecast : null, place < 0 ? shown : [shown[place]], details?.turns, range);
  const isGone = view.place.pattern !== undefined && name !== view.place.pattern;
  return isGone ? "The pattern of this link is not among those listed." : view.place.case !== undefined && place < 0 && `The ${noun} of this link is not among those marked.`;
}

function step(by) {
  const { pairs } = marked(), now = pairs.findIndex((pair) => pair.join("..") === view.place.case);
  go({ ...view.place, zoom: undefined, case: pairs.at(now < 0 ? Math.min(by, 0) : (now + by) % pairs.length).join("..") });
}

function redraw() {
  if (view.scene) show(view.scene, !byId("back").hidden);
}

byId("earlier").onclick = () => step(-1);
byId("later").onclick = () => step(1);
byId("prefix").onchange = () => go({ series: view.place.series, shape: groupName(view.scene.groups[byId("prefix").selectedIndex]) });
matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
addEventListener("resize", () => isNewTo(document.body, innerWidth) && redraw());
