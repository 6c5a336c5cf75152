// The COPs as a tree. Only the unfolded rows exist, so thousands of COPs cost little.
function parentOf(ranks) {
  const rest = ranks.slice(0, -1), last = ranks.at(-1);
  return rest.includes(last) ? rest : rest.map((rank) => (rank > last ? rank - 1 : rank));
}

// `folds` holds what the user has folded or unfolded; at first the top level is unfolded.
function drawTree(group, chosen, folds, onChoose) {
  const stem = group.length ?? group.prefix?.length ?? 1, children = new Map();
  for (const cop of group.cops) {
    const parent = cop[0].length > stem + 1 ? String(parentOf(cop[0])) : "";
    if (!children.has(parent)) children.set(parent, []);
    children.get(parent).push(cop);
  }

  function rows(parent) {
    return (children.get(parent) ?? []).map(([ranks, support]) => {
      const id = String(ranks), open = folds.get(id) ?? ranks.length === stem + 1;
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

function keepingFocus(redraw) {
  const focused = document.activeElement.id;
  redraw();
  if (focused) byId(focused)?.focus({ preventScroll: true });
}
