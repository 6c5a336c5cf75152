// The report's scenes are in the page.
const { cards, scenes, series, tally } = JSON.parse(byId("data").textContent);

// For a series that the page has no room for.
function sketchOf({ key, line, first, values }) {
  const why = `This report has room for ${count(scenes.length)} series in full. For this one, make a report with --where or --value.`;
  return { key, line, first, values, keypoints: { x: [], y: [] }, groups: [], alerts: null, answers: { why } };
}

view.onChange = () => {
  if (series === 1) return show(scenes[0], false);
  const isChosen = (each) => each.key === view.place?.key, card = cards.find(isChosen);
  if (card) return show(scenes.find(isChosen) ?? sketchOf(card), true);
  const wanted = byId("find").value.toLowerCase(), found = cards.filter(({ key }) => nameOf(key).toLowerCase().includes(wanted));
  const more = cards.length < series ? `The report holds the ${count(cards.length)} series with the most trouble.` : "";
  showOverview({ cards: found.slice(0, view.cards), found: found.length, tally, series }, more);
};
view.onChange();
