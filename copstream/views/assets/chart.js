// The charts. No text of the user's is given to Plotly, which would read markup in it.
const CHART_OPTIONS = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };
const MOST_DOTS = 700;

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
  const first = Math.max(x.findIndex((index) => index >= from) - margin, 0);
  const end = x.findLastIndex((index) => index <= to) + 1 + margin;
  return { x: x.slice(first, end), y: y.slice(first, end), time: time?.slice(first, end) };
}

// The axis counts values, so that nights and weekends leave no holes. Times only label it.
function axisOf(line, range) {
  const timed = line.x.map((x, n) => [x, line.time?.[n]]).filter(([x, time]) => time != null && x >= range[0] && x <= range[1]);
  if (timed.length < 2) return { range: [...range], title: { text: "index", standoff: 4 } };
  const slots = Math.max(2, Math.floor(byId("chart").clientWidth / 150)), step = (range[1] - range[0]) / slots;
  const ticks = Array.from({ length: slots }, (_, n) => timed.find(([x]) => x >= range[0] + (n + 0.3) * step)).filter(Boolean);
  const span = Math.abs(timed.at(-1)[1] - timed[0][1]), [from, to] = span > 864e6 ? [0, 10] : span > 6e5 ? [0, 16] : [11, 23];
  const ticktext = ticks.map(([, time]) => new Date(time).toISOString().slice(from, to).replace("T", " "));
  return { range: [...range], tickvals: ticks.map(([x]) => x), ticktext, tickangle: 0, title: { text: "time (UTC)", standoff: 4 } };
}

function heightOf(line) {
  const values = line.y.filter((value) => value !== null);
  const low = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
  const high = values.reduce((a, b) => Math.max(a, b), values[0] ?? 0);
  const pad = (high / 2 - low / 2) * 0.24 || 1;
  return [low - pad, high + pad];
}

function forecastMarks(forecast, [from, to], [bottom, top]) {
  const shapes = [], annotations = [];
  if (!forecast || forecast.index < from || forecast.index > to) return { shapes, annotations };
  const x0 = forecast.index, x1 = Math.min(x0 + (to - from) * 0.13, to);
  const likeliest = [...forecast.bands].sort((a, b) => b.probability - a.probability);
  for (const band of likeliest.filter((each) => each.probability >= 0.005)) {
    const y0 = Math.max(band.low ?? bottom, bottom), y1 = Math.min(band.high ?? top, top);
    const alpha = Math.round(15 + 130 * band.probability).toString(16).padStart(2, "0");
    const line = { color: colour("band"), width: 1 };
    shapes.push({ type: "rect", layer: "below", x0, x1, y0, y1, fillcolor: colour("band") + alpha, line });
    const y = y0 / 2 + y1 / 2;
    if (y1 > y0 && annotations.every((other) => Math.abs(other.y - y) > (top - bottom) / 16)) {
      const font = { color: colour("ink"), size: 13 };
      annotations.push({ x: x1, y, xanchor: "right", text: percent(band.probability), showarrow: false, font, bgcolor: `${colour("card")}d0` });
    }
  }
  return { shapes, annotations };
}

function drawSeries(scene, forecast, pairs, range) {
  const line = within(scene.line, range, 1), height = heightOf(line), dots = within(scene.keypoints, range);
  const spans = { x: [], y: [] };
  for (const [first, last] of pairs) {
    spans.x.push(first, first, last, last, null);
    spans.y.push(0, 1, 1, 0, null);
  }
  const crowded = pairs.filter(([first, last]) => last >= range[0] && first <= range[1]).length > 60;
  const alerts = scene.alerts ?? [];
  const traces = [
    {
      name: "occurrences", ...spans, yaxis: "y2", mode: "lines", fill: crowded ? "none" : "toself", hoverinfo: "skip",
      fillcolor: `${colour("mark")}30`, line: { color: colour("mark"), width: 1 },
    },
    {
      name: "series", x: line.x, y: line.y, mode: "lines",
      line: { color: colour("line"), width: 1.4 },
      text: line.time?.map((time) => (time === null ? "" : new Date(time).toISOString())),
      hovertemplate: `%{y} at index %{x:,}${scene.line.time ? "<br>%{text}" : ""}<extra></extra>`,
    },
    {
      name: "keypoints", ...(dots.x.length <= MOST_DOTS ? { x: dots.x, y: dots.y } : { x: [], y: [] }), mode: "markers",
      marker: { color: colour("line"), size: 5 }, hoverinfo: "skip",
    },
    {
      name: "alerts", x: alerts.map((alert) => alert.index), y: alerts.map(() => 0.97), yaxis: "y3",
      mode: "markers", marker: { color: colour("alert"), symbol: "triangle-down", size: 11 },
      hovertemplate: "alert at index %{x:,}<extra></extra>",
    },
  ];
  const overlay = { overlaying: "y", visible: false, fixedrange: true, range: [0, 1] };
  const layout = frame(axisOf(line, range), { range: height }, {
    // Many marks would hide the line, so they then shrink to a strip below it.
    yaxis2: { ...overlay, range: [0, crowded ? 14 : 1] },
    yaxis3: overlay,
    ...forecastMarks(forecast, range, height),
  });
  return Plotly.react("chart", traces, layout, CHART_OPTIONS);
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
  Plotly.react("calibration", traces, frame(axis("stated probability"), axis("came true")), CHART_OPTIONS);
}
