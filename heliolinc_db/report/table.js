// The table of linkages: sorted and filtered in memory, and drawn a page at a time.
"use strict";
const PAGE = 50;
const element = (id) => document.getElementById(id);
const { columns, rows } = JSON.parse(element("data").textContent);
const isSearched = (k) => k === 0 || k >= columns.length || columns[k].decimals === null;
let shown = rows;
let first = 0;

function format(value, decimals) {
  if (value === null || decimals === null) return value ?? "";
  return decimals < 0 ? value.toExponential(1) : value.toFixed(decimals);
}

function draw() {
  const page = shown.slice(first, first + PAGE);
  element("rows").replaceChildren();
  for (const row of page) {
    const line = element("rows").insertRow();
    columns.forEach(({ decimals }, k) => {
      let holder = line.insertCell();
      if (decimals === null) holder.className = "text";
      if (k === 0 && element(`linkage-${row[0]}`)) {
        holder = holder.appendChild(document.createElement("a"));
        holder.href = `#linkage-${row[0]}`;
      }
      holder.textContent = format(row[k], decimals);
    });
  }
  const [from, to, all] = [first + 1, first + page.length, shown.length].map((n) => n.toLocaleString("en"));
  element("range").textContent = page.length ? `${from} to ${to} of ${all}` : "No linkages";
  element("previous").disabled = first === 0;
  element("next").disabled = first + PAGE >= shown.length;
}

function filter() {
  const wanted = element("filter").value.trim().toLowerCase();
  const matches = (row) =>
    row.some((value, k) => isSearched(k) && String(value ?? "").toLowerCase().includes(wanted));
  shown = wanted ? rows.filter(matches) : rows;
  first = 0;
  draw();
}

// A missing value comes last in either direction.
function sort(heading, k) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of element("headings").cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  rows.sort((a, b) => (a[k] === null) - (b[k] === null) || sign * ((a[k] > b[k]) - (a[k] < b[k])));
  filter();
}

function turn(pages) {
  first += pages * PAGE;
  draw();
}

columns.forEach((column, k) => {
  const heading = element("headings").appendChild(document.createElement("th"));
  const button = heading.appendChild(document.createElement("button"));
  if (column.decimals === null) heading.className = "text";
  button.textContent = column.heading;
  button.addEventListener("click", () => sort(heading, k));
});
element("filter").addEventListener("input", filter);
element("previous").addEventListener("click", () => turn(-1));
element("next").addEventListener("click", () => turn(1));
draw();
