// The overview of the whole recording, and the trace under it.

const LOOKS = {
  ok: ["●", BLUE],
  ectopic: ["▲", RED],
  paced: ["✚", INK],
  artefact: ["✖", PINK],
  pause: ["■", GREEN],
  low_snr: ["▼", ORANGE],
  edge: ["◆", GREY],
  excluded: ["○", GREY],
  added: ["⊕", BLUE],
  removed: ["⊘", INK],
};
const MARKED_WAVES = { p: BLUE, qrs: GREEN, t: PINK };
const [SKIPPED, LEFT_OUT, CHOSEN] = [`${ORANGE}44`, `${GREY}33`, `${BLUE}26`];
const DETAILED_PIXELS = 18; // a beat needs so many to show its fit and its marks
const MOST_LOOKED_AT = 2000; // samples under one pixel

const skippedSpans = (edits) => [
  ...data.spans.filter(([, , label]) => label !== "excluded"),
  ...edits.state.spans,
];

/** Draw what does not move with the view, and return the plot, whose `show` adds the view. */
function drawOverview(edits) {
  const canvas = byId("overview");
  const plot = new Plot(canvas, [data.start_s, data.end_s], { top: 12 });
  const [top, bottom, all] = [plot.top, plot.bottom, range(0, beatCount)];
  plot.timeAxis();
  for (const [start, end] of data.trace.left_out) plot.band(start, end, LEFT_OUT);
  for (const [start, end] of skippedSpans(edits)) plot.band(start, end, `${ORANGE}88`);
  const middle = top + 0.55 * (bottom - top);
  const lanes = [
    [top + 2, middle - 5, "bpm", TRENDS[0][1], INK],
    [middle + 5, bottom, "SNR", TRENDS[1][1], GREEN],
  ];
  plot.box(plot.left, middle, plot.width, 1, GREY);
  for (const [laneTop, laneBottom, name, valueOf, colour] of lanes) {
    const [times, values] = thinned(all, valueOf);
    Object.assign(plot, { top: laneTop, bottom: laneBottom });
    plot.yAxis(limitsOf(values, 12, 0.005), name, 13);
    plot.dots(
      times,
      values.map((value) => clamp(value, ...plot.yLimits)),
      colour,
      beatCount > 100 ? 1.5 : 4,
    );
  }
  // Above them, a bar for the share of each pixel's beats that are not ok, in the commonest colour.
  const pixels = grouped(edits.state.all, ({ time }) =>
    Math.round(plot.x(time)),
  );
  for (const [x, own] of pixels) {
    const others = own.filter(({ status }) => !["ok", "edge", "added"].includes(status));
    const [commonest] = [...grouped(others, ({ status }) => status)].sort(
      (a, b) => b[1].length - a[1].length,
    );
    const height = 2 + (9 * others.length) / own.length;
    if (commonest) plot.box(x - 0.75, top - 1 - height, 1.5, height, LOOKS[commonest[0]][1]);
  }
  plot.text("not ok", plot.left - 5, 6, "right");
  Object.assign(plot, { top, bottom });
  const still = element("canvas", [], { width: canvas.width, height: canvas.height });
  still.getContext("2d").drawImage(canvas, 0, 0);
  plot.show = ({ start, end }) => {
    plot.pen.clearRect(0, 0, ...plot.size);
    plot.pen.drawImage(still, 0, 0, ...plot.size);
    plot.band(start, end, CHOSEN);
    for (const edge of [start, end]) plot.box(plot.x(edge) - 0.75, top, 1.5, bottom - top, BLUE);
  };
  return plot;
}

/** Return the samples in view, or each pixel's lowest and highest if they are too many. */
function pointsBetween(start, end, pixels) {
  const [first, stop] = [Math.floor(sampleAt(start)), Math.ceil(sampleAt(end)) + 1];
  const each = Math.floor((stop - first) / pixels);
  if (each < 4) return [range(first, stop).map(timeOf), range(first, stop).map(sample)];
  const [times, values] = [[], []];
  for (let from = first - (first % each); from < stop; from += each) {
    let [low, high] = [Infinity, -Infinity];
    for (let i = from; i < from + Math.min(each, MOST_LOOKED_AT); i++) {
      const value = sample(i);
      if (value < low) low = value;
      if (value > high) high = value;
    }
    times.push(timeOf(from), timeOf(from + each / 2));
    values.push(low, high);
  }
  return [times, values];
}

