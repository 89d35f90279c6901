// Draws the scene that page.py packs. Text from the data only ever goes to textContent or a canvas.
"use strict";

const ESTIMATE = [0, 114, 178], TRUTH = [230, 159, 0], OUTLIER = [213, 94, 0], INK = [34, 34, 34];
const PYRAMID = [[0, 1], [0, 2], [0, 3], [0, 4], [1, 2], [2, 3], [3, 4], [4, 1]];

const element = (id) => document.getElementById(id);
const shown = (name) => element(`show-${name}`).checked;
const css = (colour, alpha = 1) => `rgba(${colour},${alpha})`;

const data = JSON.parse(element("data").textContent);
const unpackAll = (packed) =>
  Object.fromEntries(Object.entries(packed).map(([name, values]) => [name, unpack(values)]));
const arrays = unpackAll(data.arrays), room = data.room;
const views = [arrays, ...(room?.others ?? []).map(unpackAll)];
const palette = data.subjects.map(([, hex]) => [1, 3, 5].map((i) => parseInt(hex.substr(i, 2), 16)));
const HOME = { azimuth: 0.5, elevation: room ? 0.45 : 0.25, zoom: 1 };
const outliers = data.outliers.map((marks) => new Set(marks));
const dot = Math.min(3.5, Math.max(1, 25 / Math.sqrt(data.points)));
const imageBoxes = views.map((view) => box(view.tracks ?? [], 2));
const spaceRadius = Math.max(reach(arrays.shapes, 0.99), reach(arrays.cameras, 1)) || 1;
const roomRadius = Math.max(spaceRadius, reach(room?.cameras.flat(2), 1));
const state = { row: 0, view: 0, playing: false, ...HOME, onScreen: [] };

function unpack({ offset, step, levels }) {
  const bytes = new DataView(Uint8Array.from(atob(levels), (c) => c.charCodeAt(0)).buffer);
  return Float64Array.from({ length: bytes.byteLength / 2 }, (_, i) => {
    const level = bytes.getInt16(2 * i, true);
    return level === -32768 ? NaN : offset + step * level;
  });
}

// The [low, high] of each coordinate.
function box(values, width) {
  const limits = Array.from({ length: width }, () => [Infinity, -Infinity]);
  values.forEach((value, i) => {
    const limit = limits[i % width];
    if (value < limit[0]) limit[0] = value;
    if (value > limit[1]) limit[1] = value;
  });
  return limits;
}

// The distance from the origin that this share of the 3D points stays within.
function reach(values = [], share) {
  const radii = Float64Array.from({ length: values.length / 3 }, (_, i) =>
    Math.hypot(values[3 * i], values[3 * i + 1], values[3 * i + 2]));
  const sorted = radii.filter(Number.isFinite).sort();
  return sorted[Math.floor(share * (sorted.length - 1))] ?? 0;
}

// One frame of an array as a list of points. A rigid shape has one frame for all.
function pointsOf(values, row, width, count = data.points) {
  const start = (row * count * width) % values.length;
  return Array.from({ length: count }, (_, i) =>
    values.subarray(start + i * width, start + (i + 1) * width));
}

