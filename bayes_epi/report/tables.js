// Lets a reader sort and filter each long table. Without scripts, the table is still whole.
function sortKey(text) {
  if (/^\d{4}-\d\d-\d\d/.test(text)) return text;
  const found = text.replaceAll(",", "").match(/^(under |over )?(-?\d+\.?\d*(?:e[-+]?\d+)?)/);
  if (!found) return text;
  return Number(found[2]) + (found[1] ? (found[1] === "over " ? 1e-9 : -1e-9) : 0);
}

function compare(a, b) {
  if (typeof a !== typeof b) return typeof a === "number" ? -1 : 1;
  return typeof a === "number" ? a - b : a.localeCompare(b, undefined, { numeric: true });
}

function folded(text) {
  return text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().replaceAll("\u0131", "i");
}

for (const table of document.querySelectorAll("table.sorts")) {
  const body = table.tBodies[0], rows = [...body.rows], heads = [...table.tHead.rows[0].cells];
  heads.forEach((head, column) => {
    const button = document.createElement("button");
    button.append(...head.childNodes);
    head.append(button);
    button.addEventListener("click", () => {
      const sign = head.ariaSort === "ascending" ? -1 : 1;
      for (const other of heads) other.ariaSort = null;
      head.ariaSort = sign > 0 ? "ascending" : "descending";
      const keyed = rows.map(row => [sortKey(row.cells[column].textContent), row]);
      // Empty cells go last, whichever way the column is sorted.
      keyed.sort(([a], [b]) => (a === "") - (b === "") || sign * compare(a, b));
      body.append(...keyed.map(([, row]) => row));
    });
  });
  const bar = document.createElement("p"), box = document.createElement("input"), count = document.createElement("output");
  box.type = "search";
  box.placeholder = box.ariaLabel = "Filter the rows";
  const filter = () => {
    const words = folded(box.value).split(/\s+/);
    for (const row of rows) {
      const text = folded([...row.cells].map(cell => cell.textContent).join(" "));
      row.hidden = !words.every(word => text.includes(word));
    }
    count.value = `${rows.filter(row => !row.hidden).length} of ${rows.length} rows. Select a heading to sort.`;
  };
  box.addEventListener("input", filter);
  filter();
  bar.className = "filter";
  bar.append(box, count);
  table.parentElement.before(bar);
}
