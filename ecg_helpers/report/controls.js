// The keys and the buttons, and the drawing of the whole page.

function drawAll() {
  byId("held").textContent = data.held;
  if (data.sheet) showLeads(chooseLead);
  drawFigures(goTo);
  refresh();
}

/** Show another lead, at the same time and with the same edits. */
async function chooseLead(name) {
  const cursor = sharedTime(view.cursor);
  await useLead(name);
  view.cursor = leadTime(cursor);
  edits.useLead();
  drawAll();
  scrollToTrace();
}

function nextLead() {
  const names = data.leads.map((lead) => lead.name);
  chooseLead(names[(names.indexOf(data.name) + 1) % names.length]);
}

const BUTTONS = {
  "previous-flagged": () => step(-1, isFlagged, goTo),
  "next-flagged": () => step(1, isFlagged, goTo),
  "zoom-in": () => zoom(0.5),
  "zoom-out": () => zoom(2),
  add,
  exclude,
  ...Object.fromEntries(
    ["remove", "ok", "ectopic", "artefact"].map((action) => [action, () => label(action)]),
  ),
  undo,
  save,
  load: () => byId("files").click(),
  restore: restoreDrafts,
  discard: discardDrafts,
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
  for (const key of byId(id).dataset.keys?.split(" ") ?? []) KEYS[key] = action;
}

addEventListener("keydown", (event) => {
  const key = event.key.length > 1 ? event.key : event.key.toLowerCase();
  const action = event.ctrlKey || event.metaKey ? { z: undo, s: save }[key] : KEYS[key];
  if (!action || event.altKey || event.target === byId("go")) return;
  event.preventDefault();
  say("");
  action();
});

byId("files").addEventListener("change", async ({ target }) => {
  if (target.files.length) await loadFiles(target.files);
  target.value = ""; // or the same file could not be chosen again
});
for (const id of ["show-fit", "show-marks"]) byId(id).addEventListener("change", () => show());
addEventListener("beforeunload", (event) => edits.atRisk && event.preventDefault());

// For print, the figures are drawn again at the paper's width, or their text would shrink with them.
for (const type of ["beforeprint", "afterprint"]) {
  addEventListener(type, () => {
    document.body.classList.toggle("printing", type === "beforeprint");
    drawAll();
  });
}

// A page that was copied elsewhere, or that is shown in a notebook, has no index beside it.
const folders = location.pathname.split("/").slice(-3, -1).map(decodeURIComponent);
byId("index").hidden = folders.at(-1) !== LABELS.folder;
byId("outdated").hidden = !folders.includes("outdated");
if (data.is_segment) {
  const [start, end] = [data.start_s, data.end_s].map(fileTime);
  byId("limits").textContent = `, ${clock(start, 1)} to ${moment(end, 1)}`;
}
document.title = document.querySelector("h1").textContent;

// Open on the first fitted beat that the page holds.
view.cursor = beats.time_s[Math.max(beats.R_mu.findIndex(Number.isFinite), 0)];
offerDrafts(earlierDrafts());
drawAll();
onResize(byId("trace"), drawAll);
document.body.dataset.ready = "true";
