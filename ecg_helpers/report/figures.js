// The figures of single beats and of trends.

const UNIT = data.calibrated ? "µV" : "counts";
const TRENDS = [
  ["Heart rate (bpm)", (beat) => 60 / beats.rr_before_s[beat]],
  ["SNR (dB)", (beat) => beats.snr_db[beat]],
  [`R (${UNIT})`, (beat) => beats.r_amplitude_uv[beat]],
  [`T (${UNIT})`, (beat) => beats.t_amplitude_uv[beat]],
  ["PR (ms)", (beat) => beats.pr_ms[beat]],
  ["QT (ms)", (beat) => beats.qt_ms[beat]],
];
// The end of each column's name, its heading, and its number of decimals.
const WAVE_COLUMNS = [
  ["peak_ms", "Peak (ms)", 0],
  ["width_ms", "Width (ms)", 0],
  ["height_uv", `Height (${UNIT})`, 0],
  ["mu", "mu", 3],
  ["sigma", "sigma", 3],
  ["t0", "t0 (s)", 3],
  ["D", `D (${UNIT}·s)`, 2],
];

const fixed = (value, digits, unit = "") =>
  Number.isNaN(value) ? "none" : `${value.toFixed(digits).replace(/^-(?=[0.]*$)/, "")} ${unit}`.trim();

/** Make an element. Text is appended as text, never parsed. */
function element(name, children = [], properties = {}) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...[children].flat());
  return made;
}

/** Write each wave's name at its peak, moved outward until it is clear of the other names. */
function nameWaves(plot, shown, raised) {
  const taken = [];
  const absent = [];
  shown.waves.forEach((wave, i) => {
    const sizes = wave.map(Math.abs);
    const peak = sizes.indexOf(Math.max(...sizes));
    if (sizes[peak] < typicalSize / 1000) return absent.push(WAVES[i]);
    const outward = -Math.sign(wave[peak]);
    const x = plot.x(WINDOW_TIME[peak]) + ({ Q: -7, S: 7 }[WAVES[i]] ?? 0);
    let y = plot.y(raised[i][peak]) + 9 * outward;
    while (taken.some(([otherX, otherY]) => Math.abs(otherX - x) < 16 && Math.abs(otherY - y) < 12))
      y += 3 * outward;
    taken.push([x, y]);
    plot.label(WAVES[i], x, y, "center", INK);
  });
  const flat = `flat in the fit: ${absent.join(", ")}`;
  if (absent.length) plot.label(flat, plot.right - 2, plot.top + 8, "right", "#555555");
}

function drawWaves(plot, shown, raised) {
  plot.line(WINDOW_TIME, shown.baseline, "#555555", 1, [1, 2]);
  shown.waves.forEach((wave, i) => {
    const least = 0.003 * Math.max(...wave.map(Math.abs));
    const visible = wave.map((y, k) => (Math.abs(y) > least ? raised[i][k] : NaN));
    plot.line(WINDOW_TIME, visible, WAVE_COLOURS[i], 1.6);
  });
}

/** Draw a beat's window, with its fit if it has one. */
function drawWindow(canvas, shown, title, withEachWave) {
  const plot = new Plot(canvas, [-0.3, 0.7], { top: 20, bottom: 36 });
  plot.text(title, withEachWave ? 0 : plot.left, 9, "left", INK);
  if (!shown) return;
  const { signal, fit = [], waves = [], baseline } = shown;
  const raised = withEachWave ? waves.map((wave) => wave.map((y, k) => y + baseline[k])) : [];
  const [low, high] = limitsOf([signal, fit, ...raised].flat(), typicalSize / (shown.fit ? 10 : 1));
  const room = raised.length ? (8 * (high - low)) / (plot.bottom - plot.top) : 0; // for the names
  plot.yAxis([low - room, high + room], UNIT);
  plot.xAxis("RR intervals from R");
  plot.line(WINDOW_TIME, signal, "#bbbbbb", 3.5);
  if (!shown.fit) return plot.line([0, 0], plot.yLimits, BLUE, 1, [3, 3]);
  if (withEachWave) drawWaves(plot, shown, raised);
  plot.line(WINDOW_TIME, fit, INK, 1, [4, 2]);
  if (withEachWave) nameWaves(plot, shown, raised);
  const key = `━ beat   - - fit${withEachWave ? "   ··· baseline" : ""}`;
  plot.text(key, plot.right, 9, "right");
}

