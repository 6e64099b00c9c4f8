// The typical beat of every lead, on the grid of ECG paper, and the choice of a lead.

const [SQUARE_MS, SQUARE_UV, SQUARES_IN_LARGE] = [40, 100, 5];
const PANEL_HEIGHT = 170;

/** Rule a panel as ECG paper. Small squares are left out where they would run together. */
function drawPaper(plot) {
  const hasRoom = plot.y(0) - plot.y(SQUARE_UV) > 3;
  for (const [squares, colour] of [
    [1, "#fbe9e9"],
    [SQUARES_IN_LARGE, "#f0c4c4"],
  ].slice(hasRoom || !data.calibrated ? 0 : 1)) {
    for (const ms of multiples(...plot.xLimits, squares * SQUARE_MS))
      plot.box(plot.x(ms), plot.top, 0.7, plot.bottom - plot.top, colour);
    for (const uv of data.calibrated ? multiples(...plot.yLimits, squares * SQUARE_UV) : [0])
      plot.box(plot.left, plot.y(uv), plot.width, 0.7, colour);
  }
  byId("sheet-scale").textContent = data.calibrated
    ? "A large square is 200 ms by 0.5 mV."
    : "A large square is 200 ms wide. The voltages are uncalibrated.";
}

function drawPanel(plot, { name, reason, levels }) {
  const { time_ms, step, marks_ms } = data.sheet;
  drawPaper(plot);
  for (const [mark, ms] of Object.entries(marks_ms)) {
    if (ms !== null) plot.line([ms, ms], plot.yLimits, MARKED_WAVES[mark.split("_")[0]], 1, [4, 3]);
  }
  const voltages = levels.map((level) => (level ?? NaN) * step);
  plot.line(time_ms, voltages, reason ? GREY : INK, 1.4);
  if (name === data.name) plot.box(plot.left, plot.top, plot.width, 20, CHOSEN);
  plot.text(name, plot.left + 5, plot.top + 11, "left", INK);
  if (reason) plot.text("not used", plot.right - 5, plot.top + 11, "right", RED);
}

/** Draw all leads at one scale, and return the name of the lead under a pointer. */
function drawSheet(canvas) {
  const { rows, time_ms, step } = data.sheet;
  const usable = rows.flat().filter((panel) => !panel.reason);
  const levels = (usable.length ? usable : rows.flat()).flatMap((panel) => panel.levels);
  canvas.style.height = `${rows.length * PANEL_HEIGHT}px`;
  const plot = new Plot(canvas, [time_ms[0], time_ms.at(-1)]);
  plot.yLimits = limitsOf(levels, 1).map((level) => level * step);
  const width = plot.size[0] / Math.max(rows[0].length, 3);
  rows.forEach((row, i) => {
    row.forEach((panel, k) => {
      Object.assign(plot, { left: k * width, right: (k + 1) * width - 6 });
      Object.assign(plot, { top: i * PANEL_HEIGHT, bottom: (i + 1) * PANEL_HEIGHT - 6 });
      drawPanel(plot, panel);
    });
  });
  return (event) =>
    rows[Math.floor(event.offsetY / PANEL_HEIGHT)]?.[Math.floor(event.offsetX / width)]?.name;
}

function showLeads(chooseLead) {
  byId("leads").hidden = byId("lead-choice").hidden = false;
  const names = data.leads.map((lead) => lead.name);
  const leadUnder = drawSheet(byId("sheet"));
  byId("sheet").onclick = (event) =>
    names.includes(leadUnder(event)) && chooseLead(leadUnder(event));
  const options = names.map((name) => new Option(name, name, false, name === data.name));
  byId("lead").replaceChildren(...options);
  byId("lead").onchange = ({ target }) => chooseLead(target.value);
  const notes = data.notes.map((note) => element("p", note, { className: "note" }));
  byId("lead-notes").replaceChildren(...notes);
  for (const heading of document.querySelectorAll(".of-lead"))
    heading.textContent = `, in lead ${data.name}`;
  byId("lead-name").textContent = `, all leads, showing ${data.name}`;
}
