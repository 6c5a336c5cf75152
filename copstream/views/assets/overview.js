// All series at a glance, the troubled first.
const CARDS_A_PAGE = 48;
const cardsBefore = () => CARDS_A_PAGE * (Math.min(Math.max(parseInt(view.place.page) || 1, 1), 1e6) - 1);

function spark({ x, y, low, high }, marks) {
  const [bottom, top] = heightOf([...low, ...high]), from = x[0], width = x.at(-1) - from || 1, runs = [[]];
  const across = (index) => Math.min((100 * (index - from)) / width, 100).toFixed(1);
  const points = (run, values) => run.map((n) => `${across(x[n])},${((100 * (top / 2 - values[n] / 2)) / (top / 2 - bottom / 2) || 0).toFixed(1)}`);
  y.forEach((value, n) => (value === null ? runs.push([]) : runs.at(-1).push(n)));
  return drawn(
    "svg",
    { class: "spark", viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true },
    ...runs.map((run) => drawn("polygon", { points: [...points(run, low), ...points(run, high).reverse()].join(" ") })),
    ...marks.filter((index) => index >= from).map((index) => drawn("line", { x1: across(index), x2: across(index), y1: 0, y2: 100 })),
    ...runs.map((run) => drawn("polyline", { class: "mean", points: points(run, y).join(" ") })),
  );
}

function cardOf({ key, line, last, unit, shape: latest, open, alertCount, troubles, alertsAt, rules, silentSince }) {
  const chips = open.map(([name, severity]) => chip(name, severity));
  if (silentSince) chips.push(element("span", { class: "chip" }, "silent for ", age(silentSince)));
  if (last === null) chips.push(chip("No data", "warning"));
  if (alertCount && !open.length) chips.push(chip(counted(alertCount, "alert"), troubles ? "warning" : ""));
  const pattern = latest ? element("span", { class: "latest muted", title: "The latest shape" }, shape(latest.ranks, 1), latest.name) : "";
  const link = element(
    "a",
    { id: `card-${key ?? ""}`, class: `card ${open.length ? "troubled" : ""}`, href: linkTo(ofSeries(key)) },
    element("span", { class: "bar" }, element("span", { class: "name" }, nameOf(key)), element("span", { class: "last muted" }, last === null ? "" : withUnit(last, unit))),
    spark(line, alertsAt),
    element("span", { class: "bar" }, element("span", { class: "chips" }, ...chips, ...(last === null ? [] : ruleChips(rules))), pattern),
  );
  return element("li", {}, link);
}

function tallyChips(tally) {
  if (!tally) return [chip("No alert was asked for; see --alert")];
  return [
    chip(`${count(tally.open)} with an open incident`, tally.open ? "critical" : "good"),
    tally.empty ? chip(`${count(tally.empty)} with no data`, "warning") : "",
    chip(`${count(tally.past)} that alerted earlier`, tally.past ? "warning" : ""),
    tally.unwatched ? chip(`${count(tally.unwatched)} that no rule watches now`) : "",
    chip(`${count(tally.calm)} calm`),
  ];
}

// `cards` are those of the page that the address names, and `more` says what is left out.
function showOverview({ cards, found, tally, series, listed, zone }, more = "") {
  const skipped = cardsBefore(), { find = "", sort = "trouble", series: wanted } = view.place;
  Object.assign(view, { scene: null, zone });
  byId("main").hidden = byId("back").hidden = byId("prefix-label").hidden = true;
  byId("overview").hidden = byId("find").hidden = byId("sort-label").hidden = false;
  if (byId("find").value !== find) byId("find").value = find;
  if (byId("sort").value !== sort) byId("sort").value = sort;
  showTitle(view.title, [`${count(series)} series`]);
  showNotice(wanted !== undefined && `The series “${wanted}” of this link is not here. ${more}`);
  update("tally", tally, () => tallyChips(tally));
  update("cards", cards.map((card) => ({ ...card, points: 0, groups: 0, subjects: 0 })), () => cards.map(cardOf));
  byId("pager").hidden = found <= CARDS_A_PAGE && !skipped;
  byId("previous").ariaDisabled = !skipped;
  byId("more").ariaDisabled = skipped + CARDS_A_PAGE >= found;
  const which = cards.length ? `${count(skipped + 1)} to ${count(skipped + cards.length)} of ${count(found)}. ` : `This page is past the last of ${count(found)}. `;
  const said = (!found ? "No series has such a name. " : cards.length < found ? which : "") + more;
  if (byId("cards-note").textContent !== said) byId("cards-note").textContent = said;
  byId("all-incidents").hidden = !listed;
  if (listed) update("all-alerts", listed, () => (listed.total ? incidentList(listed.incidents, listed.total, (alert) => alert.message) : [note("No alert has fired.")]));
  settleFocus();
}

function turnPage(button, by) {
  if (button.ariaDisabled !== "true") go({ ...view.place, series: undefined, page: cardsBefore() / CARDS_A_PAGE + 1 + by });
}

byId("previous").onclick = () => turnPage(byId("previous"), -1);
byId("more").onclick = () => turnPage(byId("more"), 1);
byId("sort").onchange = () => go({ find: view.place.find, sort: byId("sort").value });
byId("find").oninput = () => (go({ find: byId("find").value || undefined, sort: view.place.sort }, true), (view.cameFrom = null));
