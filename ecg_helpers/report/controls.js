// The mouse, the keys and the buttons.

const [OPENING_S, SHORTEST_S, SNAP_S] = [10, 0.5, 0.04];
await useLead(data.main_lead);
const edits = new Edits();
const view = {
  start: data.start_s,
  end: data.start_s + OPENING_S,
  cursor: data.start_s,
  span: null,
};
let overview, trace;

const say = (text) => (byId("message").textContent = text);
const chosen = () => edits.near(view.cursor, 1e-3);

function show(start = view.start, end = view.end) {
  const length = clamp(end - start, SHORTEST_S, data.end_s - data.start_s);
  view.start = clamp(start, data.start_s, data.end_s - length);
  view.end = view.start + length;
  trace = drawTrace(view, edits);
  overview.show(view);
  byId("shown").textContent = [view.start, view.end]
    .map((time) => clock(fileTime(time), 1))
    .join(" to ");
}

const centre = (time) =>
  show(time - (view.end - view.start) / 2, time + (view.end - view.start) / 2);
const pan = (share) => centre((view.start + view.end) / 2 + share * (view.end - view.start));

function zoom(factor, about = view.cursor) {
  if (about < view.start || about > view.end) about = (view.start + view.end) / 2;
  factor = Math.max(factor, SHORTEST_S / (view.end - view.start));
  show(about + factor * (view.start - about), about + factor * (view.end - about));
}

/** Put the cursor at a time, or on a beat that is within reach of it. */
function point(time, reach = 1e-3) {
  const target = edits.near(time, reach);
  view.cursor = target?.time ?? clamp(time, data.start_s, data.end_s);
  if (view.anchored) view.span[1] = view.cursor;
  if (target?.beat !== undefined) showBeat(target.beat, target.label);
  if (view.cursor < view.start || view.cursor > view.end) centre(view.cursor);
  else show();
}

function goTo(time) {
  if (view.end - view.start > 3 * OPENING_S) show(time, time + OPENING_S);
  centre(time);
  point(time, 1);
  byId("trace").scrollIntoView({ block: "nearest" });
}

/** Go to the nearest beat on one side of the cursor that passes a test. */
function step(side, wanted, move) {
  for (let reach = 10; reach < 20 * (data.end_s - data.start_s) + 20; reach *= 10) {
    const limits = [view.cursor + side * 1e-3, view.cursor + side * reach].sort((a, b) => a - b);
    const found = edits
      .between(...limits)
      .filter(wanted)
      .at(side > 0 ? 0 : -1);
    if (found) return move(found.time);
  }
  say(`There is no more ${side > 0 ? "after" : "before"} the cursor.`);
}

const isDoubtful = ({ label, edited }) => data.doubtful.includes(label) && !edited;

function listEdits() {
  const withdrawn = data.edits.length - edits.rows.filter((edit) => edit.applied).length;
  const items = edits.rows.map((edit) => {
    const when = `${edit.time_s.toFixed(3)}${edit.end_s === null ? "" : ` to ${edit.end_s.toFixed(3)}`} s`;
    const takeBack = () => (edits.withdraw(edit), refresh());
    return element("li", [
      `${edit.action}${edit.applied ? " (applied)" : ""} `,
      element("button", when, { onclick: () => goTo(leadTime(edit.time_s)) }),
      element("button", "take back", { className: "screen", onclick: takeBack }),
    ]);
  });
  if (withdrawn)
    items.push(element("div", `${withdrawn} taken back, which the next run will show.`));
  byId("edit-list").replaceChildren(...items);
  byId("edits").hidden = !items.length;
  byId("undo").disabled = !edits.history.length;
  byId("save").classList.toggle("unsaved", edits.unsaved);
}

function refresh() {
  overview = drawOverview(edits);
  listEdits();
  showLegend(edits);
  point(view.cursor);
}

function make(action, time, end) {
  edits.make(action, time, end);
  refresh();
  say(`${action} at ${edits.rows.at(-1).time_s.toFixed(3)} s`);
}

function label(action) {
  if (chosen()) make(action, chosen().time);
  else say("Click a beat first.");
}

/** Add a beat on the peak by the cursor that points as the other beats' do. */
function add() {
  const sign = Math.sign(typical.signal[WINDOW_TIME.findIndex((x) => x > -1e-6)]) || 1;
  const reach = Math.min(SNAP_S, (12 * (view.end - view.start)) / trace.width);
  const near = range(
    Math.ceil(sampleAt(view.cursor - reach)),
    Math.floor(sampleAt(view.cursor + reach)) + 1,
  );
  const [peak] = near
    .filter((i) => Number.isFinite(sample(i)))
    .sort((a, b) => sign * (sample(b) - sample(a)));
  const [time, margin] = [timeOf(peak), data.reach_s + 1e-3];
  if (
    peak === undefined ||
    skippedSpans(edits).some(([from, to]) => from - margin <= time && time <= to + margin)
  ) {
    return say(
      "No beat can be added in a stretch that was skipped, or that the page does not hold.",
    );
  }
  if (edits.near(time, margin)) return say("There is a beat here already.");
  view.cursor = time;
  make("add", time);
}

