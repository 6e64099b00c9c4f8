// The panel of the chosen beat.

const AMPLITUDES = [
  ["P", "p_amplitude_uv"],
  ["Q", "q_amplitude_uv"],
  ["R", "r_amplitude_uv"],
  ["S", "s_amplitude_uv"],
  ["R′", "r_prime_amplitude_uv"],
  ["ST", "st_uv"],
  ["T", "t_amplitude_uv"],
];

const statusText = ({ status, isGuess }) =>
  isGuess && status !== "added" ? `probably ${status}` : status;

function whyStatus(beat) {
  if (beat.removal) return "It gets no row in the tables.";
  if (beat.isGuess) return "The next run judges it.";
  if (beat.status === "edge") return "It lacks a neighbour, so it cannot be fitted.";
  if (beat.label && !beat.excluded) return "You gave it this status.";
  return beat.addition ? "You added it." : "";
}

/** Return the signal around a beat that has no fit, over the recording's usual interval. */
function unfittedWindow({ time }) {
  const signal = WINDOW_TIME.map((x) => signalAt(time + x * data.usual_rr_s));
  const level = quantile(signal, 0.5);
  return level === undefined ? null : { signal: signal.map((y) => y - level) };
}

function measuresOf(beat, isFitted) {
  const isCutOff = beat.status === "edge" || beat.status === "excluded";
  const interval = (side) => {
    const ofLastRun = beat.asLastRun ? beats[`rr_${side}_s`][beat.row] : NaN;
    if (isCutOff) return beat.byExclusion ? NaN : ofLastRun;
    return ofLastRun || Math.abs(beat[side]?.shared - beat.shared);
  };
  const value = (column) => beats[column][beat.row];
  const intervals = ["before", "after"].map((side) => [`RR ${side}`, 1000 * interval(side), "ms"]);
  const ofFit = [
    ...["PR", "QRS", "QT"].map((name) => [name, value(`${name.toLowerCase()}_ms`), "ms"]),
    ["QTc, Bazett", value("qt_ms") / Math.sqrt(value("rr_before_s")), "ms"],
    ...AMPLITUDES.map(([name, column]) => [name, value(column), UNIT]),
  ];
  const known = intervals.filter(([, ms]) => Number.isFinite(ms));
  return [["time_s", beat.shared, "", 3], ...known, ...(isFitted ? ofFit : [])];
}

function showBeat(beat, cursor) {
  const isFitted = beat && keepsFit(beat);
  const fitted = isFitted && windowOf(beat.row);
  byId("beat-title").textContent = beat
    ? `The beat at ${moment(beat.shared)}: ${statusText(beat)}`
    : `No beat is at ${moment(sharedTime(cursor))}`;
  byId("beat-why").textContent = beat ? whyStatus(beat) : "Click a beat, or add one here.";
  let title = isFitted ? "The page does not hold its fit." : "There is no fit.";
  if (fitted) title = `SNR ${fixed(beats.snr_db[beat.row], 1, "dB")}`;
  drawWindow(byId("beat"), fitted || unfittedWindow(beat ?? { time: cursor }), title, true);
  byId("parameters").replaceChildren(...(fitted ? waveRows((name) => beats[name][beat.row]) : []));
  byId("measures").replaceChildren(
    ...(beat ? measuresOf(beat, isFitted) : []).map(([name, value, unit, digits = 0]) =>
      element("div", [element("dt", name), element("dd", fixed(value, digits, unit))]),
    ),
  );
}
