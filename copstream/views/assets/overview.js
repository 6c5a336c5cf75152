// All series at a glance, the troubled first.
const CARDS_AT_ONCE = 48;

function spark({ x, y, low, high }, marks) {
  const [bottom, top] = heightOf({ y: [...low, ...high] }), from = x[0], width = x.at(-1) - from || 1;
  const across = (index) => Math.min((100 * (index - from)) / width, 100).toFixed(1);
  const points = (values) => x.map((index, n) => `${across(index)},${((100 * (top / 2 - values[n] / 2)) / (top / 2 - bottom / 2) || 0).toFixed(1)}`);
  return drawn(
    "svg",
    { class: "spark", viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true },
    drawn("polygon", { points: [...points(low), ...points(high).reverse()].join(" ") }),
    ...marks.filter((index) => index >= from).map((index) => drawn("line", { x1: across(index), x2: across(index), y1: 0, y2: 100 })),
    drawn("polyline", { points: points(y).join(" ") }),
  );
}

function cardOf({ key, line, last, shape: latest, open, alertCount, troubles, alertsAt }, number) {
  const chips = open.map(([name, severity]) => chip(name, severity));
  if (alertCount && !open.length) chips.push(chip(counted(alertCount, "alert"), troubles ? "warning" : ""));
  const title = element("span", { class: "name", title: nameOf(key) }, nameOf(key));
  const pattern = latest ? element("span", { class: "latest muted", title: "The latest shape" }, shape(latest.ranks, 1), latest.name) : "";
  const button = element(
    "button",
    { id: `card-${number}`, class: `card ${open.length ? "troubled" : ""}`, onclick: () => go({ key }) },
    element("span", { class: "bar" }, title, element("span", { class: "last muted" }, last === null ? "" : figure(last))),
    spark(line, alertsAt),
    element("span", { class: "bar" }, element("span", { class: "chips" }, ...chips), pattern),
  );
  return element("li", {}, button);
}

function showOverview({ cards, found, tally, series }, more = "") {
  view.scene = null;
  byId("main").hidden = byId("back").hidden = byId("prefix-label").hidden = true;
  byId("overview").hidden = byId("find").hidden = false;
  byId("title").textContent = view.title;
  byId("facts").textContent = `${count(series)} series`;
  update("tally", tally, () =>
    tally
      ? [
          chip(`${count(tally.open)} with an open incident`, tally.open ? "critical" : "good"),
          chip(`${count(tally.past)} that alerted earlier`, tally.past ? "warning" : ""),
          chip(`${count(tally.calm)} calm`),
        ]
      : [chip("No alert was asked for; see --alert")],
  );
  update("cards", cards, () => cards.map(cardOf));
  byId("more").hidden = cards.length >= Math.min(found, 1000);
  byId("cards-note").textContent = (!found ? "No series has such a name. " : cards.length < found ? `${count(cards.length)} of ${count(found)}. ` : "") + more;
}
