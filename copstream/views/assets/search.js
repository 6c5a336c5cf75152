// Asks the run for the kept stretches that are like the one in view.
function matchesOf({ error, matches, searched, series, values }) {
  if (error) return [element("p", {}, `The search failed: ${error}.`)];
  const link = ({ key, from, to, time }) => element("a", { href: linkTo({ ...ofSeries(key), zoom: `${from}..${to}` }) }, moment({ time, index: from }));
  const rows = matches.map((match) => [link(match), nameOf(match.key), count(match.to - match.from + 1), match.distance.toFixed(2)]);
  const cut = searched < series ? ` Time ran out after ${count(searched)} of ${count(series)} series; copstream find searches a whole state folder.` : "";
  return [
    rows.length ? table("match-list", "The closest stretches", [["from", "series", "values", "distance"], ...rows]) : element("p", {}, "No stretch of about its size is like it."),
    note(`The closest in ${counted(values, "kept value")}. A distance under 0.3 is a close likeness.${cut}`),
  ];
}

async function search([from, to]) {
  const asked = byId("matches").shown;
  byId("matches").replaceChildren(note("Searching…"));
  const answer = await fetch(addressOf("like", { key: view.scene.key ?? "", from, to })).then((response) => response.json()).catch(() => ({ error: "the run cannot be reached" }));
  if (byId("matches").shown === asked) byId("matches").replaceChildren(...matchesOf(answer));
}

function searchButton(pair) {
  if (pair[1] - pair[0] >= dashboard.longest) return [note(`This page searches for stretches of up to ${count(dashboard.longest)} values.`)];
  return [element("button", { id: "search", onclick: () => search(pair) }, "Search the kept values")];
}
