// The main chart: the series, its keypoints, the marked occurrences and the incidents.
function occurrencesTrace(pairs, isCrowded) {
  // Joined below the chart's edge, for Plotly makes an element of each separate stroke.
  const x = pairs.flatMap(([first, last]) => [first, first, last, last]), y = pairs.flatMap(() => [-1, 1, 1, -1]);
  return {
    name: "occurrences", x, y, yaxis: "y2", mode: "lines", fill: pairs.length > 400 && isCrowded ? "none" : "toself", hoverinfo: "skip",
    fillcolor: colour("shape") + (isCrowded ? "90" : "22"), line: { color: `${colour("shape")}90`, width: 1 },
  };
}

function alertsTrace(alerts) {
  return {
    name: "alerts", x: alerts.map((alert) => alert.at), y: alerts.map(() => 0.97), yaxis: "y3", mode: "markers",
    marker: { color: alerts.map((alert) => colour(alert.severity === "info" ? "muted" : "alert")), symbol: "triangle-down", size: 11 },
    hovertemplate: "alert at index %{x:,}<extra></extra>",
  };
}

// A stroke from each value's low to its high.
function rangesTrace({ x, high, low }) {
  const y = high ? x.flatMap((_, n) => [low[n], high[n], null]) : [];
  return { name: "ranges", x: high ? x.flatMap((index) => [index, index, index]) : [], y, mode: "lines", line: { color: `${colour("line")}70`, width: 1 }, hoverinfo: "skip" };
}

// A value between two gaps has no line to lie on.
function loneTrace({ x, y }) {
  const places = y.flatMap((value, n) => (value !== null && (y[n - 1] ?? null) === null && (y[n + 1] ?? null) === null ? [n] : []));
  return { ...dotsTrace({ x: [], y: [] }, "lone", 3), x: places.map((n) => x[n]), y: places.map((n) => y[n]) };
}

// `turns` are the keypoints of the chosen case, where the page has them.
function drawSeries(scene, forecast, pairs, turns, range) {
  const inView = within(scene.keypoints, range), alerts = scene.alerts ?? [];
  const dots = turns ?? (inView.x.length <= MOST_DOTS || !scene.line.x.length ? inView : { x: [], y: [] });
  const line = visible(scene.line, range, dots.x, 1), { shapes, annotations, heights, traces } = incidentMarks(alerts, chosenAlert(), line);
  const isCrowded = pairs.filter(([first, last]) => last >= range[0] && first <= range[1]).length > 12;
  const keypoints = { ...dotsTrace(dots), ...dots, ...(turns && { marker: { color: colour("shape"), size: 9 } }) };
  const overlay = { overlaying: "y", visible: false, fixedrange: true, range: [0, 1] };
  const isAhead = forecast?.interval && forecast.index <= range[1] && forecast.index >= range[0];
  if (isAhead) heights.push(forecast.interval.low, forecast.interval.high);
  const layout = frame(axisOf(line, range, "chart"), { range: heightOf([line.y, line.high ?? [], line.low ?? [], dots.y, heights].flat()) }, {
    // Many marks would hide the line, so they then shrink to a strip below it.
    yaxis2: { ...overlay, range: [0, isCrowded ? 24 : 1] },
    yaxis3: overlay,
    shapes: [...shapes, ...(isAhead ? turnBoxes(forecast) : [])],
    annotations,
  });
  const own = [lineTrace(line, line.x.length > 1500 ? 1 : 1.4), keypoints, alertsTrace(alerts), rangesTrace(line), loneTrace(line)];
  plot("chart", [occurrencesTrace(pairs, isCrowded), ...own, ...traces], layout);
}

// Says which values of the range the page lacks.
function lineNote(range) {
  const { line, first = 0 } = view.scene, from = Math.max(Math.ceil(range[0]), first), to = Math.min(Math.floor(range[1]), lastIndex());
  if (to < from) return view.scene.values ? "The series has no values in this stretch." : "";
  if (!line.x.length) return "This run has kept none of these values, so only the keypoints are drawn; see --keep.";
  const [start, end] = placesIn(line.x, [from, to]), wanted = to - Math.max(from, line.x[0]) + 1;
  const isCut = line.x[0] > first && from <= line.x[0];
  return [
    isCut ? `The ${counted(line.x[0] - first, "value")} before ${dateAt(line.x[0])} cannot be shown here. ${view.forOlder}` : "",
    line.y.slice(start, end).some((value) => Math.abs(value) > 1e304 && Number.isFinite(value)) ? "Some values are too large to draw." : "",
    end - start < wanted ? `Of these ${count(wanted)} values the page has ${count(end - start)}, among them the highs and lows. ${view.forAll}` : "",
  ].join(" ").trim();
}
