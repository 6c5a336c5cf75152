// The charts. No text of the user's is given to Plotly, which would read markup in it.
const CHART_OPTIONS = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };
const MOST_DOTS = 200;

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

function frame(xaxis, yaxis, more) {
  const axis = { gridcolor: colour("rule"), zeroline: false, automargin: true };
  return {
    margin: { l: 40, r: 8, t: 8, b: 36 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: colour("muted"), family: "system-ui, sans-serif" },
    showlegend: false,
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, fixedrange: true, ...yaxis },
    ...more,
  };
}

// The points within a range, and with `margin` their neighbours outside it.
function within({ x, y, time }, [from, to], margin = 0) {
  const start = x.findIndex((index) => index >= from), first = Math.max((start < 0 ? x.length : start) - margin, 0);
  const end = x.findLastIndex((index) => index <= to) + 1 + margin;
  return { x: x.slice(first, end), y: y.slice(first, end), time: time?.slice(first, end) };
}

// The axis counts values, so that nights and weekends leave no holes. Times only label it.
function axisOf(line, range, id) {
  const timed = line.x.map((x, n) => [x, line.time?.[n]]).filter(([x, time]) => time != null && x >= range[0] && x <= range[1]);
  if (timed.length < 2) return { range: [...range], title: { text: "index", standoff: 4 } };
  const slots = Math.max(2, Math.floor(byId(id).clientWidth / 170)), step = (range[1] - range[0]) / slots;
  const ticks = Array.from({ length: slots }, (_, n) => timed.find(([x]) => x >= range[0] + (n + 0.3) * step)).filter(Boolean);
  const span = Math.abs(timed.at(-1)[1] - timed[0][1]), [from, to] = span > 864e6 || timed.every(([, time]) => clock().text(time).endsWith("00:00:00.000")) ? [0, 10] : span > 6e5 ? [0, 16] : [11, span > 1e4 ? 19 : 23];
  const ticktext = ticks.map(([, time]) => clock().text(time).slice(from, to));
  return { range: [...range], tickvals: ticks.map(([x]) => x), ticktext, tickangle: 0, title: { text: `time (${clock().zone})`, standoff: 4 } };
}

function heightOf(line) {
  const values = line.y.filter((value) => value !== null);
  const low = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
  const high = values.reduce((a, b) => Math.max(a, b), values[0] ?? 0);
  const pad = (high / 2 - low / 2) * 0.24 || 1;
  return [low - pad, high + pad];
}

const box = (x0, x1, y0, y1, fillcolor, more) => ({ type: "rect", layer: "below", x0, x1, y0, y1, fillcolor, line: { width: 0 }, ...more });
const rule = (y, color, dash) => ({ type: "line", layer: "below", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color, width: 1.2, dash } });
const label = (text, y, color, more) => ({ text, y, xref: "paper", x: 0, xanchor: "left", yanchor: "bottom", showarrow: false, font: { color, size: 12 }, bgcolor: `${colour("card")}c0`, ...more });

function lineTrace(line, width = 1.4) {
  return {
    name: "series", x: line.x, y: line.y, mode: "lines", line: { color: colour("line"), width },
    text: line.time?.map((time) => (time === null ? "" : `${clock().text(time)} ${clock().zone}`)),
    hovertemplate: `%{y} at index %{x:,}${line.time ? "<br>%{text}" : ""}<extra></extra>`,
  };
}

function dotsTrace({ x, y }) {
  return { name: "keypoints", ...(x.length <= MOST_DOTS ? { x, y } : { x: [], y: [] }), mode: "markers", marker: { color: colour("line"), size: 5 }, hoverinfo: "skip" };
}

// The interval, for as long as the wait lasts: darker until half of such turns have come.
function turnBoxes({ index, interval, wait }) {
  if (!interval) return [];
  const until = (values, alpha) => box(index, index + values + 0.5, interval.low, interval.high, colour("band") + alpha, { line: { color: colour("band"), width: 1 } });
  return [until(wait?.high ?? 1, "22"), until(wait?.median ?? 0, "38")];
}

function drawTurn(scene, forecast) {
  const { index, interval, wait } = forecast, ahead = (wait?.high ?? 1) + 0.5;
  const turns = within(scene.keypoints, [-1, index]).x.slice(-forecast.keypoints.length - 1);
  const back = Math.max(index - (turns[0] ?? index - 20), ahead, 6), range = [index - back * 1.03, index + ahead + back * 0.3];
  const line = within(scene.line, [range[0], index], 0);
  if (line.x.at(-1) !== index) line.x.push(index), line.y.push(forecast.last), line.time?.push(Date.parse(forecast.time) || null);
  const height = heightOf({ y: [...line.y, interval?.low ?? null, interval?.high ?? null] });
  const words = interval ? [label(percent(interval.level), interval.low / 2 + interval.high / 2, colour("band"), { xref: "x", x: index + ahead, yanchor: "middle", xshift: 3 })] : [];
  const edges = forecast.bands.slice(1).map((band) => rule(band.low, colour("rule"), "dot"));
  const layout = frame({ ...axisOf(line, range, "turn"), fixedrange: true }, { range: height, showgrid: false }, { shapes: [...turnBoxes(forecast), ...edges], annotations: words });
  plotLater("turn", [lineTrace(line, 2), dotsTrace(within(scene.keypoints, [range[0], index]))], layout);
}

