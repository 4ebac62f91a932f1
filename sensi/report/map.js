"use strict";

const element = (id) => document.getElementById(id);
const unpack = (text, Type) => new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
const rounded = (value) => Number(value.toPrecision(3)).toLocaleString("en", { maximumSignificantDigits: 3 });

const data = JSON.parse(element("data").textContent);
const points = unpack(data.points, Float32Array);
const starts = unpack(data.starts, Uint32Array);
const junctionPoints = unpack(data.junctionPoints, Float32Array);
const allWidths = data.widths.map((text) => Array.from(unpack(text, Uint8Array), (steps) => steps / data.widthSteps));
const roadCount = starts.length - 1;
const canvas = element("map");
const pen = canvas.getContext("2d");
const view = { x: 0, y: 0, scale: 1, zoom: 1 };
const REACH = 12; // pixels within which the pointer picks a road
let onScreen, width, widths; // each point of each road in pixels, a usual road's width, and each road's in those

const chosenLayer = () => data.layers[element("layer").selectedIndex];
const toScreen = (x, y) => [
  canvas.clientWidth / 2 + (x - view.x) * view.scale * view.zoom,
  canvas.clientHeight / 2 - (y - view.y) * view.scale * view.zoom,
];

function valueAt(layer, place) {
  layer.values ??= unpack(layer.codes, Uint16Array);
  const code = layer.values[element("time").valueAsNumber * (layer.values.length / data.times.length) + place];
  if (code > layer.steps) return NaN;
  const value = layer.low + (layer.high - layer.low) * (code / layer.steps) ** 2;
  return layer.low < 0 && Math.abs(value) < (layer.high - layer.low) / layer.steps ? 0 : value;
}

const bottomOf = (layer) => (layer.shading === "signed" ? -layer.top : 0);

function shadeOf(layer, value) {
  const share = (value - bottomOf(layer)) / (layer.top - bottomOf(layer));
  return Math.round(Math.min(1, Math.max(0, share)) * (data.ramps[layer.shading].length - 1));
}

const lightness = (colour) => [1, 3, 5].reduce((sum, at) => sum + parseInt(colour.slice(at, at + 2), 16), 0);

function showAll() {
  const low = [Infinity, Infinity];
  const high = [-Infinity, -Infinity];
  points.forEach((value, k) => {
    low[k % 2] = Math.min(low[k % 2], value);
    high[k % 2] = Math.max(high[k % 2], value);
  });
  const fits = [(canvas.clientWidth - 50) / (high[0] - low[0]), (canvas.clientHeight - 50) / (high[1] - low[1])];
  Object.assign(view, { x: (low[0] + high[0]) / 2, y: (low[1] + high[1]) / 2, scale: Math.min(...fits), zoom: 1 });
  draw();
}

// Each road lies to the right of its line, so that a street shows both directions.
function project() {
  const room = Math.min(canvas.clientWidth, canvas.clientHeight);
  width = Math.min(8, Math.max(0.7, (0.13 * room * Math.sqrt(view.zoom)) / Math.sqrt(roadCount)));
  onScreen = new Float32Array(points.length);
  for (let road = 0; road < roadCount; road++) {
    for (let k = starts[road]; k < starts[road + 1]; k++) {
      const before = 2 * Math.max(k - 1, starts[road]);
      const after = 2 * Math.min(k + 1, starts[road + 1] - 1);
      const across = points[after] - points[before];
      const up = points[after + 1] - points[before + 1];
      const shift = (0.62 * width * widths[road]) / (Math.hypot(across, up) || 1);
      const [x, y] = toScreen(points[2 * k], points[2 * k + 1]);
      onScreen[2 * k] = x + up * shift;
      onScreen[2 * k + 1] = y + across * shift;
    }
  }
}

function strokeRoads(roads, colour, casing = 0) {
  const paths = new Map();
  for (const road of roads) {
    if (!paths.has(widths[road])) paths.set(widths[road], new Path2D());
    const path = paths.get(widths[road]);
    path.moveTo(onScreen[2 * starts[road]], onScreen[2 * starts[road] + 1]);
    for (let k = starts[road] + 1; k < starts[road + 1]; k++) path.lineTo(onScreen[2 * k], onScreen[2 * k + 1]);
  }
  for (const [own, path] of paths) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: own * width + casing, lineJoin: "round" });
    pen.stroke(path);
  }
}

