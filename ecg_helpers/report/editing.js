// Making, listing, undoing, saving and restoring edits.

const SHORTEST_SPAN_S = 0.01;
const NOTHING_LEFT = "Nothing was changed, because no beat would be left to fit.";
let offered = []; // earlier drafts that are neither restored nor discarded
let hasDraft = true;

const rounded = (seconds) => +seconds.toFixed(4);
const placeOf = (edit) => (edit.end_s === null ? leadTime(edit.time_s) : ownTime(edit.time_s));
const whenIs = ({ time_s, end_s }) =>
  end_s === null ? moment(time_s) : `${clock(time_s, 3)} to ${moment(end_s)}`;
const described = (edit) => `“${edit.action}” at ${whenIs(edit)}`;

function editItem(edit) {
  const state = APPLIED.has(changeOf(edit)) ? " (applied)" : "";
  return element("li", [
    `${edit.action}${state} `,
    element("button", whenIs(edit), { onclick: () => goTo(placeOf(edit), data.reach_s) }),
    element("button", "take back", { className: "screen", onclick: () => takeBack(edit) }),
  ]);
}

function stateOfEdits() {
  const changes = edits.differences(edits.applied);
  if (!changes) return edits.rows.length ? "The results have all of them." : "There are none yet.";
  const takenBack = without(edits.applied, edits.rows).length;
  return [
    `The results lack ${numberOf(changes, "change")}`,
    takenBack ? `, of which ${takenBack} took back an applied edit` : "",
    edits.unsaved ? ". Save, and run again." : ". Run again with the saved file.",
    hasDraft ? "" : " The browser keeps no draft of this page, so save often.",
  ].join("");
}

function listEdits() {
  const list = byId("edit-list");
  const hasGrown = edits.rows.length > list.children.length;
  list.replaceChildren(...edits.rows.map(editItem));
  if (hasGrown) list.scrollTop = list.scrollHeight;
  byId("edits-title").textContent = `Edits (${edits.rows.length})`;
  byId("edits-state").textContent = stateOfEdits();
  byId("undo").disabled = !edits.history.length;
  byId("save").classList.toggle("unsaved", edits.unsaved);
}

function refresh() {
  const left = edits.state.all.filter(isFlagged).length;
  const inLead = data.sheet ? ` in lead ${data.name}` : "";
  byId("to-review").textContent =
    `${numberOf(left, "beat")} ${left === 1 ? "is" : "are"} left to review${inLead}.`;
  overview = drawOverview(edits);
  listEdits();
  showLegend(edits);
  point(view.cursor);
}

function afterChange(message) {
  hasDraft = keepDraft(edits);
  refresh();
  say(message);
}

/** Say what the beat at the cursor now is, if that is not simply what was asked for. */
function outcome(asked) {
  const beat = chosenOrRemoved();
  return !beat || statusText(beat) === asked ? "" : ` The beat is ${statusText(beat)}.`;
}

function make(edit, message, asked) {
  const step = { what: described(edit), edit };
  if (!edits.change([...edits.rows, edit], step)) return say(NOTHING_LEFT);
  afterChange(message + (asked ? outcome(asked) : ""));
}

function label(action) {
  if (!isInSight(view.cursor)) return;
  const beat = chosenOrRemoved();
  if (!beat) return say("Click a beat first.");
  if (beat.removal) return say("This beat is removed. To have it again, take that edit back.");
  const when = moment(beat.shared);
  if (beat.label?.action === action) return say(`You have called the beat at ${when} ${action}.`);
  const edit = { time_s: rounded(beat.placed), action, end_s: null };
  if (action === "remove") make(edit, `Removed the beat at ${when}.`);
  else make(edit, `Called the beat at ${when} ${action}.`, action);
}

/** Add a beat on the peak by the cursor that points as the other beats' do. */
function add() {
  if (!isInSight(view.cursor)) return;
  const sign = Math.sign(typical.signal[WINDOW_TIME.findIndex((x) => x > -1e-6)]) || 1;
  const reach = Math.min(SNAP_S, (12 * (view.end - view.start)) / trace.width);
  const near = range(
    Math.floor(sampleAt(view.cursor - reach)),
    Math.ceil(sampleAt(view.cursor + reach)) + 1,
  );
  const [peak] = near
    .filter((i) => Number.isFinite(sample(i)))
    .sort((a, b) => sign * (sample(b) - sample(a)));
  const time = timeOf(peak);
  const margin = data.reach_s + 1e-3;
  const outside = [
    [-Infinity, data.start_s + Math.abs(data.r_offset_s)],
    [data.end_s - Math.abs(data.r_offset_s), Infinity],
  ];
  const isBarred = ([from, to]) => from - margin <= time && time <= to + margin;
  if (peak === undefined || [...skippedSpans(edits), ...outside].some(isBarred))
    return say("No beat can be added at an end, or where the signal is skipped or not held.");
  const edit = { time_s: rounded(sharedTime(time)), action: "add", end_s: null };
  if (nearest(edits.state.all, "placed", edit.time_s, margin))
    return say("There is a beat here already.");
  view.cursor = time;
  make(edit, `Added a beat at ${moment(edit.time_s)}.`, "added");
}

