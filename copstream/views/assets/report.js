// The report's scenes are in the page. A series' line is unpacked when it is first opened.
const report = JSON.parse(byId("data").textContent);
const unpacked = new Map();

function showCards() {
  const { scenes, series } = report, wanted = (view.place.find ?? "").toLowerCase();
  const found = scenes.filter(({ key }) => nameOf(key).toLowerCase().includes(wanted));
  if (view.place.sort === "name") found.sort((a, b) => nameOf(a.key).localeCompare(nameOf(b.key)));
  const more = scenes.length < series ? `The report holds the ${count(scenes.length)} most troubled of ${count(series)} series. For another, make one with --where or --value.` : "";
  showOverview({ ...report, cards: found.slice(cardsBefore(), cardsBefore() + CARDS_A_PAGE), found: found.length }, more);
}

async function showPlace() {
  const { place } = view, scene = report.series === 1 ? report.scenes[0] : report.scenes.find(({ key }) => (key ?? "") === place.series);
  if (!scene) return showCards();
  if (!unpacked.has(scene)) unpacked.set(scene, await unpackLine(scene.points));
  if (place === view.place) show({ ...scene, ...unpacked.get(scene) }, report.series > 1);
}

Object.assign(view, {
  onChange: showPlace,
  parts: [showCases, showFindings, showBacktest],
  cases: markedCases,
  find: report.find,
  forAll: "A report with --since and --until, or on fewer series, has them all.",
  forIncidents: "copstream run with the same rules and --emit alert lists all.",
});
showPlace();
