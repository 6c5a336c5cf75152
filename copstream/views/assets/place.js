// What is shown is named in the address after its #, so every view has a link, and Back and reload work.
// Its parts: series; shape, pattern, finding, case, incident and zoom within one; find, sort and page of the overview.
const placeOfAddress = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const linkTo = (place) => `#${new URLSearchParams(Object.entries(place).filter(([, value]) => value !== undefined))}`;
const ofSeries = (key) => ({ series: key ?? "" });
const wholeSeries = () => ({ series: view.place.series, shape: view.place.shape });

// Two indexes, as in "40..60", or null.
function pairOf(text) {
  const pair = /^(-?\d{1,15})\.\.(-?\d{1,15})$/.exec(text ?? "")?.slice(1).map(Number);
  return pair && pair[0] < pair[1] ? pair : null;
}

function go(place, replaces = false) {
  history[replaces ? "replaceState" : "pushState"](null, "", linkTo(place));
  arrive();
}

function arrive() {
  const before = view.place;
  view.place = placeOfAddress();
  if (before.series === undefined) view.overviewPlace = before;
  if (before.series !== view.place.series) view.cameFrom = before;
  view.onChange();
}

// Once another series or the overview is drawn, the focus goes to its title, or back to the card that was chosen.
function settleFocus() {
  if (!view.cameFrom) return;
  const card = view.place.series === undefined && byId(`card-${view.cameFrom.series}`);
  view.cameFrom = null;
  if (!card) scrollTo(0, 0);
  (card || byId("title")).focus({ preventScroll: !card });
}

function showNotice(...sentences) {
  const text = sentences.filter(Boolean).join(" ");
  byId("notice").hidden = !text;
  if (byId("notice").textContent !== text) byId("notice").textContent = text;
}

addEventListener("hashchange", arrive);
// A link that changes the chart brings it into view.
addEventListener("click", ({ target }) => target.closest("a.to-chart") && byId("series").scrollIntoView({ block: "nearest" }));