/** Return the rows of a table of the six waves. `valueOf` looks up a column of beats.csv. */
function waveRows(valueOf) {
  const row = (kind, cells) => element("tr", cells.map((cell) => element(kind, cell)));
  const rows = WAVES.map((wave) => {
    const cells = WAVE_COLUMNS.map(([name, , digits]) => fixed(valueOf(`${wave}_${name}`), digits));
    return row("td", [wave, ...cells]);
  });
  return [row("th", ["", ...WAVE_COLUMNS.map(([, heading]) => heading)]), ...rows];
}

/** Give a grid so many canvases, once. */
function panels(id, count, height) {
  const grid = byId(id);
  while (grid.children.length < count)
    grid.append(element("canvas", [], { style: `height: ${height}px` }));
  return grid.children;
}

function drawHistogram(canvas, fitted, isNormal) {
  const [low, high] = limitsOf([data.min_snr_db, ...fitted.map((beat) => beats.snr_db[beat])], 10);
  const [normal, other] = [new Array(40).fill(0), new Array(40).fill(0)];
  for (const beat of fitted) {
    (isNormal(beat) ? normal : other)[
      Math.floor((40 * (beats.snr_db[beat] - low)) / (high - low))
    ]++;
  }
  const plot = new Plot(canvas, [low, high], { top: 20, bottom: 36 });
  plot.yAxis([0, 1.05 * Math.max(5, ...normal.map((count, i) => count + other[i]))], "Beats");
  plot.xAxis("SNR (dB)");
  normal.forEach((count, i) => {
    for (const [height, colour] of [
      [count + other[i], RED],
      [count, BLUE],
    ]) {
      const top = plot.y(height);
      plot.box(
        plot.left + (i * plot.width) / 40,
        top,
        plot.width / 40 - 1,
        plot.bottom - top,
        colour,
      );
    }
  });
  plot.line([data.min_snr_db, data.min_snr_db], plot.yLimits, INK, 1, [2, 2]);
  plot.text("All fits. The limit is dotted.", plot.left, 9, "left", INK);
  plot.text("normal", plot.right - 44, 9, "right", BLUE);
  plot.text("other", plot.right, 9, "right", RED);
}

function drawFits(goTo) {
  const canvases = panels("fits", 4, 190);
  const fitted = range(0, beatCount).filter((beat) => Number.isFinite(beats.snr_db[beat]));
  const isNormal = (beat) => ["ok", "low_snr"].includes(statusOf(beat));
  const held = fitted.filter((beat) => !Number.isNaN(beats.R_mu[beat]));
  const ranked = (held.some(isNormal) ? held.filter(isNormal) : held).sort(
    (a, b) => beats.snr_db[b] - beats.snr_db[a],
  );
  ["Best", "Median", "Worst"].forEach((name, i) => {
    const beat = ranked[Math.round((i * (ranked.length - 1)) / 2)];
    if (beat === undefined) return drawWindow(canvases[i], null, "", false);
    const where = `${fixed(beats.snr_db[beat], 1, "dB")}, at ${moment(sharedTime(beats.time_s[beat]), 1)}`;
    drawWindow(canvases[i], windowOf(beat), `${name}: ${where}`, false);
    canvases[i].onclick = () => goTo(beats.time_s[beat]);
  });
  drawHistogram(canvases[3], fitted, isNormal);
}

/** Return the times and the values of some beats, as medians of neighbours if there are many. */
function thinned(some, valueOf) {
  const size = Math.ceil(some.length / 1500);
  const groups = range(0, Math.ceil(some.length / size) || 0).map((i) =>
    some.slice(i * size, (i + 1) * size),
  );
  return [(beat) => beats.time_s[beat], valueOf].map((of) =>
    groups.map((own) => quantile(own.map(of), 0.5)),
  );
}

function drawTrends(goTo) {
  const canvases = panels("trends", TRENDS.length, 140);
  const ok = range(0, beatCount).filter((beat) => statusOf(beat) === "ok");
  TRENDS.forEach(([name, valueOf], i) => {
    const [plot, [times, values]] = [
      new Plot(canvases[i], [data.start_s, data.end_s]),
      thinned(ok, valueOf),
    ];
    plot.yAxis(limitsOf(values, 4), name);
    plot.timeAxis();
    plot.dots(times, values, BLUE);
    canvases[i].onclick = (event) => goTo(plot.under(event));
  });
}

function drawFigures(goTo) {
  drawWindow(byId("typical"), typical, `SNR ${fixed(data.typical.snr_db ?? NaN, 1, "dB")}`, true);
  byId("means").replaceChildren(...waveRows((name) => data.means[name] ?? NaN));
  drawFits(goTo);
  drawTrends(goTo);
}