function alertMarks(alerts, chosen) {
  const whole = { yref: "paper" }, annotations = [];
  const shapes = alerts.filter((alert) => alert.severity !== "info" && (alert.open || alert.end !== null)).map((alert) =>
    box(alert.index, alert.end ?? (view.scene.first ?? 0) + view.scene.values - 1, 0, 1, `${colour("alert")}1c`, whole));
  if (!chosen) return { shapes, annotations, heights: [] };
  const { limit, usual } = guidesOf(chosen);
  shapes.push({ type: "line", ...whole, x0: chosen.index, x1: chosen.index, y0: 0, y1: 1, line: { color: colour("alert"), width: 1.5 } });
  if (chosen.occurrence) shapes.push(box(...chosen.occurrence, 0, 1, `${colour("shape")}30`, whole));
  if (usual) {
    shapes.push(box(0, 1, ...usual, `${colour("band")}16`, { xref: "paper", name: "usual" }));
    annotations.push(label("range before", usual[0], colour("band")));
  }
  if (limit !== null) {
    shapes.push({ ...rule(limit, colour("alert"), "dash"), name: "limit" });
    annotations.push(label(chosen.signal ? "record" : "limit", limit, colour("alert"), { x: 1, xanchor: "right" }));
  }
  return { shapes, annotations, heights: [limit, ...(usual ?? [])] };
}

function drawSeries(scene, forecast, pairs, range) {
  const line = within(scene.line, range, 1), alerts = scene.alerts ?? [], spans = { x: [], y: [] };
  const { shapes, annotations, heights } = alertMarks(alerts, chosenAlert());
  for (const [first, last] of pairs) {
    // Joined below the chart's edge, for Plotly makes an element of each separate stroke.
    spans.x.push(first, first, last, last);
    spans.y.push(-1, 1, 1, -1);
  }
  const crowded = pairs.filter(([first, last]) => last >= range[0] && first <= range[1]).length > 12;
  const traces = [
    {
      name: "occurrences", ...spans, yaxis: "y2", mode: "lines", fill: pairs.length > 400 && crowded ? "none" : "toself", hoverinfo: "skip",
      fillcolor: colour("shape") + (crowded ? "90" : "22"), line: { color: `${colour("shape")}90`, width: 1 },
    },
    lineTrace(line, line.x.length > 1500 ? 1 : 1.4),
    dotsTrace(within(scene.keypoints, range)),
    {
      name: "alerts", x: alerts.map((alert) => alert.index), y: alerts.map(() => 0.97), yaxis: "y3", mode: "markers",
      marker: { color: alerts.map((alert) => colour(alert.severity === "info" ? "muted" : "alert")), symbol: "triangle-down", size: 11 },
      hovertemplate: "alert at index %{x:,}<extra></extra>",
    },
  ];
  const overlay = { overlaying: "y", visible: false, fixedrange: true, range: [0, 1] };
  const isAhead = forecast?.interval && forecast.index <= range[1] && forecast.index >= range[0];
  if (isAhead) heights.push(forecast.interval.low, forecast.interval.high);
  const layout = frame(axisOf(line, range, "chart"), { range: heightOf({ y: [...line.y, ...heights] }) }, {
    // Many marks would hide the line, so they then shrink to a strip below it.
    yaxis2: { ...overlay, range: [0, crowded ? 24 : 1] },
    yaxis3: overlay,
    shapes: [...shapes, ...(isAhead ? turnBoxes(forecast) : [])],
    annotations,
  });
  plot("chart", traces, layout);
}

function drawOverlay(id, { paths, mean, usual: [low, high], outcomes }) {
  const x = mean.map((_, step) => step), quiet = { mode: "lines", hoverinfo: "skip" };
  const traces = [
    { ...quiet, x: [...x, ...x.toReversed()], y: [...low, ...high.toReversed()], fill: "toself", fillcolor: `${colour("muted")}26`, line: { width: 0 } },
    { ...quiet, name: "paths", x: paths.flatMap(() => [...x, null]), y: paths.flatMap((path) => [...path, null]), line: { color: `${colour("shape")}48`, width: 1 } },
    { name: "mean", x, y: mean, mode: "lines", line: { color: colour("shape"), width: 3 }, hovertemplate: "mean change %{y} after %{x}<extra></extra>" },
    { x: outcomes.map((each) => each.horizon), y: outcomes.map((each) => each.expected_mean), mode: "markers", marker: { color: colour("ink"), size: 7 }, hovertemplate: "by chance %{y:.3g}<extra></extra>" },
  ];
  const reach = 2 * Math.max(...[...low, ...high, ...mean].map(Math.abs)) || 1;
  const across = { fixedrange: true, range: [0, x.length - 0.7], title: { text: "values since the confirmation", standoff: 4 } };
  plotLater(id, traces, frame(across, { range: [-reach, reach], zeroline: true, zerolinecolor: colour("muted") }));
}

function drawCalibration(tenths) {
  const axis = (text) => ({ range: [-0.04, 1.04], tickformat: ".0%", fixedrange: true, title: { text, standoff: 6 } });
  const traces = [
    { x: [0, 1], y: [0, 1], mode: "lines", line: { color: colour("muted"), dash: "dot", width: 1 }, hoverinfo: "skip" },
    {
      x: tenths.map((tenth) => tenth.stated), y: tenths.map((tenth) => tenth.observed),
      text: tenths.map((tenth) => count(tenth.count)), mode: "markers", marker: { color: colour("band"), size: 9 },
      hovertemplate: "stated %{x:.0%}, came true %{y:.0%}, in %{text} bands<extra></extra>",
    },
  ];
  plotLater("calibration", traces, frame(axis("stated probability"), axis("came true")));
}
