// The dashboard's scenes come from the server, which is told what the user is looking at.
const OUT_OF_DATE = 6000; // milliseconds
const live = { source: null, outages: [], heardAt: Date.now(), last: "", pointing: false };

function connect() {
  const query = new URLSearchParams(location.search); // it may hold the token
  if (view.place) query.set("key", view.place.key ?? "");
  query.set("cards", view.cards);
  live.last = "";
  query.set("pattern", view.chosen);
  query.set("find", byId("find").value);
  live.source?.close();
  live.source = new EventSource(`events?${query}`);
  live.source.onmessage = ({ data }) => {
    live.heardAt = Date.now();
    // A row that is replaced between press and release would lose the click.
    if (data !== live.last && !live.pointing) receive(JSON.parse((live.last = data)));
    showStatus();
  };
}

function receive({ series, outages, troubles, summary, scene, overview }) {
  live.outages = outages;
  view.summary = summary;
  byId("troubles").hidden = !troubles.length;
  byId("troubles").textContent = `Open on the source as a whole: ${troubles.join(", ")}`;
  if (scene) return show(scene, series > 1);
  if (overview) showOverview(overview);
  byId("facts").textContent = overview ? `${count(series)} series · ${summary}` : "Waiting for the first value.";
}

function showStatus() {
  const open = live.source.readyState === EventSource.OPEN;
  const stale = Date.now() - live.heardAt > (open ? OUT_OF_DATE : 1500);
  const since = new Date(live.heardAt).toLocaleTimeString();
  const waiting = live.outages.length && `⚠ Waiting for ${live.outages.join(", ")}`;
  const text = stale ? `⚠ Out of date since ${since}${open ? "" : "; reconnecting"}` : waiting || "● Live";
  if (byId("status").textContent !== text) byId("status").textContent = text;
  byId("status").className = stale || waiting ? "stale" : "";
  byId("status").hidden = false;
}

view.onChange = connect;
addEventListener("pointerdown", ({ target }) => (live.pointing = !target.closest("select")), true);
for (const type of ["pointerup", "pointercancel", "blur"]) addEventListener(type, () => (live.pointing = false));
setInterval(() => {
  showStatus();
  // A browser allows six streams to a server, so a hidden tab gives its own up.
  if (document.hidden) live.source.close();
  else if (live.source.readyState === EventSource.CLOSED) connect(); // after an error status too
}, 1000);
connect();
