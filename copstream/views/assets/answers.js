// What a report leads with: what beats chance, and what followed each shape.
const LEVEL_OF_P = 0.05;

function showFindings({ why, values, findings, findingCount }) {
  update("findings", [why, values, findings], () => {
    if (why) return [note(why)];
    const scope = `${values < view.scene.values * 0.9 ? "the last " : ""}${count(values)} values`;
    if (!findingCount) return [element("p", { class: "lead" }, "Nothing does."), note(`What repeats in ${scope} also repeats in a random walk with the same steps, or in noise with the same cycles.`)];
    const rows = findings.map(({ pattern, min_swing, support, expected, p }) => [
      element("span", {}, shape(pattern, 1), ` ${pattern}`), min_swing ?? "", count(support), expected.toFixed(1), p.toFixed(2),
    ]);
    return [
      element("p", { class: "lead" }, `${counted(findingCount, "pattern")} ${findingCount === 1 ? "occurs" : "occur"} more often than chance allows`),
      table("found", [["pattern", "swing", "seen", "by chance", "p"], ...rows]),
      note(`From ${scope}. To watch one, give it as --prefix, and its swing as --min-swing.`),
    ];
  });
}

function followedBy({ name, ranks, cases, swing, outcomes, pays }, number) {
  const tested = outcomes.filter(({ p }) => p !== null);
  const beyond = pays === null ? chip("beyond chance", "good") : pays ? chip("beyond chance and costs", "good") : chip("beyond chance, but nothing is left after costs");
  const verdict = !tested.length ? chip("too few cases to test") : tested.some(({ p }) => p <= LEVEL_OF_P) ? beyond : chip("within chance");
  const costed = (cell) => (pays === null ? [] : [cell]);
  const rows = outcomes.map((each) => [
    counted(each.horizon, "value"), signed(each.mean), each.low === null ? "" : `${signed(each.low)} to ${signed(each.high)}`, signed(each.expected_mean),
    each.share_up === null ? "" : percent(each.share_up), ...costed(signed(each.net)), each.p?.toFixed(2) ?? "",
  ]);
  const scope = element("span", { class: "muted" }, counted(cases, "case") + (swing ? ` at a swing of ${swing}` : ""));
  return element(
    "div",
    {},
    element("h3", {}, shape(ranks, 1), name, scope, verdict),
    ...(cases ? [element("div", { id: `overlay-${number}`, class: "overlay", role: "img", "aria-label": "The changes after each occurrence" })] : []),
    ...(cases ? [table(`outcomes-${number}`, [["after", "mean change", "95% interval", "by chance", "up", ...costed("net"), "p"], ...rows])] : []),
  );
}

function showAnswers({ answers }) {
  byId("chance").hidden = !answers;
  byId("after").hidden = !answers?.followed?.length;
  if (answers) showFindings(answers);
  if (byId("after").hidden) return;
  byId("after-note").textContent =
    `${answers.terms} Thin lines are occurrences. The thick line is their mean, and the dots are the mean by chance. The grey band holds 80% of the changes from any value.`;
  update("followed", [answers.followed, colour("line")], () => answers.followed.map(followedBy));
  answers.followed.forEach((each, number) => each.cases && drawOverlay(`overlay-${number}`, each));
}