function cleared(id) {
  const canvas = element(id), { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineCap = pen.lineJoin = "round";
  return { pen, width, height };
}

function drawLines(pen, points, pairs, style, width) {
  pen.beginPath();
  for (const [from, to] of pairs) {
    if (Number.isNaN(points[from][0] + points[to][0])) continue;
    pen.moveTo(points[from][0], points[from][1]);
    pen.lineTo(points[to][0], points[to][1]);
  }
  Object.assign(pen, { strokeStyle: style, lineWidth: width }).stroke();
}

function drawDots(pen, points, style, radius, hollow = false) {
  Object.assign(pen, { fillStyle: style, strokeStyle: style, lineWidth: 1 });
  points.forEach(([x, y], i) => {
    const size = typeof radius === "function" ? radius(i) : radius;
    if (Number.isNaN(x + size)) return;
    pen.beginPath();
    pen.arc(x, y, Math.max(size, 0), 0, 2 * Math.PI);
    hollow ? pen.stroke() : pen.fill();
  });
}

// Bones and points, in each subject's colour if there are several.
function drawSubjects(pen, points, edges, colour, width, alpha, radius) {
  (palette.length ? palette : [colour]).forEach((own, subject) => {
    const bones = edges.filter(([from]) => data.owners[from] === subject);
    drawLines(pen, points, bones, css(own, alpha), width);
    drawDots(pen, points, css(own), (i) => (data.owners[i] === subject ? radius : NaN));
  });
}

function drawRoom(pen, toScreen) {
  const pairs = (count, step) => Array.from({ length: count }, (_, i) => [step * i, step * i + 1]);
  drawLines(pen, toScreen(room.floor), pairs(room.floor.length / 2, 2), css(INK, 0.15), 1);
  const subjects = palette.length || 1;
  for (let subject = 0; shown("path") && subject < subjects; subject++) {
    const path = data.frames.map((_, row) => pointsOf(arrays.paths, row, 3, subjects)[subject]);
    const colour = css(palette[subject] ?? ESTIMATE, 0.5);
    drawLines(pen, toScreen(path), pairs(path.length - 1, 1), colour, 1.5);
  }
  if (!shown("cameras")) return;
  drawLines(pen, toScreen(room.posts), pairs(room.cameras.length, 2), css(INK, 0.3), 1);
  room.cameras.map(toScreen).forEach((corners, camera) => {
    const colour = css(camera === state.view && views.length > 1 ? OUTLIER : INK, 0.8);
    drawLines(pen, corners, PYRAMID, colour, 1);
    Object.assign(pen, { fillStyle: colour, font: "12px system-ui, sans-serif" });
    pen.fillText(room.names[camera], corners[0][0] + 6, Math.min(...corners.map((c) => c[1])) - 5);
  });
}

// The middle of what is shown, and its radius. A close-up goes along with the subjects.
function framing(shape) {
  const placed = shape.filter(([x]) => !Number.isNaN(x));
  const whole = shown("cameras") ? roomRadius : spaceRadius;
  if (!shown("follow") || !placed.length) return [[0, 0, 0], whole];
  const mean = (axis) => placed.reduce((sum, point) => sum + point[axis], 0) / placed.length;
  return [[mean(0), 0, mean(2)], palette.length ? spaceRadius : 2.2 * data.radius];
}

function drawMesh(pen, points, colour) {
  const depth = (triangle) => triangle.reduce((sum, i) => sum + points[i][2], 0);
  const placed = data.triangles.filter((triangle) => !Number.isNaN(depth(triangle)));
  for (const triangle of placed.sort((a, b) => depth(a) - depth(b))) {
    const [a, b, c] = triangle.map((i) => points[i]);
    const [u, v] = [b, c].map((corner) => corner.map((value, i) => value - a[i]));
    const normal = [0, 1, 2].map((i) =>
      u[(i + 1) % 3] * v[(i + 2) % 3] - u[(i + 2) % 3] * v[(i + 1) % 3]);
    const facing = (-0.45 * normal[0] - 0.55 * normal[1] + 0.7 * normal[2]) / Math.hypot(...normal);
    const light = 0.2 + 0.68 * Math.abs(facing || 0) ** 1.5;
    const shade = (share) => css(colour.map((value) => value + share * (255 - value)));
    pen.beginPath();
    for (const corner of [a, b, c]) pen.lineTo(corner[0], corner[1]);
    pen.closePath();
    Object.assign(pen, { fillStyle: shade(light), strokeStyle: shade(0.6 * light), lineWidth: 1 });
    pen.fill();
    pen.stroke();
  }
}

function drawNames(pen, points) {
  if (!shown("names")) return;
  Object.assign(pen, { fillStyle: css(INK), font: "11px system-ui, sans-serif" });
  points.forEach(([x, y], i) => pen.fillText(data.names[i], x + 6, y - 4));
}

function drawImage() {
  const { pen, width, height } = cleared("image");
  const view = views[state.view];
  if (!view.tracks) return;
  const [[left, right], [bottom, top]] = imageBoxes[state.view];
  const scale = 0.88 * Math.min(width / (right - left || 1), height / (top - bottom || 1));
  const toScreen = (values) => pointsOf(values, state.row, 2).map(([x, y]) =>
    [width / 2 + scale * (x - (left + right) / 2), height / 2 - scale * (y - (bottom + top) / 2)]);
  const tracks = toScreen(view.tracks);
  let fitted = view.reprojection ? toScreen(view.reprojection) : tracks;
  // Most points of a rigid scene are out of sight in most frames.
  if (arrays.cameras) fitted = fitted.map((p, i) => (Number.isNaN(tracks[i][0]) ? tracks[i] : p));
  drawDots(pen, tracks, css(INK), 1.3 * dot, true);
  drawSubjects(pen, fitted, shown("edges") ? data.edges : [], ESTIMATE, 1.5, 0.4, 0.7 * dot);
  const wrong = tracks.filter((_, i) => outliers[state.view].has(state.row * data.points + i));
  drawDots(pen, wrong, css(OUTLIER), 1.6 * dot);
  if (!arrays.shapes) drawNames(pen, tracks);
}

function drawSpace() {
  const { pen, width, height } = cleared("space");
  const shape = pointsOf(arrays.shapes, state.row, 3), [middle, radius] = framing(shape);
  const scale = state.zoom * (room ? 0.5 : 0.43) * Math.min(width, height) / radius;
  const [ca, sa] = [Math.cos(state.azimuth), Math.sin(state.azimuth)];
  const [ce, se] = [Math.cos(state.elevation), Math.sin(state.elevation)];
  const toScreen = (points) => points.map((point) => {
    const [x, y, z] = [0, 1, 2].map((axis) => point[axis] - middle[axis]);
    const near = sa * x + ca * z;
    return [width / 2 + scale * (ca * x - sa * z), height / 2 - scale * (ce * y - se * near),
      scale * (se * y + ce * near)];
  });
  const points = toScreen(shape);
  const weight = room ? Math.max(0.4, Math.min(1, scale * data.radius / 100)) : 1;
  const colour = data.shapesName === "truth" ? TRUTH : ESTIMATE;
  const edges = shown("edges") ? data.edges : [];

  if (room) drawRoom(pen, toScreen);
  if (shown("mesh")) drawMesh(pen, points, colour);
  if (shown("truth")) {
    const truth = toScreen(pointsOf(arrays.truth, state.row, 3));
    drawLines(pen, truth, edges, css(TRUTH, 0.75), 4.5 * weight);
    drawDots(pen, truth, css(TRUTH), 1.5 * dot * weight);
  }
  if (shown("uncertainty")) {
    const spread = (i) => 2 * scale * data.radius * arrays.uncertainty[state.row * data.points + i];
    drawDots(pen, points, css(colour, 0.15), spread);
  }
  drawSubjects(pen, points, edges, colour, 2 * weight, 1, shown("mesh") ? NaN : dot * weight);
  if (shown("cameras") && !room) {
    data.frames.forEach((_, row) => {
      const now = row === state.row, corners = toScreen(pointsOf(arrays.cameras, row, 3, 5));
      drawLines(pen, corners, PYRAMID, now ? css(OUTLIER) : css(INK, 0.3), now ? 2 : 1);
    });
  }
  drawNames(pen, points);
  state.onScreen = points;
}

function drawErrors() {
  if (!arrays.errors) return;
  const { pen, width, height } = cleared("errors");
  const top = box(arrays.errors, 1)[0][1] || 1, step = (width - 16) / data.frames.length;
  pen.fillStyle = css(ESTIMATE, 0.3);
  arrays.errors.forEach((error, row) =>
    pen.fillRect(8 + row * step, height - 6, Math.max(step, 1), -(height - 6) * error / top));
}

function draw() {
  drawImage();
  if (arrays.shapes) drawSpace();
  const error = arrays.errors?.[state.row];
  element("scrub").value = state.row;
  element("status").textContent = `frame ${data.frames[state.row]}` +
    (Number.isFinite(error) ? `, ${data.protocol} error ${error.toPrecision(3)}` : "");
}

function goTo(row) {
  state.row = (row + data.frames.length) % data.frames.length;
  draw();
}

function setPlaying(playing) {
  state.playing = playing;
  element("play").textContent = playing ? "Pause" : "Play";
  clearInterval(state.timer);
  if (!playing) return;
  // The frame follows the clock, so a slow drawing drops frames instead of slowing the motion.
  const started = performance.now(), first = state.row, rate = Number(element("speed").value);
  const advance = () => goTo(first + Math.round((performance.now() - started) * rate / 1000));
  state.timer = setInterval(advance, 1000 / Math.min(rate, 60));
}

function showTip(event) {
  const distances = state.onScreen.map(([x, y]) => Math.hypot(x - event.offsetX, y - event.offsetY));
  const nearest = distances.reduce((best, d, i) => (d < (distances[best] ?? 10) ? i : best), -1);
  const tip = element("tip");
  tip.hidden = nearest < 0 || !data.names;
  tip.textContent = data.names?.[nearest] ?? "";
  Object.assign(tip.style, { left: `${event.clientX + 12}px`, top: `${event.clientY + 12}px` });
}

function listenToOrbit(canvas) {
  let last = null;
  canvas.addEventListener("pointerdown", (event) => { last = event; });
  addEventListener("pointerup", () => { last = null; });
  addEventListener("pointermove", (event) => {
    if (!last) return;
    state.azimuth -= (event.clientX - last.clientX) / 150;
    const elevation = state.elevation + (event.clientY - last.clientY) / 150;
    state.elevation = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, elevation));
    last = event;
    draw();
  });
  canvas.addEventListener("pointermove", showTip);
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    state.zoom = Math.max(0.1, Math.min(50, state.zoom * Math.exp(-event.deltaY / 600)));
    draw();
  }, { passive: false });
  canvas.addEventListener("dblclick", () => { Object.assign(state, HOME); draw(); });
}

