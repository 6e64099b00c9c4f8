// Sort the table by a click on a heading. Empty cells go last, whichever way it is sorted.

const table = document.getElementById("recordings");
const headings = [...table.tHead.rows[0].cells];
const asText = new Intl.Collator(undefined, { numeric: true }).compare;
const SORT_KEY = `ecg-helpers sort ${location.pathname}`;
const sorts = []; // each heading and direction so far, since the earlier ones order the ties

function sortBy(name, sign) {
  const heading = headings.find((own) => own.textContent === name);
  if (!heading) return;
  sorts.push([name, sign]);
  const rows = [...table.tBodies[0].rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    return { row, key: cell.dataset.key ?? cell.textContent.trim() };
  });
  const numeric = rows.every(({ key }) => Number.isFinite(Number(key)));
  const compare = numeric ? (a, b) => a - b : asText;
  rows.sort((a, b) => !a.key - !b.key || sign * compare(a.key, b.key));
  for (const { row } of rows) table.tBodies[0].append(row);
  for (const other of headings) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

/** Use the tab's storage, which outlasts a visit to a report, unless the browser forbids it. */
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

for (const heading of headings) {
  heading.addEventListener("click", () => {
    sortBy(heading.textContent, heading.getAttribute("aria-sort") === "ascending" ? -1 : 1);
    withStorage((storage) => storage.setItem(SORT_KEY, JSON.stringify(sorts)));
  });
}

function restoreOrder() {
  const saved = withStorage((storage) => JSON.parse(storage.getItem(SORT_KEY))) ?? [];
  if (!sorts.length) for (const sort of saved) sortBy(...sort);
}

// Chromium may give a local file an empty storage, for good, if it is asked for too early.
addEventListener("load", () => requestAnimationFrame(() => setTimeout(restoreOrder)));
