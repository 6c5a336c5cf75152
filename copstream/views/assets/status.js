// The line at the top of the dashboard, which says whether what it shows is current.
const OUT_OF_DATE = 4000, HELD_UP = 5; // milliseconds, and seconds
const live = { source: null, heardAt: Date.now(), status: null, ending: null };

function backlogText({ sink, events, full, why }) {
  const outbox = full ? " Its outbox is full." : "";
  return `⚠ ${counted(events, "event")} for ${sink} not delivered yet${why ? `: ${why}` : ""}.${outbox}`;
}

// The lines to show, and whether they are a warning.
function statusLines() {
  if (live.ending) return [[`■ ${capital(live.ending)} at ${new Date(ages.frozenAt).toLocaleTimeString()}. This is the last state of the run.`], false];
  const isOpen = live.source.readyState === EventSource.OPEN;
  if (Date.now() - live.heardAt > (isOpen ? OUT_OF_DATE : 2500)) return [[`⚠ Out of date since ${new Date(live.heardAt).toLocaleTimeString()}${isOpen ? "" : "; reconnecting"}`], true];
  if (!live.status) return [["Connecting"], false];
  const { outages, backlogs, heldUp } = live.status, others = outages.filter((name) => !backlogs.some(({ sink }) => sink === name));
  const lines = [
    ...backlogs.map(backlogText),
    others.length && `⚠ Waiting for ${others.join(", ")}`,
    heldUp > HELD_UP && `⚠ The run has been held up for ${duration(1000 * heldUp)} by a sink or its source, so this page is out of date.`,
  ].filter(Boolean);
  return lines.length ? [lines, true] : [["● Live"], false];
}

function showStatus() {
  const [lines, isWarning] = statusLines();
  update("status", lines, () => lines.map((line) => element("p", {}, line)));
  byId("status").className = isWarning ? "stale" : "";
  byId("status").hidden = false;
}

function takeStatus(status) {
  Object.assign(live, { status, heardAt: Date.now(), ending: null });
  Object.assign(ages, { skew: status.now - Date.now(), frozenAt: null });
  showStatus();
}
