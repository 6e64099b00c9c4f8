// Moving through the recording, and choosing a beat.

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

function say(text) {
  byId("message").textContent = text;
}

const chosen = () => edits.near(view.cursor, 1e-3);
const chosenOrRemoved = () => chosen() ?? edits.near(view.cursor, data.reach_s, (b) => b.removal);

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
  view.cursor = edits.near(time, reach)?.time ?? clamp(time, data.start_s, data.end_s);
  if (view.anchored) view.span[1] = view.cursor;
  showBeat(chosenOrRemoved(), view.cursor);
  if (view.cursor < view.start || view.cursor > view.end) centre(view.cursor);
  else show();
}

function scrollToTrace() {
  for (const id of ["chosen", "trace"]) byId(id).scrollIntoView({ block: "nearest" });
}

function goTo(time, reach = 1) {
  if (view.end - view.start > 3 * OPENING_S) show(time, time + OPENING_S);
  centre(time);
  point(time, edits.near(time, data.reach_s, (beat) => beat.removal) ? data.reach_s : reach);
  scrollToTrace();
}

// In a notebook the page is a frame, and only an observer can tell if that is scrolled away.
let isFrameInSight = true;
if (window !== parent) {
  const note = (entries) => (isFrameInSight = entries.at(-1).intersectionRatio >= 0.5);
  new IntersectionObserver(note, { threshold: 0.5 }).observe(byId("trace"));
}

/** Whether some of a stretch of the trace is on the screen. If not, bring it there. */
function isInSight(start, end = start) {
  const { top, height } = byId("trace").getBoundingClientRect();
  const isOnScreen = isFrameInSight && top + height / 2 > 0 && top + height / 2 < innerHeight;
  const isInView = start <= view.end && end >= view.start;
  if (!isInView) centre(start);
  if (!isOnScreen) scrollToTrace();
  if (!isInView || !isOnScreen)
    say("Nothing was changed, because the place was out of sight. Here it is: try again.");
  return isInView && isOnScreen;
}

/** Go to the nearest beat on one side of the cursor that passes a test. */
function step(side, wanted, move) {
  const from = view.cursor + side * 1e-3;
  const found =
    side > 0
      ? edits.between(from, Infinity).find(wanted)
      : edits.between(-Infinity, from).findLast(wanted);
  if (found) move(found.time);
  else say(`There is no more ${side > 0 ? "after" : "before"} the cursor.`);
}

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

// The plain wheel is left to scroll the page. A pinch arrives as the wheel with Ctrl.
byId("trace").addEventListener(
  "wheel",
  (event) => {
    const [across, down] = [event.deltaX, event.deltaY].map(
      (delta) => delta * (event.deltaMode ? 30 : 1),
    );
    if (event.ctrlKey || event.metaKey) zoom(Math.exp(down / 300), trace.under(event));
    else if (event.shiftKey || Math.abs(across) > Math.abs(down)) pan((across || down) / trace.width);
    else return;
    event.preventDefault();
  },
  { passive: false },
);

byId("go").addEventListener("keydown", ({ key, target }) => {
  if (key !== "Enter") return;
  const seconds = target.value
    .replace(",", ".")
    .replace(/s\s*$/, "")
    .split(":")
    .reduce((sum, part) => 60 * sum + Number(part), 0);
  if (Number.isNaN(seconds)) return say("Give seconds, or minutes:seconds.");
  say("");
  byId("trace").focus({ preventScroll: true });
  goTo(ownTime(seconds));
});
