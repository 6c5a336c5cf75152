// The cases of a shape or a finding, and what followed each.
const LEVEL_OF_P = 0.05;

function currentSubject() {
  const { subjects } = view.scene, { finding, shape: name } = view.place;
  return subjects.find((each) => each.id === finding) ?? subjects.find((each) => each.name === name) ?? subjects[0];
}

const pairsOf = ({ cases }) => cases.x.map((indexes) => [indexes[0], indexes.at(-1)]);
const placeOfCase = (subject, pair) => pairsOf(subject).findIndex((each) => String(each) === String(pair));
const changeText = (change) => (change === null ? "not known" : signed(change) + (report.terms.change === "percent" ? "%" : ""));

// For the main chart.
function markedCases() {
  const subject = currentSubject();
  if (!subject) return null;
  const { x, y, known, stretch, changes } = subject.cases;
  const followed = (n) => report.horizons.map((horizon, place) => `${changeText(changes[n][place])} after ${counted(horizon, "value")}`).join(", ");
  return {
    name: subject.name, noun: "case", total: subject.count, pairs: pairsOf(subject),
    stretchOf: (pair) => stretch[placeOfCase(subject, pair)],
    detailsOf: (n) => ({ turns: { x: x[n], y: y[n] }, text: `It became known at ${dateAt(known[n])}. The change from there was ${followed(n)}.` }),
  };
}

// Says why the counts of one pattern differ across the page.
function countsNote({ turns, count: cases, occurrences, outcomes }) {
  const tested = outcomes[0]?.cases, { values } = view.scene.answers, unknown = occurrences - cases;
  return [
    `It occurs ${counted(occurrences, "time")} in all ${count(view.scene.values)} values, ${turns}.`,
    unknown ? `That gives ${counted(cases, "case")}, for ${count(unknown)} never became known: the series ended or broke off first, or did not break out.` : "",
    tested === undefined || !cases ? "" : values < view.scene.values ? `The test against chance has the ${counted(tested, "case")} of the last ${count(values)} values.` : tested < cases ? `The test against chance has the ${count(tested)} that enough values follow.` : "",
  ].filter(Boolean).join(" ");
}

function verdictOf({ outcomes, pays }) {
  const tested = outcomes.filter(({ p }) => p !== null);
  if (!tested.length) return chip(outcomes.length ? "too few cases to test" : "not compared with chance");
  if (!tested.some(({ p }) => p <= LEVEL_OF_P)) return chip("what followed is within chance");
  return pays === false ? chip("beyond chance, but nothing is left after costs") : chip(`what followed is beyond chance${pays ? " and costs" : ""}`, "good");
}

function outcomesTable({ outcomes, pays }) {
  const costed = (cell) => (pays === null ? [] : [cell]);
  const rows = outcomes.map((each) => [
    counted(each.horizon, "value"), signed(each.mean), each.low === null ? "" : `${signed(each.low)} to ${signed(each.high)}`, signed(each.expected_mean),
    each.share_up === null ? "" : percent(each.share_up), ...costed(signed(each.net)), each.p?.toFixed(2) ?? "",
  ]);
  return table("outcomes", "What followed, beside chance", [["after", "mean change", "95% interval", "by chance", "up", ...costed("net"), "p"], ...rows]);
}

function casesTable(subject) {
  const { known, changes } = subject.cases;
  const rows = pairsOf(subject).map((pair, n) => {
    const name = pair.join(".."), href = linkTo({ ...wholeSeries(), finding: subject.id, case: name });
    return [element("a", { id: `case-${name}`, class: "to-chart", href, "aria-current": name === view.place.case, tabindex: name === view.place.case || n === known.length - 1 ? 0 : -1 }, dateAt(known[n])), ...changes[n].map(changeText)];
  });
  const others = report.series > 1 ? ", with those of the other series" : "";
  const said = rows.length < subject.count ? `These are the latest ${count(rows.length)} of ${count(subject.count)}. This command lists all${others}:` : `This command lists them too${others}:`;
  return [table("known-cases", "Cases", [["known at", ...report.horizons.map((each) => `after ${each}`)], ...rows.reverse()]), note(said), command(subject.command)];
}

