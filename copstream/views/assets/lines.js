// A series' values (see lines.py), and the points of them that a chart draws.
const BUCKETS = 900, MOST_GAPS = 300;

async function unpack([decimals, text]) {
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let n = 0; n < bytes.length; n++) bytes[n] = binary.charCodeAt(n);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer()), length = planes.length / 8;
  const joined = new Uint8Array(planes.length), numbers = new Float64Array(joined.buffer);
  for (let plane = 0; plane < 8; plane++) {
    for (let n = 0; n < length; n++) joined[8 * n + plane] = planes[plane * length + n];
  }
  for (let n = 0, sum = 0, scale = 10 ** decimals; decimals !== null && n < length; n++) {
    if (!Number.isNaN(numbers[n])) numbers[n] = (sum += numbers[n]) / scale;
  }
  return numbers;
}

async function unpackLine({ packed, silences }) {
  const line = { silences }, keypoints = { x: [], y: [] };
  await Promise.all(Object.entries(packed).map(async ([name, column]) => (line[name] = await unpack(column))));
  const sides = [null, line.y, line.high, line.low];
  line.turn.forEach((side, n) => side && (keypoints.x.push(line.x[n]), keypoints.y.push(sides[side][n])));
  return { line, keypoints };
}

// The first place in sorted indexes that has this one or a later one.
function placeIn(indexes, index) {
  let low = 0, high = indexes.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (indexes[middle] < index) low = middle + 1;
    else high = middle;
  }
  return low;
}

const placesIn = (indexes, [from, to]) => [placeIn(indexes, from), placeIn(indexes, Math.floor(to) + 1)];
const within = ({ x, y }, range) => ({ x: x.slice(...placesIn(x, range)), y: y.slice(...placesIn(x, range)) });

function valueAt({ x, y }, index) {
  const place = placeIn(x, index);
  return x[place] === index && Number.isFinite(y[place]) ? y[place] : null;
}

// The places of each bucket's lowest and highest value, and of the edges of the longest gaps.
function extremes({ x, y, high = y, low = y }, start, end) {
  const places = [start, end - 1], gaps = [], width = (x[end - 1] - x[start] + 1) / BUCKETS;
  for (let n = start; n < end; ) {
    let lowest = -1, highest = -1;
    for (const until = x[n] + width; n < end && x[n] < until; n++) {
      if (!Number.isFinite(y[n])) {
        if (gaps.at(-1)?.[1] === n) gaps.at(-1)[1]++;
        else gaps.push([n, n + 1]);
        continue;
      }
      if (lowest < 0 || low[n] < low[lowest]) lowest = n;
      if (highest < 0 || high[n] > high[highest]) highest = n;
    }
    places.push(lowest, highest);
  }
  const size = ([first, after]) => x[Math.min(after, end - 1)] - x[first];
  return places.concat(gaps.sort((a, b) => size(b) - size(a)).slice(0, MOST_GAPS).flatMap(([first, after]) => [first - 1, first, after]));
}

// The points to draw within a range, among them those at `wanted`, and `margin` more on each side. A null breaks the line.
function visible(line, range, wanted, margin) {
  const [first, after] = placesIn(line.x, range), start = Math.max(first - margin, 0), end = Math.min(after + margin, line.x.length);
  const all = line.silences.slice(...placesIn(line.silences, [line.x[start], range[1]])), isShort = end - start <= 2 * BUCKETS;
  const silences = new Set(isShort || all.length <= MOST_GAPS ? all : []);
  const edges = [...wanted, ...[...silences].flatMap((index) => [index, index + 1])].map((index) => placeIn(line.x, index));
  const places = isShort ? Array.from({ length: end - start }, (_, n) => start + n) : [...new Set([...extremes(line, start, end), ...edges])];
  const names = ["x", "y", "time", "high", "low"].filter((name) => line[name]), points = Object.fromEntries(names.map((name) => [name, []]));
  for (const place of places.filter((n) => n >= start && n < end).sort((a, b) => a - b)) {
    for (const name of names) points[name].push(Number.isFinite(line[name][place]) ? line[name][place] : null);
    if (silences.has(line.x[place])) for (const name of names) points[name].push(name === "x" ? line.x[place] + 0.5 : null);
  }
  return points;
}
