// Choosing a stretch of the chart: by dragging across it, or with the buttons above it.
function zoomTo([from, to]) {
  const first = view.scene.first ?? 0, start = Math.min(Math.max(Math.round(from), first), lastIndex() - 1);
  const { case: _, ...rest } = view.place;
  go({ ...rest, zoom: `${start}..${Math.max(Math.min(Math.round(to), lastIndex()), start + 1)}` });
}

// Both are shares of the stretch in view.
function zoomBy(shift, growth) {
  const first = view.scene.first ?? 0, [from, to] = currentRange(), span = Math.min(Math.max((to - from) * growth, 8), lastIndex() - first);
  const start = Math.max(Math.min((from + to - span) / 2 + shift * span, lastIndex() - span), first);
  zoomTo([start, start + span]);
}

byId("frame").addEventListener("pointerdown", (down) => {
  const area = byId("chart").querySelector(".nsewdrag")?.getBoundingClientRect();
  if (!area || down.button) return;
  const [from, to] = currentRange(), left = byId("frame").getBoundingClientRect().left, listening = new AbortController();
  const ends = ({ clientX }) => [down.clientX, clientX].map((x) => Math.min(Math.max(x, area.left), area.right)).sort((a, b) => a - b);
  const on = (type, call) => addEventListener(type, call, { signal: listening.signal, capture: true });
  const stop = () => (listening.abort(), (byId("dragged").hidden = true));
  on("pointermove", (move) => {
    const [a, b] = ends(move);
    Object.assign(byId("dragged").style, { left: `${a - left}px`, width: `${b - a}px` });
    byId("dragged").hidden = false;
  });
  on("pointercancel", stop);
  on("pointerup", (up) => {
    const [a, b] = ends(up), indexAt = (x) => from + ((x - area.left) / area.width) * (to - from);
    stop();
    if (b - a > 6) return zoomTo([indexAt(a), indexAt(b)]);
    const isNear = (alert) => up.clientY < area.top + 30 && indexAt(a - 10) <= alert.at && alert.at <= indexAt(a + 10);
    const alert = view.scene.alerts?.findLast(isNear);
    if (alert) go(placeOfIncident(alert));
  });
});

byId("left").onclick = () => zoomBy(-0.5, 1);
byId("right").onclick = () => zoomBy(0.5, 1);
byId("closer").onclick = () => zoomBy(0, 0.5);
byId("wider").onclick = () => zoomBy(0, 2);
byId("latest").onclick = () => go({ ...view.place, case: undefined, incident: undefined, zoom: "latest" });
byId("all").onclick = () => go({ ...view.place, case: undefined, incident: undefined, zoom: undefined });
