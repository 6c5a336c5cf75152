// Times, in the zone of what is shown, and ages that count on.
const clocks = new Map();
const ages = { skew: 0, frozenAt: null }; // the server's clock less the browser's, and when the run ended

function clock() {
  if (!clocks.has(view.zone)) clocks.set(view.zone, clockIn(view.zone));
  return clocks.get(view.zone);
}

// A zone that the browser does not know gives UTC.
function clockIn(zone) {
  const utc = { zone: "UTC", text: (time) => new Date(time).toISOString().slice(0, -1).replace("T", " ") };
  try {
    if (zone === "UTC") return utc;
    const format = new Intl.DateTimeFormat("en-US", { timeZone: zone.replace(/^UTC(?=[+-])/, ""), timeZoneName: "longOffset" });
    const offset = (time) => {
      const [, sign, hours = 0, minutes = 0] = format.format(time).match(/GMT(?:([+−-])(\d+):(\d+))?/);
      return (sign === "+" ? 6e4 : -6e4) * (60 * hours + Number(minutes));
    };
    return { zone, text: (time) => utc.text(time + offset(time)) };
  } catch {
    return utc;
  }
}

const date = (time) => clock().text(time).replace(/( 00:00:00)?\.000$/, "");
const dated = (time) => `${date(time)} ${clock().zone}`;
// Of an event.
const moment = ({ time, index }) => (time ? dated(Date.parse(time)) : `index ${count(index)}`);

// Of a value of the series, or null if its time is not known.
function timeAt(index) {
  const { x, time } = view.scene.line, place = placeIn(x, index);
  return x[place] === index && Number.isFinite(time?.[place]) ? time[place] : null;
}

const dateAt = (index) => (timeAt(index) === null ? `index ${count(index)}` : date(timeAt(index)));
const datesOf = ([first, last]) => `${dateAt(first)} to ${dateAt(last)}${timeAt(last) === null ? "" : ` ${clock().zone}`}`;

// In its two largest units.
function duration(milliseconds) {
  const seconds = Math.max(Math.floor(milliseconds / 1000), 0);
  const parts = [[Math.floor(seconds / 86400), "d"], [Math.floor(seconds / 3600) % 24, "h"], [Math.floor(seconds / 60) % 60, "min"], [seconds % 60, "s"]];
  const first = parts.findIndex(([amount]) => amount);
  return first < 0 ? "under 1 s" : parts.slice(first, first + 2).filter(([amount]) => amount).map((part) => part.join(" ")).join(" ");
}

const ageText = (since) => duration((ages.frozenAt ?? Date.now()) + ages.skew - since);
const age = (since) => element("span", { "data-since": since }, ageText(since));
setInterval(() => document.querySelectorAll("[data-since]").forEach((node) => (node.textContent = ageText(node.dataset.since))), 500);