function exclude() {
  if (!view.span) {
    Object.assign(view, { span: [view.cursor, view.cursor], anchored: true });
    return say("Now click the other end, and press X again. Esc cancels.");
  }
  const [start, end] = view.span.sort((a, b) => a - b);
  if (end - start < 0.01) return say("Click the other end first.");
  Object.assign(view, { span: null, anchored: false });
  make("exclude", start - 1e-3, end + 1e-3); // so that it takes in the beats that it ends on
}

/** Show another lead, at the same time and with the same edits. */
async function chooseLead(name) {
  const cursor = sharedTime(view.cursor);
  await useLead(name);
  view.cursor = leadTime(cursor);
  edits.use(edits.rows);
  drawAll();
}

function nextLead() {
  const names = data.leads.map((lead) => lead.name);
  chooseLead(names[(names.indexOf(data.name) + 1) % names.length]);
}

const BUTTONS = {
  "previous-doubt": () => step(-1, isDoubtful, goTo),
  "next-doubt": () => step(1, isDoubtful, goTo),
  "zoom-in": () => zoom(0.5),
  "zoom-out": () => zoom(2),
  add,
  exclude,
  ...Object.fromEntries(
    ["remove", "ok", "ectopic", "artefact"].map((action) => [action, () => label(action)]),
  ),
  undo: () => (edits.undo(), refresh()),
  save: () => (edits.save(), listEdits(), say("Saved to the browser's downloads.")),
};
const KEYS = {
  ArrowLeft: () => pan(-0.25),
  ArrowRight: () => pan(0.25),
  ",": () => step(-1, isThere, point),
  ".": () => step(1, isThere, point),
  l: nextLead,
  Escape: () => (Object.assign(view, { span: null, anchored: false }), show()),
};
for (const [id, action] of Object.entries(BUTTONS)) {
  byId(id).addEventListener("click", () => (say(""), action()));
  for (const key of byId(id).dataset.keys.split(" ")) KEYS[key] = action;
}

addEventListener("keydown", (event) => {
  const key = event.key.length > 1 ? event.key : event.key.toLowerCase();
  const action =
    event.ctrlKey || event.metaKey ? { z: BUTTONS.undo, s: BUTTONS.save }[key] : KEYS[key];
  if (!action || event.altKey || event.target === byId("go")) return;
  event.preventDefault();
  say("");
  action();
});

byId("go").addEventListener("keydown", ({ key, target }) => {
  if (key !== "Enter") return;
  const seconds = target.value
    .replace(",", ".")
    .split(":")
    .reduce((sum, part) => 60 * sum + Number(part), 0);
  if (Number.isNaN(seconds)) return say("Give seconds, or minutes:seconds.");
  byId("trace").focus();
  goTo(ownTime(seconds));
});

/** Follow a press on a canvas. `begin` returns what to do as it moves, and if it ends unmoved. */
function onPress(canvas, begin) {
  canvas.addEventListener("pointerdown", (first) => {
    if (first.button) return;
    const { drag, click } = begin(first);
    let moved = false;
    canvas.setPointerCapture(first.pointerId);
    canvas.onpointermove = (event) =>
      (moved ||= Math.abs(event.clientX - first.clientX) > 3) && drag(event);
    canvas.onpointerup = () => moved || click();
    canvas.onlostpointercapture = () => (canvas.onpointermove = canvas.onpointerup = null);
  });
}

onPress(byId("overview"), (first) => ({
  drag: (event) => centre(overview.under(event)),
  click: () => goTo(overview.under(first)),
}));

onPress(byId("trace"), (first) => {
  const [time, { start, end }, grabbed] = [trace.under(first), view, trace];
  const within = (own) => clamp(own, data.start_s, data.end_s);
  const slide = (event) => show(...[start, end].map((edge) => edge + time - grabbed.under(event)));
  const select = (event) => {
    Object.assign(view, { span: [time, trace.under(event)].map(within), anchored: false });
    show();
  };
  const reach = Math.max(data.reach_s + SNAP_S, (6 * (end - start)) / trace.width);
  return { drag: first.shiftKey ? select : slide, click: () => (say(""), point(time, reach)) };
});

byId("trace").addEventListener(
  "wheel",
  (event) => {
    event.preventDefault();
    const [across, down] = [event.deltaX, event.deltaY].map(
      (delta) => delta * (event.deltaMode ? 30 : 1),
    );
    if (event.shiftKey || Math.abs(across) > Math.abs(down)) pan((across || down) / trace.width);
    else zoom(Math.exp(down / 400), trace.under(event));
  },
  { passive: false },
);

function drawAll() {
  byId("held").textContent = data.held;
  if (data.sheet) showLeads(chooseLead);
  drawFigures(goTo);
  refresh();
}

for (const id of ["show-fit", "show-marks"]) byId(id).addEventListener("change", () => show());
addEventListener("resize", drawAll);
addEventListener("beforeunload", (event) => edits.unsaved && event.preventDefault());

// Open on the first fitted beat that the page holds.
const opening = Math.max(beats.R_mu.findIndex(Number.isFinite), 0);
view.cursor = beats.time_s[opening];
drawAll();
document.body.dataset.ready = "true";
