// The card that #linkage-ID or #tracklet-ID opens. cards.py packs them, and figures.py has the
// same three plots for `show --picture`.
const [BLUE, ORANGE, RED] = ["#3b82d6", "#e08a1e", "#e5484d"];
const [LEFT, TOP, WIDTH, HEIGHT, PLOT_WIDTH] = [66, 28, 286, 180, 366];
const dialog = document.querySelector("dialog");

function add(parent, tag, words = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = words;
  return child;
}

function mark(parent, tag, attributes, words = "") {
  const child = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = words;
  return child;
}

async function unpack(key) {
  const blocks = [...document.querySelectorAll("script[data-first]")];
  const holder = blocks.findLast((block) => Number(block.dataset.first) <= key);
  if (!holder) return null;
  const bytes = Uint8Array.from(atob(holder.textContent), (letter) => letter.charCodeAt(0));
  const unzipped = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const block = await new Response(unzipped).json();
  const place = block.keys.indexOf(key);
  if (place < 0) return null;
  const seen = [];
  const sums = { minutes: 0, ra: 0, dec: 0 };
  for (let k = 0; k < block.starts[place + 1]; k++) {
    for (const name in sums) sums[name] += block[name][k];
    if (k < block.starts[place]) continue;
    const hundredths = (name) => (block[name][k] ?? NaN) / 100;
    seen.push({
      mjd: sums.minutes / 1440,
      ra: sums.ra / 10 ** block.decimals[k],
      dec: sums.dec / 10 ** block.decimals[k],
      residuals: [hundredths("residual_ra_arcsec"), hundredths("residual_dec_arcsec")],
      errors: [hundredths("error_ra_arcsec"), hundredths("error_dec_arcsec")],
      mag: hundredths("mag"),
      predicted: hundredths("v_mag"),
      band: block.bands[block.band[k]],
      outlier: block.outlier[k],
    });
  }
  const [title, fields] = block.cards[place];
  return { title, fields, seen };
}

function extent(values) {
  const known = values.filter(Number.isFinite);
  return [known.reduce((a, b) => Math.min(a, b), Infinity), known.reduce((a, b) => Math.max(a, b), -Infinity)];
}

function ticks({ start, end, period }, most) {
  const [low, high] = extent([start, end]);
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10, 20].find((k) => k * power * most >= high - low);
  const found = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) {
    const value = period ? (((k * step) % period) + period) % period : k * step;
    found.push([k * step, String(Number(value.toFixed(9)))]);
  }
  return found;
}

// An axis has a label, a start at the left or the bottom, and an end. Returns the means to draw.
function plot(picture, title, key, x, y) {
  const left = picture.childElementCount * PLOT_WIDTH + LEFT;
  const frame = mark(picture, "g", { transform: `translate(${left} ${TOP})`, fill: "currentColor", "text-anchor": "middle" });
  const across = (value) => (WIDTH * (value - x.start)) / (x.end - x.start);
  const down = (value) => (HEIGHT * (y.end - value)) / (y.end - y.start);
  const grid = (d) => mark(frame, "path", { d, stroke: "currentColor", opacity: 0.14 });
  for (const [value, label] of ticks(x, 5)) {
    grid(`M${across(value)} 0v${HEIGHT}`);
    mark(frame, "text", { x: across(value), y: HEIGHT + 16 }, label);
  }
  for (const [value, label] of ticks(y, 5)) {
    grid(`M0 ${down(value)}h${WIDTH}`);
    mark(frame, "text", { x: -6, y: down(value) + 4, "text-anchor": "end" }, label);
  }
  mark(frame, "rect", { width: WIDTH, height: HEIGHT, fill: "none", stroke: "currentColor", opacity: 0.5 });
  const heading = mark(frame, "text", { y: -10, "text-anchor": "start", "font-size": 14, "font-weight": 600 }, title);
  for (const [name, fill] of key) mark(heading, "tspan", { dx: 8, fill, "font-size": 12 }, name);
  mark(frame, "text", { x: WIDTH / 2, y: HEIGHT + 34 }, x.label);
  mark(frame, "text", { transform: `translate(${12 - LEFT} ${HEIGHT / 2}) rotate(-90)` }, y.label);
  return {
    dot(at, value, fill, r, opacity = 1) {
      if (Number.isFinite(value)) mark(frame, "circle", { cx: across(at), cy: down(value), r, fill, opacity });
    },
    line(points, stroke, dashes = "none") {
      const known = points.filter(([, value]) => Number.isFinite(value));
      const pixels = known.map(([at, value]) => `${across(at)},${down(value)}`).join(" ");
      mark(frame, "polyline", { points: pixels, stroke, fill: "none", opacity: 0.6, "stroke-dasharray": dashes });
    },
  };
}