function drawDetails(plot, beat, shaded) {
  const shown = byId("show-fit").checked && windowOf(beat);
  if (shown)
    plot.line(
      shown.times,
      shown.fit.map((y) => y + shown.level),
      `${ORANGE}aa`,
      3,
    );
  if (!byId("show-marks").checked) return;
  for (const [wave, colour] of Object.entries(MARKED_WAVES)) {
    const [onset, peak, end] = ["onset", "peak", "end"].map(
      (at) => beats.time_s[beat] + beats[`${wave}_${at}_s`]?.[beat],
    );
    plot.clipped(() =>
      plot.box(plot.x(onset), plot.bottom - 6, plot.x(end) - plot.x(onset), 5, colour),
    );
    if (shaded && Number.isFinite(onset)) plot.band(onset, end, `${colour}12`);
    if (Number.isFinite(peak)) plot.dots([peak], [signalAt(peak)], colour, 7);
  }
}

function drawTrace(view, edits) {
  const { start, end, cursor, span } = view;
  const plot = new Plot(byId("trace"), [start, end], { top: 24 });
  const [times, values] = pointsBetween(start, end, plot.width);
  // The scale holds still while the beats fit it, and a burst of noise does not flatten them.
  const fitted = limitsOf([...values, ...typical.signal], typicalSize);
  const step = roundStep(typicalSize / 5);
  const limits = fitted.map((limit) => clamp(limit, -4 * typicalSize, 4 * typicalSize) / step);
  plot.yAxis([Math.floor(limits[0]) * step, Math.ceil(limits[1]) * step], UNIT);
  plot.timeAxis();
  const leftOut = data.trace.left_out.map((own) => [...own, "not held in this page"]);
  for (const [spans, colour] of [
    [leftOut, LEFT_OUT],
    [skippedSpans(edits), SKIPPED],
  ]) {
    for (const [from, to, label] of spans) {
      const [left, right] = [Math.max(from, start), Math.min(to, end)].map((time) => plot.x(time));
      plot.band(from, to, colour);
      if (right - left > 7 * label.length) plot.text(label, (left + right) / 2, plot.top + 10);
    }
  }
  if (span) plot.band(Math.min(...span), Math.max(...span), CHOSEN);

  const room = plot.width / (countBefore(beats.time_s, end) - countBefore(beats.time_s, start));
  const shown = room > 0.5 ? edits.between(start - 2, end + 2) : [];
  for (const beat of room > DETAILED_PIXELS ? shown : []) {
    if (keepsFit(beat)) drawDetails(plot, beat.row, room > 8 * DETAILED_PIXELS);
  }
  plot.line(times, values, INK, room > 4 ? 1 : 0.5);
  for (const { time, status, edited, isGuess } of shown) {
    if (time < start || time > end || (room < 10 && status === "ok" && !edited)) continue;
    plot.text(LOOKS[status][0], plot.x(time), 12, "center", LOOKS[status][1]);
    if (isGuess) plot.text("?", plot.x(time) + 7, 12, "left", INK);
    if (edited) plot.box(plot.x(time) - 6, 20, 12, 1.5, INK);
  }
  plot.line([cursor, cursor], plot.yLimits, BLUE, 1, [3, 3]);
  return plot;
}

function showLegend(edits) {
  const used = new Set(edits.state.all.map((beat) => beat.status));
  const entries = Object.entries(LOOKS).filter(([label]) => used.has(label));
  entries.push(["fit", ["━", ORANGE]]);
  for (const [wave, colour] of Object.entries(MARKED_WAVES))
    entries.push([wave.toUpperCase(), ["▬", colour]]);
  if (edits.rows.length) entries.push(["edited", ["_", INK]]);
  if (edits.state.all.some((beat) => beat.isGuess))
    entries.push(["the next run judges it", ["?", INK]]);
  byId("legend").replaceChildren(
    ...entries.map(([name, [sign, colour]]) =>
      element("span", [element("b", sign, { style: `color: ${colour}` }), ` ${name}`]),
    ),
  );
}
