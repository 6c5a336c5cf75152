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
  return [element("p", { class: "lead" }, `Next comes ${turn}${where}`), element("p", {}, when)];
}

function showForecast({ forecast, settled }) {
  byId("turn").hidden = !forecast || forecast.index < view.scene.line.x[0];
  update("outlook", [forecast, settled], () =>
    forecast
      ? [...outlook(forecast), note(`As of ${moment(forecast)}, at ${figure(forecast.last)}.${settled ? " That turn has since come, and the shape has not formed again." : ""}`)]
      : [note("No forecast has been made.")],
  );
  update("forecast", forecast, () => {
    if (!forecast) return [];
    const rows = forecast.bands.toReversed().map((band) => [
      band.pattern ? shape(band.pattern, band.pattern.length - 1) : "a tie", bandRange(band), percent(band.probability), count(band.support),
    ]);
    const why = "The chance already counts how far this swing has got. The support does not: it is how often the pattern went on to that band, wherever its swing stood.";
    return [table("bands", [["it would make", "band", "chance", "support"], ...rows]), note(why)];
  });
  if (!byId("turn").hidden) drawTurn(view.scene, forecast);
}
