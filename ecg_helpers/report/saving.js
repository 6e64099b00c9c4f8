// Edits outside the page: in a file, and as a draft in the browser.

const LABELS = byId("labels").dataset;
const HEADER = "time_s,action,end_s,file,channel,saved_at,carried_over";
const ACTIONS = ["add", "remove", "ok", "ectopic", "artefact", "exclude"];
const UNDO = "undo_"; // before an action, it takes that edit back

function csvCell(value) {
  const text = String(value ?? "");
  const inert = /^\s*[=+\-@]/.test(text) && isNaN(text) ? `'${text}` : text; // or a spreadsheet would run it
  return /[",;\t\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

/** Hand the edits to the browser as a download, and return the file's name. */
function download(edits) {
  const now = new Date();
  const takenBack = edits.takenBack.map((edit) => ({ ...edit, action: UNDO + edit.action }));
  const lines = [...edits.rows, ...takenBack].map((edit) => {
    const carriedOver = edits.carriedOver.has(changeOf(edit)) ? "yes" : "";
    const source = [LABELS.file, data.channel, now.toISOString(), carriedOver];
    return [edit.time_s, edit.action, edit.end_s, ...source].map(csvCell).join();
  });
  // The byte order mark tells a spreadsheet how to read the file's name.
  const mark = /[^ -~]/.test(LABELS.file + data.channel) ? "\ufeff" : "";
  const text = [mark + HEADER, ...lines, ""].join("\n");
  const recording = LABELS.folder || LABELS.file.replace(/^.*[/\\]|\.[^./\\]*$/g, "");
  const local = new Date(now - 60_000 * now.getTimezoneOffset()).toISOString();
  const stamp = local.slice(0, 19).replace("T", "_").replaceAll(":", "");
  const name = `${recording.replace(/[^\p{L}\p{N}._-]+/gu, "_")}_edits_${stamp}.csv`;
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  element("a", [], { href, download: name }).click();
  edits.noteWritten(edits.rows);
  edits.lastSaved = signatureOf(edits.rows);
  return name;
}

/** Split a table into rows of cells, with whichever delimiter stands beside its `action`. */
function splitTable(text) {
  const header = text.match(/^.*\baction\b.*$/im)?.[0] ?? "";
  const delimiter = [..."\t;,|"].find((mark) => header.includes(mark)) ?? ",";
  const cell = new RegExp(` *(?:"((?:[^"]|"")*)" *|([^${delimiter}\\n]*))([${delimiter}\\n]|$)`, "g");
  const rows = [[]];
  for (const [, quoted, plain, end] of text.replace(/\r\n?/g, "\n").matchAll(cell)) {
    const value = (quoted?.replaceAll('""', '"') ?? plain).trim();
    rows.at(-1).push(value.replace(/^'(?=\s*[=+\-@])/, ""));
    if (end === "\n") rows.push([]);
  }
  return rows;
}

/** Read the rows of a file of edits. An error names the file, and the row if one is at fault. */
async function readRows(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
  const rows = splitTable(new TextDecoder(encoding).decode(bytes));
  const folded = (cells) => cells.map((cell) => cell.toLowerCase().replace(/[\s_.()[\]-]/g, ""));
  const isHeader = (cells) => ["times", "action"].every((name) => folded(cells).includes(name));
  const first = rows.findIndex(isHeader);
  if (first < 0)
    throw new Error(`${file.name} lacks the columns time_s and action; choose a CSV file of edits.`);
  const names = folded(rows[first]);
  return rows.flatMap((cells, i) => {
    if (i <= first || !cells.some(Boolean) || isHeader(cells) || cells[0].startsWith("# ")) return [];
    const cell = (name) => cells[names.indexOf(name)] ?? "";
    const seconds = (name) => Number(cell(name).replace(",", ".") || NaN);
    const written = cell("action").toLowerCase().replace("artifact", "artefact");
    const action = written.replace(UNDO, "");
    const edit = { time_s: seconds("times"), action, end_s: null };
    if (action === "exclude") edit.end_s = seconds("ends");
    const isTimed = Number.isFinite(edit.time_s) && (edit.end_s ?? Infinity) > edit.time_s;
    if (!ACTIONS.includes(action) || !isTimed || cells.slice(names.length).some(Boolean))
      throw new Error(`${file.name}, row ${i + 1}, is not an edit; correct its action and times.`);
    const hasZone = /:.*(Z|[+-][\d:]+)$/.test(cell("savedat"));
    const wasMade = cell("carriedover").toLowerCase() !== "yes";
    const savedAt = (hasZone && wasMade && Date.parse(cell("savedat"))) || 0;
    const [recording, channel] = ["file", "channel"].map(cell);
    return { edit, isUndo: action !== written, file: recording, channel, savedAt };
  });
}

/** Whether a row is for this page's file, lead and segment. */
function isForThisPage({ edit, file, channel }) {
  const asPath = (name) => `/${name.replaceAll("\\", "/").replace(/^(\.*\/)+|\.(hea|dat)$/g, "")}`;
  const [given, own] = [file, LABELS.file].map(asPath);
  const endsAlike = [own, own.replace(/\.[^./]*$/, "")].some((path) => path.endsWith(given));
  const leads = ["", "all", data.channel, data.name ?? ""].map((name) => name.toLowerCase());
  return (
    (!file || endsAlike || given.endsWith(own)) &&
    (data.sheet || leads.includes(channel.toLowerCase())) &&
    (edit.end_s ?? edit.time_s) > fileTime(data.start_s) &&
    edit.time_s < fileTime(data.end_s)
  );
}

/** Return the edits that some files hold for this page, and how many of their rows are not for it. */
async function readFiles(files) {
  const inOrder = [...files].sort((a, b) => a.lastModified - b.lastModified);
  const rows = (await Promise.all(inOrder.map(readRows))).flat();
  const own = rows.filter(isForThisPage);
  const undone = own.filter((row) => row.isUndo).sort((a, b) => a.savedAt - b.savedAt);
  const undoneAt = new Map(undone.map(({ edit, savedAt }) => [changeOf(edit), savedAt]));
  const counts = ({ edit, savedAt }) => !(undoneAt.get(changeOf(edit)) >= savedAt);
  const edits = own.filter(counts).map(({ edit }) => edit);
  const takenBack = without(undone.map(({ edit }) => edit), edits);
  return { edits, takenBack, otherRows: rows.length - own.length };
}

// Each visit to a page keeps a draft of its own, so that neither a second tab nor new work can
// write over a draft that has not been restored yet. The keys sort by age.
const DRAFT_PREFIX = `ecg-helpers draft ${data.identity} `;
const OWN_DRAFT = `${DRAFT_PREFIX}${Date.now()} ${Math.random()}`;

/** Keep what the last run lacks, and return whether the browser allowed that. */
function keepDraft(edits) {
  const draft = { edits: edits.rows, takenBack: edits.takenBack, keptAt: Date.now() };
  if (!edits.differences(edits.applied)) draft.edits = [];
  try {
    if (!draft.edits.length && !draft.takenBack.length) localStorage.removeItem(OWN_DRAFT);
    else localStorage.setItem(OWN_DRAFT, JSON.stringify(draft));
    return true;
  } catch {
    return false;
  }
}

function earlierDrafts() {
  try {
    const keys = Object.keys(localStorage).filter((key) => key.startsWith(DRAFT_PREFIX));
    return keys.sort().map((key) => ({ key, ...JSON.parse(localStorage.getItem(key)) }));
  } catch {
    return [];
  }
}

function forgetDrafts(drafts) {
  for (const { key } of drafts) localStorage.removeItem(key);
}
