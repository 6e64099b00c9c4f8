// The recording, as packing.py laid it out. Times are on its own clock, unless they say "file".
// The page shows one lead at a time, and `useLead` copies that lead's fields into `data`.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const packed = byId("arrays").textContent;
const WAVES = ["P", "Q", "R", "S", "Tp", "Tm"];
const PARAMETERS = ["mu", "sigma", "t0", "D"];
const WINDOW_TIME = Array.from({ length: 250 }, (_, i) => -0.3 + 0.004 * i);
const MISSING = -32768;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const range = (first, stop) =>
  Array.from({ length: Math.max(stop - first, 0) }, (_, i) => first + i);

function quantile(values, share) {
  const sorted = Float64Array.from(values).filter(Number.isFinite).sort();
  return sorted[Math.round(share * (sorted.length - 1))];
}

const numberOf = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.get(keyOf(item))?.push(item) ?? groups.set(keyOf(item), [item]);
  return groups;
}

/** Return how many of some sorted values lie before `value`. Objects are sorted by a `field`. */
function countBefore(sorted, value, field) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((field ? sorted[middle][field] : sorted[middle]) < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Inflate an array whose bytes were stored plane by plane. */
async function unpack([first, stop], Type) {
  const text = atob(packed.slice(first, stop));
  const zipped = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) zipped[i] = text.charCodeAt(i);
  const stream = new Response(zipped).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const [bytes, size] = [new Uint8Array(planes.length), Type.BYTES_PER_ELEMENT];
  for (let plane = 0, from = 0; plane < size; plane++) {
    for (let to = plane; to < bytes.length; to += size) bytes[to] = planes[from++];
  }
  return new Type(bytes.buffer);
}

async function unpackPiece({ first, at }) {
  const steps = await unpack(at, Uint16Array);
  const samples = new Int16Array(steps.buffer);
  for (let i = 0, level = 0; i < steps.length; i++) {
    samples[i] = level = (level + ((steps[i] >> 1) ^ -(steps[i] & 1))) & 0xffff;
  }
  return { first, samples };
}

let pieces, pieceStarts, beats, beatCount, knownBeats, typical, typicalSize;

/**
 * List every beat that was detected, or that an applied edit added. Each has its `row` in `beats`,
 * its `place` among the detected beats, and its statuses as in `BeforeEdits`.
 */
function listKnownBeats(beforeEdits) {
  const count = beforeEdits ? beforeEdits.length / 3 : beatCount;
  let [rows, places] = [0, 0];
  return range(0, count).map((i) => {
    const shared = beforeEdits ? beforeEdits[i] : sharedTime(beats.time_s[i]);
    const [detectedStatus, revisedStatus] = [1, 2].map((column) =>
      beforeEdits ? data.statuses[beforeEdits[column * count + i]] : statusOf(i),
    );
    const row = revisedStatus ? rows++ : undefined;
    const place = detectedStatus ? places++ : undefined;
    const time = revisedStatus ? beats.time_s[row] : leadTime(shared);
    return { row, place, time, shared, placed: shared, detectedStatus, revisedStatus };
  });
}

async function useLead(name) {
  const lead = data.leads.find((own) => own.name === name);
  const [times, blocks, samples, beforeEdits] = await Promise.all([
    unpack(lead.times_at, Float64Array),
    Promise.all(lead.columns_at.map((at) => unpack(at, Float32Array))),
    Promise.all(lead.trace.pieces.map(unpackPiece)),
    lead.before_edits_at && unpack(lead.before_edits_at, Float64Array),
  ]);
  Object.assign(data, lead);
  pieces = samples;
  pieceStarts = pieces.map((piece) => piece.first);
  beatCount = times.length;
  beats = { time_s: times };
  for (const column of data.columns) beats[column] = new Float32Array(beatCount);
  let first = 0;
  for (const block of blocks) {
    const count = block.length / data.columns.length; // a block holds one column after another
    data.columns.forEach((column, i) =>
      beats[column].set(block.subarray(i * count, (i + 1) * count), first),
    );
    first += count;
  }
  knownBeats = listKnownBeats(beforeEdits);
  typical = withWaves(lead.typical.signal, lead.typical.params, lead.typical.baseline, 1);
  typicalSize = Math.max(...typical.signal) - Math.min(...typical.signal);
}

const statusOf = (beat) => data.statuses[beats.status[beat]];

const sampleAt = (time) => (time - data.trace.start_s) * data.trace.fs_hz;
const timeOf = (index) => data.trace.start_s + index / data.trace.fs_hz;

/** Return a sample, or NaN if it is missing or the page does not hold it. */
function sample(index) {
  const piece = pieces[countBefore(pieceStarts, index + 0.5) - 1];
  const value = piece?.samples[index - piece.first] ?? MISSING;
  return value === MISSING ? NaN : value * data.trace.step;
}

function signalAt(time) {
  const [place, before] = [sampleAt(time), Math.floor(sampleAt(time))];
  return sample(before) + (place - before) * (sample(before + 1) - sample(before));
}

const fileTime = (time) => data.skips.reduce((sum, [at, lost]) => sum + (time > at) * lost, time);
const ownTime = (time) =>
  data.skips.reduce((own, [at, lost]) => (own > at ? Math.max(own - lost, at) : own), time);

// Edits and tables give a beat one time, which all leads share. A lead's own R peak is a little off it.
const sharedTime = (time) => fileTime(time) - data.r_offset_s;
const leadTime = (time) => ownTime(time + data.r_offset_s);

function lognormal(time, [mu, sigma, t0, area]) {
  const z = (Math.log(time - t0) - mu) / sigma;
  return time > t0
    ? (area * Math.exp((-z * z) / 2)) / ((time - t0) * sigma * Math.sqrt(2 * Math.PI))
    : 0;
}

/** Add the six waves and their sum to a beat's samples. `scale` is the parameters' unit of time. */
function withWaves(signal, params, [offset, slope], scale) {
  const waves = params.map((wave) => WINDOW_TIME.map((x) => lognormal(x * scale, wave)));
  const baseline = WINDOW_TIME.map((x) => offset + slope * x);
  const fit = baseline.map((level, i) => waves.reduce((sum, wave) => sum + wave[i], level));
  return { signal, waves, baseline, fit };
}

const parametersOf = (beat) =>
  WAVES.map((w) => PARAMETERS.map((name) => beats[`${w}_${name}`][beat]));

/** Return a beat's window as it was fitted, with its times and the level that was taken from it. */
function windowOf(beat) {
  if (Number.isNaN(beats.R_mu[beat])) return null;
  const [before, after] = [beats.rr_before_s[beat], beats.rr_after_s[beat]];
  const timeAt = (x) => beats.time_s[beat] + x * (x < 0 ? before : after);
  const level = quantile(
    range(-250, 250).map((i) => signalAt(timeAt(i / 250))),
    0.5,
  );
  const times = WINDOW_TIME.map(timeAt);
  const signal = times.map((time) => signalAt(time) - level);
  const baseline = [beats.offset[beat], beats.slope[beat]];
  return { times, level, ...withWaves(signal, parametersOf(beat), baseline, (before + after) / 2) };
}
