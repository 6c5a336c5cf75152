// Small helpers. Text only ever enters the page as text nodes.
const byId = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
// As `format_number` in base/text.py.
const figure = (number) => String(Number(number.toPrecision(Math.min(Math.max(Math.abs(number).toFixed(0).length + 3, 7), 15))));
const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "onclick") node.onclick = value;
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

const element = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const drawn = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const note = (text) => element("p", { class: "muted" }, text);

const chip = (text, tone = "") => element("span", { class: `chip ${tone}` }, text);
const signed = (number) => (number === null ? "" : `${number < 0 ? "−" : "+"}${Number(Math.abs(number).toPrecision(3))}`);
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const nameOf = (key) => key ?? "no key";
const withUnit = (number, unit) => (unit ? `${figure(number)} ${unit}` : figure(number));
// A command to copy. `rest` is one more word, which is quoted for a shell.
const command = (start, rest) =>
  element("code", { class: "command" }, rest === undefined ? start : `${start} '${rest.replaceAll("'", "'\\''")}'`);
const inPairs = (flat) => Array.from({ length: flat.length / 2 }, (_, n) => flat.slice(2 * n, 2 * n + 2));

// Whether `data` differs from what the node was last given. The node remembers it.
function isNewTo(node, data) {
  const before = node.shown;
  node.shown = JSON.stringify(data);
  return node.shown !== before;
}

// Left alone while `data` is the same, so that a live page keeps its focus and its scrolling.
function update(id, data, children) {
  const node = byId(id);
  if (!isNewTo(node, data)) return;
  const scrolled = [...node.querySelectorAll(".scroll")].map((each) => each.scrollTop);
  keepingFocus(() => node.replaceChildren(...children()));
  node.querySelectorAll(".scroll").forEach((each, n) => scrolled[n] && each.scrollTo(0, scrolled[n]));
}

function keepingFocus(redraw) {
  const focused = document.activeElement.id;
  redraw();
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

function table(id, name, [header, ...rows]) {
  const row = (cells, tag) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const whole = element("table", {}, row(header, "th"), ...rows.map((cells) => row(cells, "td")));
  return element("div", { id, class: "scroll", tabindex: 0, role: "group", "aria-label": name }, whole);
}

// A pattern as a line: thin through its first `known` keypoints, and thick after them.
function shape(ranks, known) {
  const step = Math.min(11, 130 / ranks.length);
  const width = 6 + step * (ranks.length - 1);
  const low = Math.min(...ranks), rise = 24 / (Math.max(...ranks) - low || 1);
  const points = ranks.map((rank, n) => `${3 + n * step},${27 - (rank - low) * rise}`);
  return drawn(
    "svg",
    { class: "shape", width, height: 30, viewBox: `0 0 ${width} 30`, "aria-hidden": true },
    drawn("polyline", { class: "known", points: points.slice(0, known).join(" ") }),
    drawn("polyline", { class: "new", points: points.slice(known - 1).join(" ") }),
  );
}

// Left alone if nothing has changed, so that an open list stays open.
function setOptions(select, labels, chosen) {
  if (JSON.stringify([...select.options].map((option) => option.textContent)) !== JSON.stringify(labels)) {
    select.replaceChildren(...labels.map((label) => element("option", {}, label)));
  }
  if (select.selectedIndex !== chosen) select.selectedIndex = chosen;
}
