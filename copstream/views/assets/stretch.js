// The stretch in view, as an example to search for.
const SHORTEST = 8, LONGEST = 100000; // as in similarity.py

// What --like takes. A state folder makes its bars anew: those by time keep their times, and those by
// count are the same only while no value has been dropped.
function exampleOf([first, last]) {
  const { key, bars, line } = view.scene, times = [first, last].map(timeAt);
  if (!(first >= line.x[0]) || (bars === "count" && line.x[0] > 0) || (bars === "time" && times.includes(null))) return null;
  const ends = bars === "time" ? times.map((time) => new Date(time).toISOString()) : [first, last];
  return (key === null ? "" : `${key}@`) + ends.join("..");
}

function showStretch() {
  const zoom = pairOf(view.place.zoom), pair = zoom && [Math.max(zoom[0], view.scene.first ?? 0), Math.min(zoom[1], lastIndex())];
  byId("stretch").hidden = !pair || pair[0] > pair[1];
  if (byId("stretch").hidden) return;
  const length = pair[1] - pair[0] + 1, example = exampleOf(pair);
  if (isNewTo(byId("matches"), [view.scene.key, zoom])) byId("matches").replaceChildren();
  update("like", [view.scene.key, pair, datesOf(pair), example], () => {
    const heading = element("h3", {}, `${capital(datesOf(pair))}: ${counted(length, "value")}`);
    if (length < SHORTEST || length > LONGEST) return [heading, note(`To search for a stretch, choose one of ${SHORTEST} to ${count(LONGEST)} values.`)];
    const line = view.find && example ? [note("This command finds the stretches that are like it:"), command(`${view.find} --like`, example)] : [];
    return [heading, ...line, ...(view.searchButton?.(pair) ?? [])];
  });
}