function exclude() {
  if (!view.span) {
    if (!isInSight(view.cursor)) return;
    Object.assign(view, { span: [view.cursor, view.cursor], anchored: true });
    return say("Now click the other end, and press X again. Esc cancels.");
  }
  const [start, end] = view.span.toSorted((a, b) => a - b);
  if (end - start < SHORTEST_SPAN_S) return say("Click the other end first.");
  if (!isInSight(start, end)) return;
  Object.assign(view, { span: null, anchored: false });
  // The span takes in the beats that it ends on, at their time in this lead and at the shared one.
  const first = Math.min(fileTime(start), sharedTime(start)) - 1e-3;
  const last = Math.max(fileTime(end), sharedTime(end)) + 1e-3;
  const edit = {
    time_s: rounded(Math.max(first, fileTime(data.start_s) + 1e-4)),
    action: "exclude",
    end_s: rounded(Math.min(last, fileTime(data.end_s) - 1e-4)),
  };
  make(edit, `Excluded ${whenIs(edit)}.`);
}

/** Take an edit back, with the later ones that needed it, and show the place. */
function takeBack(edit) {
  const others = edits.rows.filter((other) => other !== edit);
  const step = { what: `taking back ${described(edit)}`, edit };
  if (!edits.change(others, step)) return say(NOTHING_LEFT);
  const needing = others.length - edits.rows.length;
  const also = needing ? `, and ${numberOf(needing, "edit")} that needed it` : "";
  goTo(placeOf(edit), data.reach_s);
  afterChange(`Took back ${described(edit)}${also}.${edit.end_s === null ? outcome() : ""}`);
}

function undo() {
  const step = edits.undo();
  if (!step) return say("There is nothing to undo.");
  if (step.edit) goTo(placeOf(step.edit), data.reach_s);
  else scrollToTrace();
  afterChange(`Undid ${step.what}.${step.edit?.end_s === null ? outcome() : ""}`);
}

function save() {
  const name = download(edits);
  const lacking = offered.length ? " It lacks the draft above, which is not restored." : "";
  afterChange(`Sent ${name} to the browser's downloads. Check that it is there.${lacking}`);
}

/** Add the edits of files or drafts to the present ones, and say how that went. */
function takeIn(sources, what) {
  const before = edits.rows;
  const rows = sources.reduce(merged, before);
  if (!edits.change(rows, { what })) return NOTHING_LEFT;
  for (const source of sources) edits.noteWritten([...source.edits, ...source.takenBack]);
  const refused = without(edits.state.refused, [...edits.state.landed.keys()]);
  const changes = edits.differences(before);
  if (!changes) edits.history.pop();
  const made = `${what[0].toUpperCase()}${what.slice(1)} made ${numberOf(changes, "change")}.`;
  if (!refused.length) return made;
  const [first] = refused;
  const why = first.action === "add" ? "a beat or a skipped span is there" : "no beat is there";
  return `${made} Left out ${numberOf(refused.length, "edit")}, first ${described(first)}, because ${why}.`;
}

async function loadFiles(files) {
  const names = [...files].map((file) => file.name).join(", ");
  try {
    const found = await readFiles(files);
    const takenBack = edits.takenBack;
    const message = [takeIn([found], `loading ${names}`)];
    edits.safe.add(signatureOf(replay(merged(edits.applied, found)).edits));
    const returned = without(takenBack, edits.takenBack).length;
    if (returned)
      message.push(`That brings back ${numberOf(returned, "edit")} that you took back; U undoes it.`);
    if (found.otherRows)
      message.push(`Passed by ${numberOf(found.otherRows, "row")} for other files, leads or segments.`);
    offerDrafts(offered);
    afterChange(message.join(" "));
  } catch (error) {
    say(`Nothing was loaded. ${error.message}`);
  }
}

/** Offer the drafts that would change something. Of the others, remember what they took back. */
function offerDrafts(drafts) {
  const changes = edits.differences(drafts.reduce(merged, edits.rows));
  offered = changes ? drafts : [];
  byId("draft").hidden = !changes;
  if (changes) {
    const keptAt = new Date(drafts.at(-1).keptAt).toLocaleString();
    byId("draft-text").textContent =
      `This browser holds a draft of ${keptAt}, with ${numberOf(changes, "change")} that this page does not have.`;
  }
  if (changes || !drafts.length) return;
  for (const { takenBack } of drafts) edits.noteWritten(takenBack);
  if (keepDraft(edits)) forgetDrafts(drafts);
}

function restoreDrafts() {
  const message = takeIn(offered, "restoring the draft");
  if (message === NOTHING_LEFT) return say(message);
  edits.history = []; // or one Undo too many would lose the whole draft
  afterChange(message);
  if (hasDraft) forgetDrafts(offered);
  offerDrafts([]);
}

function discardDrafts() {
  if (!confirm("Delete the draft? Files that you saved stay as they are.")) return;
  forgetDrafts(offered);
  offerDrafts([]);
}