function drawTrack(picture, seen) {
  const ras = [seen[0].ra];
  for (const { ra } of seen.slice(1)) ras.push(ra + 360 * Math.round((ras.at(-1) - ra) / 360));
  const [west, east] = extent(ras);
  const [south, north] = extent(seen.map(({ dec }) => dec));
  const [ra, dec] = [(west + east) / 2, (south + north) / 2];
  const aspect = WIDTH / HEIGHT / Math.max(Math.cos((dec * Math.PI) / 180), 0.001);
  const half = 0.58 * Math.max(north - south, (east - west) / aspect, 1e-3);
  const x = { label: "RA, degrees", start: ra + half * aspect, end: ra - half * aspect, period: 360 };
  const y = { label: "Dec, degrees", start: Math.max(dec - half, -90), end: Math.min(dec + half, 90) };
  const track = plot(picture, "Track", [], x, y);
  track.line(seen.map((one, k) => [ras[k], one.dec]), "currentColor");
  track.dot(ras[0], seen[0].dec, BLUE, 7, 0.3);
  seen.forEach((one, k) => track.dot(ras[k], one.dec, one.outlier ? RED : BLUE, 3));
}

function drawResiduals(picture, seen, x) {
  const sizes = seen.flatMap((one) => one.residuals.map((value, k) => Math.abs(value) + (one.errors[k] || 0)));
  const reach = 1.1 * extent([...sizes, 0.05])[1];
  const key = [["RA", BLUE], ["Dec", ORANGE]];
  const y = { label: "arcsec", start: -reach, end: reach };
  const isFitted = sizes.some(Number.isFinite);
  const residuals = plot(picture, isFitted ? "Residuals" : "No orbit, so no residuals", isFitted ? key : [], x, y);
  residuals.line([[x.start, 0], [x.end, 0]], "currentColor");
  for (const { days, residuals: values, errors, outlier } of seen) {
    values.forEach((value, k) => {
      residuals.line([[days, value - errors[k]], [days, value + errors[k]]], key[k][1]);
      if (outlier) residuals.dot(days, value, RED, 5);
      residuals.dot(days, value, key[k][1], 2.5);
    });
  }
}

function drawLightCurve(picture, seen, x) {
  const measured = seen.filter(({ mag }) => Number.isFinite(mag));
  const [bright, faint] = measured.length ? extent(seen.flatMap((one) => [one.mag, one.predicted])) : [15, 25];
  const title = measured.length ? "Light curve" : "No magnitudes were measured";
  const y = { label: "magnitude", start: faint + 0.2, end: bright - 0.2 };
  const curve = plot(picture, title, new Set(measured.map(({ band }) => band)), x, y);
  curve.line(seen.map((one) => [one.days, one.predicted]), "currentColor", "4 5");
  for (const { days, mag, band } of measured) curve.dot(days, mag, band[1], 3);
}

function drawCard(article, { title, fields, seen }, id) {
  add(article, "h3", title);
  const list = add(article, "dl");
  for (const [label, words] of fields) {
    const field = add(list, "div");
    add(field, "dt", label);
    add(field, "dd", words);
  }
  if (!seen.length) {
    const way = id > 0 ? ` To draw them, run heliolinc-db show ${id} --picture FILE.svg` : "";
    add(article, "p", `This page does not hold its observations.${way}`).className = "note";
    return;
  }
  const picture = mark(article, "svg", { viewBox: `0 0 ${3 * PLOT_WIDTH} 250`, role: "img", "font-size": 12,
                                         "aria-label": `${title}: its track, residuals and light curve` });
  for (const one of seen) one.days = one.mjd - seen[0].mjd;
  const span = Math.max(seen.at(-1).days, 0.01);
  const x = { label: "days since first seen", start: -0.05 * span, end: 1.05 * span };
  drawTrack(picture, seen);
  drawResiduals(picture, seen, x);
  drawLightCurve(picture, seen.filter(({ outlier }) => !outlier), x);
}

async function followAddress() {
  const [address, kind, id] = location.hash.match(/^#(linkage|tracklet)-(\d+)$/) ?? [];
  if (!address) return dialog.close();
  const key = kind === "linkage" ? Number(id) : -id;
  const card = await unpack(key);
  if (location.hash !== address) return;
  const article = dialog.querySelector("article");
  article.replaceChildren();
  if (card) drawCard(article, card, key);
  else add(article, "h3", `This report has no ${kind} ${id}.`);
  if (!dialog.open) dialog.showModal();
}

dialog.addEventListener("click", ({ target }) => target === dialog && dialog.close());
dialog.addEventListener("close", () => {
  if (/^#(linkage|tracklet)-/.test(location.hash) && !dialog.open) history.replaceState(null, "", "#");
});
addEventListener("hashchange", followAddress);
followAddress();
