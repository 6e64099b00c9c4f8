// Sort the table by a click on a heading. Empty cells go last, whichever way it is sorted.

const table = document.getElementById("recordings");
const headings = [...table.tHead.rows[0].cells];
const asText = new Intl.Collator(undefined, { numeric: true }).compare;

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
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

for (const heading of headings) heading.addEventListener("click", () => sortBy(heading));