// The changes around one case, as `between` in changes.py measures them.
function pathOf(known, steps) {
  const { line } = view.scene, { change, delay } = report.terms, start = valueAt(line, known + delay);
  return steps.map((step) => {
    const value = valueAt(line, known + delay + step);
    if (start === null || value === null) return null;
    return change === "log" ? Math.log(value / start) : change === "percent" ? (100 * (value - start)) / start : value - start;
  });
}

function drawOverlay(subject) {
  const { cases, mean, outcomes } = subject, [low, high] = view.scene.usual, after = mean.map((_, step) => step), quiet = { mode: "lines", hoverinfo: "skip" };
  const lengths = cases.known.map((known, n) => known - cases.x[n][0]).sort((a, b) => a - b), back = Math.min(lengths[lengths.length >> 1] + report.terms.delay, 60);
  const steps = [...Array.from({ length: back }, (_, n) => n - back), ...after], paths = cases.known.map((known) => pathOf(known, steps));
  const alpha = paths.length > 100 ? "18" : "48";
  const traces = [
    { ...quiet, x: [...after, ...after.toReversed()], y: [...low, ...high.toReversed()], fill: "toself", fillcolor: `${colour("muted")}30`, line: { width: 0 } },
    { ...quiet, name: "paths", x: paths.flatMap(() => [...steps, null]), y: paths.flatMap((path) => [...path, null]), line: { color: colour("shape") + alpha, width: 1 } },
    { name: "mean", x: after, y: mean, mode: "lines", line: { color: colour("shape"), width: 3 }, hovertemplate: "mean change %{y} after %{x}<extra></extra>" },
    { ...quiet, name: "chosen", x: steps, y: paths[placeOfCase(subject, pairOf(view.place.case))] ?? [], line: { color: colour("line"), width: 2.5 } },
    { x: outcomes.map((each) => each.horizon), y: outcomes.map((each) => each.expected_mean), mode: "markers", marker: { color: colour("ink"), size: 7 }, hovertemplate: "by chance %{y:.3g}<extra></extra>" },
  ];
  const sizes = paths.flat().filter(Number.isFinite).map(Math.abs).sort((a, b) => a - b);
  const reach = 1.15 * Math.max(sizes[Math.floor(sizes.length * 0.98)] ?? 0, ...[...low, ...high, ...mean].map(Math.abs)) || 1;
  const across = { range: [-back, after.length - 0.7], nticks: 7, zeroline: true, zerolinecolor: colour("muted"), title: { text: "values since the case became known", standoff: 4 } };
  plotLater("overlay", traces, frame(across, { range: [-reach, reach], zeroline: true, zerolinecolor: colour("muted") }));
}

// Returns what the link names and the page lacks, if anything.
function showCases({ key, subjects, last }) {
  const subject = currentSubject(), { finding } = view.place, missing = finding !== undefined && subject?.id !== finding && "The finding of this link is not in this report.";
  byId("after").hidden = !subject || last === null;
  if (!subject) return missing;
  const link = ({ id }) => element("a", { id: `subject-${id}`, class: "button", href: linkTo({ series: view.place.series, finding: id }), "aria-current": id === subject.id }, id.replace("@", " at "));
  update("subjects", [key, subject.id], () => (subjects.length > 1 ? subjects.map(link) : []));
  update("subject", [key, subject.id], () => [element("h3", {}, shape(subject.ranks, 1), subject.name, verdictOf(subject)), note(countsNote(subject))]);
  const legend = `${report.terms.note} Thin lines are the listed cases, and the thick one is the mean of all. Dots are the mean by chance. The grey band holds 80% of the changes from any value.`;
  update("followed", [key, subject.id], () => (subject.count ? [note(legend), subject.outcomes.length ? outcomesTable(subject) : ""] : []));
  update("cases", [key, subject.id, view.place.case], () => (subject.count ? casesTable(subject) : []));
  byId("overlay").hidden = !subject.count;
  if (subject.count) drawOverlay(subject);
  return missing;
}

// Tab passes over the long list of cases, and the arrow keys move within it.
byId("cases").onkeydown = (event) => {
  const links = [...byId("cases").querySelectorAll("a")], by = { ArrowUp: -1, ArrowDown: 1 }[event.key];
  if (!by || !links.includes(event.target)) return;
  event.preventDefault();
  links[links.indexOf(event.target) + by]?.focus();
};
