// The dashboard's scenes come from the server, which is told what the user is looking at.
const OUT_OF_DATE = 6000; // milliseconds
const live = { source: null, key: null, keys: [], outages: [], heardAt: Date.now(), last: "", pointing: false };

function connect() {
  const query = new URLSearchParams(location.search); // it may hold the token
  if (live.key !== null) query.set("key", live.key);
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

function receive({ keys, series, outages, summary, scene }) {
  Object.assign(live, { keys, outages });
  byId("key-label").hidden = series < 2;
  byId("find-label").hidden = series < 20;
  byId("key-text").textContent = `${count(series)} series`;
  setOptions(byId("key"), keys.map((key) => key ?? "no key"), keys.indexOf(scene?.key));
  if (scene) show(scene);
  byId("facts").textContent = scene ? `${byId("facts").textContent} in the window · ${summary}` : "Waiting for the first value.";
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

view.onChoose = byId("find").oninput = connect;
byId("key").onchange = () => {
  live.key = live.keys[byId("key").selectedIndex];
  connect();
};
addEventListener("pointerdown", ({ target }) => (live.pointing = !target.closest("select")), true);
for (const type of ["pointerup", "pointercancel", "blur"]) addEventListener(type, () => (live.pointing = false));
setInterval(() => {
  showStatus();
  // A browser allows six streams to a server, so a hidden tab gives its own up.
  if (document.hidden) live.source.close();
  else if (live.source.readyState === EventSource.CLOSED) connect(); // after an error status too
}, 1000);
connect();
