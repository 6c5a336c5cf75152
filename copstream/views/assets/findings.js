// The patterns that occur more often than chance allows.
function showFindings({ key, subjects, values: all, answers: { why, values, findings, findingCount } }) {
  byId("chance").hidden = false;
  update("findings", key, () => {
    if (why) return [note(why)];
    const scope = `${values < all ? "the last" : "all"} ${count(values)} values`;
    if (!findingCount) return [element("p", { class: "lead" }, "Nothing does."), note(`What repeats in ${scope} also repeats in a random walk with the same steps, or in noise with the same cycles.`)];
    const rows = findings.map(({ pattern, min_swing, support, expected, p }) => {
      const finding = subjects.find(({ id }) => id === `${pattern}@${min_swing}`)?.id ?? String(pattern), href = linkTo({ series: view.place.series, finding });
      return [element("a", { id: `found-${finding}`, class: "to-chart", href }, shape(pattern, 1), ` ${pattern}`), min_swing ?? "", count(support), expected.toFixed(1), p.toFixed(2)];
    });
    const cut = findings.length < findingCount ? `These are the ${findings.length} strongest, and copstream discover lists all. ` : "";
    return [
      element("p", { class: "lead" }, `${counted(findingCount, "pattern")} ${findingCount === 1 ? "occurs" : "occur"} more often than chance allows`),
      table("found", "Findings", [["pattern", "swing", `seen in ${scope}`, "by chance", "p"], ...rows]),
      note(`${cut}Choose one to see its cases. To watch one, give it as --prefix, and its swing as --min-swing.`),
    ];
  });
}
