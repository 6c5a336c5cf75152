// The next turn: where and when it is likely, and the chance of each band.
const bandRange = ({ low, high }) =>
  low === null ? `below ${figure(high)}` : high === null ? `${figure(low)} or more` : low === high ? figure(low) : `${figure(low)} to ${figure(high)}`;

// To three digits of its width, for more would be false precision.
function rounded({ low, high }) {
  const step = 10 ** (Math.floor(Math.log10(high - low)) - 2), near = (value) => Math.round(value / step) * step;
  return Number.isFinite(near(low) + near(high)) ? { low: near(low), high: near(high) } : { low, high };
}

function outlook({ direction, interval, wait }) {
  const turn = { up: "a high", down: "a low", flat: "the end of a flat stretch" }[direction];
  const where = interval ? `: ${percent(interval.level)} likely within ${bandRange(rounded(interval))}` : "";
  const within = (values) => (values ? `within ${counted(values, "value")}` : "right there");
  const when = wait ? `Half of such turns come ${within(wait.median)}, and nine in ten ${within(wait.high)}.` : "There is too little history yet to say where and when.";
  return [turn + where, when];
}

// Why a forecast no longer says anything about the future, or null if it still does.
function expiryOf({ forecast, settled }) {
  if (!forecast) return null;
  const since = lastIndex() - forecast.index;
  if (settled) return "That turn has since come, and the shape has not formed again.";
  if (view.scene.alerts?.some((alert) => alert.open && alert.silent_seconds)) return "The series has since gone silent.";
  return forecast.wait && since > forecast.wait.high ? `Its time has passed: ${counted(since, "value")} came, and no turn was confirmed.` : null;
}

function drawTurn({ line: whole, keypoints }, forecast) {
  const { index, interval, wait } = forecast, ahead = (wait?.high ?? 1) + 0.5;
  const turns = within(keypoints, [-1, index]).x.slice(-forecast.keypoints.length - 1);
  const back = Math.max(index - (turns[0] ?? index - 20), ahead, 6), range = [index - back * 1.03, index + ahead + back * 0.3];
  const dots = within(keypoints, [range[0], index]), line = visible(whole, [range[0], index], dots.x, 0);
  const height = heightOf([...line.y, ...dots.y, interval?.low, interval?.high]);
  const words = interval ? [label(percent(interval.level), interval.low / 2 + interval.high / 2, colour("band"), { xref: "x", x: index + ahead, yanchor: "middle", xshift: 3 })] : [];
  const edges = forecast.bands.slice(1).map((band) => rule(band.low, colour("rule"), "dot"));
  const layout = frame(axisOf(line, range, "turn"), { range: height, showgrid: false }, { shapes: [...turnBoxes(forecast), ...edges], annotations: words });
  plotLater("turn", [lineTrace(line, 2), dotsTrace(dots)], layout);
}

function showForecast(group) {
  const { forecast } = group, expiry = expiryOf(group);
  byId("turn").hidden = !forecast || Boolean(expiry) || !(forecast.index >= view.scene.line.x[0]);
  byId("forecast").hidden = Boolean(expiry);
  update("outlook", [forecast, expiry], () => {
    if (!forecast) return [note("No forecast has been made.")];
    const [turn, when] = outlook(forecast), made = `${moment(forecast)}, at ${figure(forecast.last)}`;
    if (!expiry) return [element("p", { class: "lead" }, `Next comes ${turn}`), element("p", {}, when), note(`As of ${made}.`)];
    return [element("p", { class: "lead" }, "The last forecast has expired"), element("p", {}, expiry), note(`It was made as of ${made}, and expected ${turn}.`)];
  });
  update("forecast", forecast, () => {
    if (!forecast) return [];
    const rows = forecast.bands.toReversed().map((band) => [
      band.pattern ? shape(band.pattern, band.pattern.length - 1) : "a tie", bandRange(band), percent(band.probability), count(band.support),
    ]);
    const why = "The chance already counts how far this swing has got. The support does not: it is how often the pattern went on to that band, wherever its swing stood.";
    return [table("bands", "The chance of each band", [["it would make", "band", "chance", "support"], ...rows]), note(why)];
  });
  if (!byId("turn").hidden) drawTurn(view.scene, forecast);
}