function fillJunctions(junctions, colour) {
  Object.assign(pen, { fillStyle: colour, strokeStyle: "#1b2733", lineWidth: 0.7 });
  for (const junction of junctions) {
    pen.beginPath();
    pen.arc(...toScreen(junctionPoints[2 * junction], junctionPoints[2 * junction + 1]), 2 + 1.6 * width, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
  }
}

function draw() {
  const layer = chosenLayer();
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  widths = allWidths[Number(layer.shading === "signed")];
  project();
  const colours = data.ramps[layer.shading];
  const byShade = colours.map((colour) => ({ colour, places: [] }));
  data.names[layer.kind].forEach((_, place) => byShade[shadeOf(layer, valueAt(layer, place))]?.places.push(place));
  strokeRoads(data.names.roads.keys(), "#b8c0c8", 0.4 + 0.2 * width);
  byShade.sort((a, b) => lightness(b.colour) - lightness(a.colour)); // so that nothing hides the darkest
  byShade.forEach(({ places, colour }) => (layer.kind === "roads" ? strokeRoads : fillJunctions)(places, colour));

  element("when").textContent = data.times[element("time").valueAsNumber];
  element("bottom").textContent = rounded(bottomOf(layer));
  element("ramp").style.background = `linear-gradient(to right, ${colours})`;
  element("top").textContent = `${rounded(layer.top)} ${layer.unit}${layer.top * 1.001 < layer.high ? " or more" : ""}`;
  element("help").textContent = layer.help;
  element("tip").hidden = true;
}

function gapToRoad(road, x, y) {
  let gap = Infinity;
  for (let k = 2 * starts[road]; k < 2 * starts[road + 1] - 2; k += 2) {
    const [fromX, fromY] = [x - onScreen[k], y - onScreen[k + 1]];
    const [alongX, alongY] = [onScreen[k + 2] - onScreen[k], onScreen[k + 3] - onScreen[k + 1]];
    const share = Math.min(1, Math.max(0, (fromX * alongX + fromY * alongY) / (alongX ** 2 + alongY ** 2 || 1)));
    gap = Math.min(gap, Math.hypot(fromX - share * alongX, fromY - share * alongY));
  }
  return gap;
}

function gapToJunction(junction, x, y) {
  const [ownX, ownY] = toScreen(junctionPoints[2 * junction], junctionPoints[2 * junction + 1]);
  return Math.hypot(x - ownX, y - ownY) - 1.6 * width;
}

function showTip({ offsetX: x, offsetY: y }) {
  const layer = chosenLayer();
  const gapTo = layer.kind === "roads" ? gapToRoad : gapToJunction;
  const tip = element("tip");
  let [nearest, least] = [-1, REACH];
  data.names[layer.kind].forEach((_, place) => {
    const gap = gapTo(place, x, y);
    if (gap < least) [nearest, least] = [place, gap];
  });
  tip.hidden = nearest < 0;
  if (tip.hidden) return;
  const value = valueAt(layer, nearest);
  tip.textContent = `${data.names[layer.kind][nearest]}\n${Number.isNaN(value) ? "no value" : `${rounded(value)} ${layer.unit}`}`;
  tip.style.left = "0";
  tip.style.left = `${Math.max(0, Math.min(x + 14, canvas.clientWidth - tip.offsetWidth))}px`;
  tip.style.top = `${y > 70 ? y - tip.offsetHeight - 10 : y + 18}px`;
}

function zoomBy(factor) {
  view.zoom = Math.min(2000, Math.max(1, view.zoom * factor));
  canvas.style.touchAction = view.zoom > 1 ? "none" : ""; // until then, a finger scrolls the page
  draw();
}

let dragged = null;
canvas.addEventListener("pointerdown", (event) => {
  dragged = event;
  showTip(event);
});
canvas.addEventListener("pointermove", (event) => {
  if (!dragged || !event.buttons) return showTip(event);
  view.x -= (event.clientX - dragged.clientX) / (view.scale * view.zoom);
  view.y += (event.clientY - dragged.clientY) / (view.scale * view.zoom);
  dragged = event;
  draw();
});
canvas.addEventListener("pointerleave", (event) => {
  dragged = null;
  if (event.pointerType === "mouse") element("tip").hidden = true;
});
canvas.addEventListener("wheel", (event) => {
  if (!event.ctrlKey) return; // a pinch on a touchpad arrives as this
  event.preventDefault();
  zoomBy(Math.exp(-event.deltaY / 200));
});
element("closer").addEventListener("click", () => zoomBy(1.8));
element("further").addEventListener("click", () => zoomBy(1 / 1.8));
element("whole").addEventListener("click", () => {
  zoomBy(0);
  showAll();
});
element("layer").append(...data.layers.map((layer) => new Option(layer.name)));
element("layer").addEventListener("input", draw);
Object.assign(element("time"), { max: data.times.length - 1, value: data.first, disabled: data.times.length < 2 });
element("time").addEventListener("input", draw);
new ResizeObserver(showAll).observe(canvas);
showAll();
