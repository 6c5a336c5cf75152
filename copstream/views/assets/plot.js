// What all charts share. No text of the user's is given to Plotly, which would read markup in it.
const CHART_OPTIONS = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };
const MOST_DOTS = 200, LETTER = 7.5; // the latter in pixels

function plot(id, traces, layout) {
  const node = byId(id);
  if (isNewTo(node, [node.clientWidth, traces, layout])) Plotly.react(node, traces, layout, CHART_OPTIONS);
}

// For the charts below the first, so that the page answers before they are drawn.
function plotLater(id, traces, layout) {
  const node = byId(id), isAsked = Boolean(node.wanted);
  node.wanted = [traces, layout];
  if (isAsked) return;
  requestAnimationFrame(() => setTimeout(() => {
    const { wanted } = node;
    node.wanted = null;
    if (node.offsetParent) plot(id, ...wanted);
  }, 30));
}

// Plotly's own dragging is off, because it would keep a phone from scrolling.
function frame(xaxis, yaxis, more) {
  const axis = { gridcolor: colour("rule"), zeroline: false, automargin: true, fixedrange: true };
  return {
    margin: { l: 40, r: 8, t: 8, b: 36 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: colour("muted"), family: "system-ui, sans-serif" },
    showlegend: false,
    dragmode: false,
    xaxis: { ...axis, tickangle: 0, ...xaxis },
    yaxis: { ...axis, ...yaxis },
    ...more,
  };
}

// The axis counts values, so that nights and weekends leave no holes. Times only label it.
function axisOf(line, range, id) {
  const width = Math.max(byId(id).clientWidth - 80, 150), span = range[1] - range[0];
  const timed = line.x.map((x, n) => [x, line.time?.[n]]).filter(([x, time]) => time != null && x >= range[0] && x <= range[1]);
  if (timed.length < 2) {
    const least = (span * (LETTER * count(Math.round(range[1])).length + 30)) / width, power = 10 ** Math.floor(Math.log10(least));
    const dtick = Math.max([1, 2, 5, 10].find((each) => each * power >= least) * power, 1);
    return { range: [...range], dtick, tickformat: ",d", title: { text: "index", standoff: 4 } };
  }
  const lasts = Math.abs(timed.at(-1)[1] - timed[0][1]), isDaily = lasts > 864e6 || timed.every(([, time]) => date(time).length === 10);
  const text = (time) => clock().text(time).slice(0, isDaily ? 10 : lasts > 6e5 ? 16 : lasts > 1e4 ? 19 : 23).replace(" ", "<br>");
  const apart = (span * (12 * LETTER + (width > 500 ? 50 : 0))) / width, edge = (span * 4 * LETTER) / width, ticks = [];
  for (const tick of timed) if (tick[0] >= (ticks.length ? ticks.at(-1)[0] + apart : range[0] + edge) && tick[0] <= range[1] - edge) ticks.push(tick);
  return { range: [...range], tickvals: ticks.map(([x]) => x), ticktext: ticks.map(([, time]) => text(time)), title: { text: `time (${clock().zone})`, standoff: 4 } };
}

function heightOf(numbers) {
  const values = numbers.filter(Number.isFinite);
  const low = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
  const high = values.reduce((a, b) => Math.max(a, b), values[0] ?? 0);
  const pad = (high / 2 - low / 2) * 0.24 || 1;
  return [low - pad, high + pad];
}

const box = (x0, x1, y0, y1, fillcolor, more) => ({ type: "rect", layer: "below", x0, x1, y0, y1, fillcolor, line: { width: 0 }, ...more });
const rule = (y, color, dash) => ({ type: "line", layer: "below", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color, width: 1.2, dash } });
const label = (text, y, color, more) => ({ text, y, xref: "paper", x: 0, xanchor: "left", yanchor: "bottom", showarrow: false, font: { color, size: 12 }, bgcolor: `${colour("card")}c0`, ...more });

function lineTrace(line, width) {
  return {
    name: "series", x: line.x, y: line.y, mode: "lines", line: { color: colour("line"), width, simplify: false },
    text: line.time?.map((time) => (time === null ? "" : dated(time))),
    hovertemplate: `%{y} at index %{x:,}${line.time ? "<br>%{text}" : ""}<extra></extra>`,
  };
}

function dotsTrace({ x, y }, name = "keypoints", size = 5) {
  return { name, ...(x.length <= MOST_DOTS ? { x, y } : { x: [], y: [] }), mode: "markers", marker: { color: colour("line"), size }, hoverinfo: "skip" };
}

// The interval, for as long as the wait lasts: darker until half of such turns have come.
function turnBoxes({ index, interval, wait }) {
  if (!interval) return [];
  const until = (values, alpha) => box(index, index + values + 0.5, interval.low, interval.high, colour("band") + alpha, { line: { color: colour("band"), width: 1 } });
  return [until(wait?.high ?? 1, "22"), until(wait?.median ?? 0, "38")];
}
