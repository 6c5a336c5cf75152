// Whether the forecasts came true as often as they said.
function drawCalibration(tenths) {
  const axis = (text) => ({ range: [-0.04, 1.04], tickformat: ".0%", dtick: 0.25, title: { text, standoff: 6 } });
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

function showBacktest({ last }) {
  const backtest = currentGroup()?.backtest;
  byId("trust").hidden = !backtest || last === null;
  if (!backtest) return;
  const scores = backtest.rows ? [table("scores", "Scores of the backtest", backtest.rows), note(`From ${backtest.scope}. Honest chances lie on the dotted line.`)] : [];
  update("backtest", backtest, () => [element("p", {}, backtest.verdict), ...scores]);
  byId("calibration").hidden = !backtest.calibration;
  if (backtest.calibration) drawCalibration(backtest.calibration);
}
