// The long tables: sorted and filtered in memory, and drawn a page at a time.
"use strict";
const PAGE = 25;

// As tables.Column.shown.
function format(value, { decimals, kind }) {
  if (value === null || decimals === null) return value ?? "";
  const step = Number(`1e-${decimals}`);
  if (kind && value < step) return `<${step.toFixed(decimals)}`;
  if (kind === "probability" && value > 1 - step) return `>${(1 - step).toFixed(decimals)}`;
  return value.toFixed(decimals);
}

function setUpTable(holder) {
  const part = (selector) => holder.querySelector(selector);
  const { columns, rows } = JSON.parse(part("script").textContent);
  const filled = [...columns.keys()].filter((k) => rows.some((row) => row[k] !== null));
  const isSearched = (k) => k === 0 || k >= columns.length || columns[k].decimals === null;
  let shown = rows;
  let first = 0;

  function draw() {
    const page = shown.slice(first, first + PAGE);
    part("tbody").replaceChildren();
    for (const row of page) {
      const line = part("tbody").insertRow();
      for (const k of filled) {
        let cell = line.insertCell();
        if (columns[k].decimals === null) {
          cell.className = "text";
          cell.title = row[k] ?? "";
        }
        if (k === 0) {
          cell = cell.appendChild(document.createElement("a"));
          cell.href = `#linkage-${row[0]}`;
        }
        cell.textContent = format(row[k], columns[k]);
      }
    }
    const [from, to, all] = [first + 1, first + page.length, shown.length].map((n) => n.toLocaleString("en"));
    part("span").textContent = page.length ? `${from} to ${to} of ${all}` : "There are none.";
    part(".previous").disabled = first === 0;
    part(".next").disabled = first + PAGE >= shown.length;
  }

  function filter() {
    const wanted = part("input").value.trim().toLowerCase();
    const matches = (row) =>
      row.some((value, k) => isSearched(k) && String(value ?? "").toLowerCase().includes(wanted));
    shown = wanted ? rows.filter(matches) : rows;
    first = 0;
    draw();
  }

  // A missing value comes last in either direction.
  function sort(heading, k) {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of part("thead tr").cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    rows.sort((a, b) => (a[k] === null) - (b[k] === null) || sign * ((a[k] > b[k]) - (a[k] < b[k])));
    filter();
  }

  function turn(pages) {
    first += pages * PAGE;
    draw();
  }

  for (const k of filled) {
    const heading = part("thead tr").appendChild(document.createElement("th"));
    const button = heading.appendChild(document.createElement("button"));
    if (columns[k].decimals === null) heading.className = "text";
    button.textContent = columns[k].heading;
    button.addEventListener("click", () => sort(heading, k));
  }
  part("input").addEventListener("input", filter);
  part(".previous").addEventListener("click", () => turn(-1));
  part(".next").addEventListener("click", () => turn(1));
  draw();
}

document.querySelectorAll(".long").forEach(setUpTable);
