// The dashboard's scenes come from the server, which is told what the user is looking at.
const dashboard = { ...JSON.parse(byId("data").textContent), message: null, isPointing: false, held: null };

// The page's own query may hold the token, and goes along as it was typed.
function addressOf(route, query) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  return `${route}?${location.search.slice(1)}&${new URLSearchParams(given)}`;
}

function connect() {
  const { series: key, pattern, incident, zoom, case: chosen, find, sort } = view.place;
  const [from, to] = pairOf(zoom) ?? (pairOf(chosen) ? aroundCase(pairOf(chosen)) : []);
  live.source?.close();
  dashboard.held = null;
  live.source = new EventSource(addressOf("events", { key, pattern, incident, from, to, find, sort, skip: cardsBefore(), status: 1 }));
  live.source.addEventListener("status", ({ data }) => takeStatus(JSON.parse(data)));
  live.source.onmessage = ({ data }) => {
    // A row that is replaced between press and release would lose the click.
    dashboard.held = data;
    if (!dashboard.isPointing) receive();
  };
}

function receive() {
  if (dashboard.held === null) return;
  const message = (dashboard.message = JSON.parse(dashboard.held)), { troubles, ending } = message;
  dashboard.held = null;
  Object.assign(view, { summary: message.summary, unplaced: message.unplaced });
  if (ending) (live.ending = ending), (ages.frozenAt = Date.now()), showStatus();
  byId("troubles").hidden = !troubles.length;
  byId("troubles").textContent = `Open on the source as a whole: ${troubles.join(", ")}`;
  showMessage(message);
}

function showMessage({ series, scene, overview }) {
  if (scene && (series === 1 || view.place.series === (scene.key ?? ""))) show(scene, series > 1);
  else if (overview) showOverview(overview);
  else {
    byId("main").hidden = byId("overview").hidden = true;
    showTitle(view.title, ["Waiting for a value"]);
  }
}

// What the page already has is shown at once. After the end of the run, that is all that there is.
function changePlace() {
  const { message } = dashboard, { series, find, sort, page } = view.place;
  const hasIt = message?.scene && (message.series === 1 || series === (message.scene.key ?? ""));
  if (hasIt || live.ending) showMessage(message);
  if (live.ending && !hasIt && (series ?? find ?? sort ?? page) !== undefined) showNotice("The run has ended, so this view cannot be loaded. With --state, copstream report shows it.");
  connect();
}

Object.assign(view, {
  onChange: changePlace,
  find: dashboard.find,
  searchButton,
  forOlder: "A report on the run's state folder has all that --keep covers.",
  forAll: "Zoom in for all of them.",
  forIncidents: "copstream status lists all that a state folder has.",
});
addEventListener("pointerdown", ({ target }) => (dashboard.isPointing = !target.closest("select")), true);
for (const type of ["pointerup", "pointercancel", "blur"]) addEventListener(type, () => ((dashboard.isPointing = false), setTimeout(receive, 100)));
setInterval(() => {
  showStatus();
  // A browser allows six streams to a server, so a hidden tab gives its own up.
  if (document.hidden) live.source.close();
  else if (live.source.readyState === EventSource.CLOSED) connect(); // after an error status too
}, 1000);
connect();
