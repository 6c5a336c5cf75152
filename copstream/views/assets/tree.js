// The COPs as a tree. Only the unfolded rows exist, so thousands of COPs cost little.
function parentOf(ranks) {
  const rest = ranks.slice(0, -1), last = ranks.at(-1);
  return rest.includes(last) ? rest : rest.map((rank) => (rank > last ? rank - 1 : rank));
}

// Any series is full of the patterns of two and three keypoints, so the tree starts below them.
function stemOf(group) {
  return group.length ?? group.prefix?.length ?? Math.min(3, group.cops.reduce((most, [ranks]) => Math.max(most, ranks.length - 1), 1));
}

// `folds` holds what the user has folded or unfolded. At first a prefix's top level is unfolded.
function drawTree(group, chosen, folds, onChoose) {
  const stem = stemOf(group), children = new Map();
  for (const cop of group.cops.filter(([ranks]) => ranks.length > stem)) {
    const parent = cop[0].length > stem + 1 ? String(parentOf(cop[0])) : "";
    if (!children.has(parent)) children.set(parent, []);
    children.get(parent).push(cop);
  }

  function rows(parent) {
    return (children.get(parent) ?? []).map(([ranks, support]) => {
      const id = String(ranks), open = folds.get(id) ?? (ranks.length === stem + 1 && group.support !== null);
      const toggle = () => drawTree(group, chosen, folds.set(id, !open), onChoose);
      const fold = children.has(id)
        ? element("button", { class: "fold", id: `fold-${id}`, "aria-expanded": open, "aria-label": `What follows ${id}`, onclick: toggle }, open ? "▾" : "▸")
        : element("span", { class: "fold" });
      const cop = element(
        "button",
        { class: "cop", id: `cop-${id}`, "aria-pressed": id === chosen, onclick: () => onChoose(id === chosen ? "" : id) },
        shape(ranks, stem),
        element("span", { class: "ranks" }, id.replaceAll(",", ",\u200b")),
        element("span", { class: "support", title: "support" }, `${count(support)}×`),
        group.support ? element("span", { class: "confidence", title: "confidence" }, percent(support / group.support, 1)) : "",
      );
      const below = open && children.has(id) ? element("ul", {}, ...rows(id)) : "";
      return element("li", {}, element("div", { class: "row" }, fold, cop), below);
    });
  }

  keepingFocus(() => byId("tree").replaceChildren(...rows("")));
}

function showPatterns(group) {
  const parts = [];
  if (group.count) {
    if (group.support) parts.push(`The ${group.shape ? `shape ${group.shape}` : `prefix ${group.prefix}`} occurs ${count(group.support)} times.`);
    parts.push(group.support ? `It has ${counted(group.count, "frequent continuation")}, each with how often it occurred and its share of those times.` : `Of ${counted(group.count, "frequent pattern")}, these have ${stemOf(group) + 1} keypoints or more. Frequent is not the same as beyond chance.`);
    parts.push(`All are counted ${group.turns}${view.scene.answers?.findingCount ? "; a finding above has a swing of its own, and so another count" : ""}.`);
    if (group.cops.length < group.count) parts.push(`The ${count(group.cops.length)} most frequent are listed, and copstream mine lists all.`);
    if (group.truncated) parts.push("Some reach the longest length allowed.");
    parts.push("Choose one to mark it on the chart.");
  } else {
    parts.push(`Nothing was found: ${group.why}.`);
  }
  byId("tree-note").textContent = parts.join(" ");
  drawTree(group, view.place.pattern ?? "", view.folds, (pattern) => {
    go({ ...wholeSeries(), pattern: pattern || undefined });
    byId("series").scrollIntoView({ block: "nearest" });
  });
}