function listenToControls() {
  const step = (row) => { setPlaying(false); goTo(row); };
  element("play").addEventListener("click", () => setPlaying(!state.playing));
  element("speed").addEventListener("change", () => setPlaying(state.playing));
  element("scrub").addEventListener("input", (event) => step(Number(event.target.value)));
  element("view").addEventListener("change", (event) => {
    state.view = event.target.selectedIndex;
    draw();
  });
  document.querySelector("header").addEventListener("change", draw);
  addEventListener("resize", () => { drawErrors(); draw(); });
  addEventListener("keydown", (event) => {
    if (event.target !== document.body) return;
    if (event.key === " ") setPlaying(!state.playing);
    if (event.key === "ArrowRight") step(state.row + 1);
    if (event.key === "ArrowLeft") step(state.row - 1);
  });
}

function append(id, tag, text) {
  return Object.assign(element(id).appendChild(document.createElement(tag)), { textContent: text });
}

function start() {
  for (const line of data.warnings) append("warnings", "li", `Warning: ${line}`);
  for (const [name, colour] of data.subjects) append("subjects", "span", name).style.color = colour;
  for (const name of room?.views ?? []) append("view", "option", name);
  element("warnings").hidden = !data.warnings.length;
  element("view").hidden = views.length < 2;
  element("image").parentElement.hidden = room?.views.length === 0;
  element("title").textContent = document.title;
  element("captions").textContent = data.captions.join("; ");
  element("scrub").max = data.frames.length - 1;
  if (data.frames.length < 50) element("speed").value = data.frames.length < 15 ? "3" : "10";
  const offered = {
    edges: data.edges.length, mesh: data.triangles.length, truth: arrays.truth,
    cameras: arrays.cameras ?? room?.cameras.length, path: room, follow: room,
    uncertainty: arrays.uncertainty, names: data.names,
  };
  for (const [name, present] of Object.entries(offered)) {
    element(`show-${name}`).parentElement.hidden = !present;
    element(`show-${name}`).checked &&= Boolean(present);
  }
  element("space").parentElement.hidden = !arrays.shapes;
  listenToOrbit(element("space"));
  listenToControls();
  drawErrors();
  draw();
}

start();
