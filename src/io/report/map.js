"use strict";
// Draws the links that are in view, in screen pixels, as one path for each colour and width.
const data = JSON.parse(document.getElementById("links").textContent);
const frame = document.getElementById("frame"), tip = document.getElementById("tip");
const svg = frame.querySelector("svg"), drawing = svg.querySelector("g"), chosen = svg.querySelector(".chosen");
const period = frame.querySelector("select");
const MARGIN = 24, THINNEST = 0.5, WIDEST = 18, REACH = 8, CLOSEST = 400;
// The pixel of the map's corner, and the pixels to a unit: now, and when it was last drawn.
let view, drawn, wholeScale, shown = [], timer, grabbed;

const layer = () => data.layers[period ? period.selectedIndex : 0];

function fit() {
  const { width, height } = svg.getBoundingClientRect(), [w, h] = data.size;
  wholeScale = Math.min((width - 2 * MARGIN) / (w || 1), (height - 2 * MARGIN) / (h || 1));
  view = { x: (width - wholeScale * w) / 2, y: (height - wholeScale * h) / 2, scale: wholeScale };
  draw();
}

// A line's pixels, this far to the right of its course.
function beside(line, offset) {
  const points = [];
  for (let k = 0; k < line.length; k += 2) {
    const before = Math.max(k - 2, 0), after = Math.min(k + 2, line.length - 2);
    const dx = line[after] - line[before], dy = line[after + 1] - line[before + 1];
    const share = offset / (Math.hypot(dx, dy) || 1);
    points.push([view.x + view.scale * line[k] - share * dy, view.y + view.scale * line[k + 1] + share * dx]);
  }
  return points;
}

const outline = (points) => "M" + points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L");

function draw() {
  const { width, height } = svg.getBoundingClientRect(), { widths, bands } = layer(), groups = new Map();
  // A dense network has room for wide bands only from close by.
  const room = Math.max(4, 500 / Math.sqrt(data.lines.length)) * Math.sqrt(view.scale / wholeScale);
  const pixels = (flow) => Math.max(THINNEST, Math.round(4 * Math.min(room, WIDEST) * flow / data.widest) / 4);
  shown = [];
  data.lines.forEach((line, link) => {
    const band = pixels(widths[link]), points = beside(line, band / 2 + 0.3);
    const all = (isOutside) => points.every(isOutside);
    if (all((p) => p[0] < -WIDEST) || all((p) => p[0] > width + WIDEST)) return;
    if (all((p) => p[1] < -WIDEST) || all((p) => p[1] > height + WIDEST)) return;
    const key = 1000 * bands[link] + band;
    if (!groups.has(key)) groups.set(key, { colour: data.colours[bands[link]], band, parts: [] });
    groups.get(key).parts.push(outline(points));
    shown.push({ link, points, band });
  });
  drawing.replaceChildren(...[...groups].sort((a, b) => a[0] - b[0]).map(([, { colour, band, parts }]) => {
    const path = document.createElementNS(svg.namespaceURI, "path");
    path.setAttribute("stroke", colour);
    path.setAttribute("stroke-width", band);
    path.setAttribute("d", parts.join(""));
    return path;
  }));
  drawing.removeAttribute("transform");
  drawn = view;
  for (const sample of document.querySelectorAll("[data-flow]")) sample.style.height = `${pixels(sample.dataset.flow)}px`;
}

// Stretches what is drawn at once, and draws it afresh when the view has come to rest.
function move(to) {
  view = to;
  const factor = view.scale / drawn.scale;
  drawing.setAttribute("transform", `translate(${view.x - factor * drawn.x} ${view.y - factor * drawn.y}) scale(${factor})`);
  point(null);
  clearTimeout(timer);
  timer = setTimeout(draw, 80);
}

function zoom(factor, [x, y]) {
  const scale = Math.min(Math.max(factor * view.scale, wholeScale / 2), CLOSEST * wholeScale), by = scale / view.scale;
  move({ x: x + by * (view.x - x), y: y + by * (view.y - y), scale });
}

function distance([x, y], [ax, ay], [bx, by]) {
  const dx = bx - ax, dy = by - ay;
  const along = Math.min(Math.max(((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1), 0), 1);
  return Math.hypot(ax + along * dx - x, ay + along * dy - y);
}

// Shows the values of the link nearest to a pixel, if one is within reach.
function point(pixel) {
  let nearest, least = REACH;
  for (const own of pixel && drawn === view ? shown : []) {
    for (let k = 1; k < own.points.length; k++) {
      const gap = distance(pixel, own.points[k - 1], own.points[k]) - own.band / 2;
      if (gap < least) [nearest, least] = [own, gap];
    }
  }
  tip.hidden = !nearest;
  chosen.setAttribute("d", nearest ? outline(nearest.points) : "");
  if (!nearest) return;
  chosen.setAttribute("stroke-width", nearest.band + 2);
  const written = (value) => value.toLocaleString("en-US", Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
  const values = layer().values.filter(([, all]) => all[nearest.link] !== null);
  tip.textContent = [data.names[nearest.link], ...values.map(([label, all]) => `${label}: ${written(all[nearest.link])}`)].join("\n");
  const flip = (at, size, most) => `${at + size + 14 > most ? Math.max(at - size - 14, 0) : at + 14}px`;
  tip.style.left = flip(pixel[0], tip.offsetWidth, frame.clientWidth);
  tip.style.top = flip(pixel[1], tip.offsetHeight, frame.clientHeight);
}

function pixelOf(event) {
  const { left, top } = svg.getBoundingClientRect();
  return [event.clientX - left, event.clientY - top];
}

svg.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(2 ** (-event.deltaY / (event.deltaMode ? 8 : 250)), pixelOf(event));
}, { passive: false });
svg.addEventListener("dblclick", (event) => zoom(2, pixelOf(event)));
svg.addEventListener("pointerdown", (event) => {
  grabbed = [event.clientX - view.x, event.clientY - view.y];
  svg.setPointerCapture(event.pointerId);
  point(pixelOf(event));
});
svg.addEventListener("lostpointercapture", () => (grabbed = null));
svg.addEventListener("pointermove", (event) => {
  if (grabbed) move({ ...view, x: event.clientX - grabbed[0], y: event.clientY - grabbed[1] });
  else point(pixelOf(event));
});
svg.addEventListener("mouseleave", () => point(null));
for (const button of frame.querySelectorAll("button")) {
  const factor = Number(button.value);
  button.addEventListener("click", () => (factor ? zoom(factor, [frame.clientWidth / 2, frame.clientHeight / 2]) : fit()));
}
period?.addEventListener("change", draw);
addEventListener("resize", fit);
fit();
