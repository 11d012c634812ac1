// The track around the beacon. Error sets both the colour and the width of the line.

import { $, getJson, html, setText } from "./dom.js";
import { wrap180 } from "./format.js";
import { FONT } from "./plot.js";
import { colour, onThemeChange } from "./theme.js";

const KM_PER_DEG = 111.2;
const RELOAD_MS = 30_000;
// A fixed station's GPS wanders by less.
const MOVED_KM = 0.3;
const CLASSES = [
  { below: -2, name: "error-low", width: 7, label: "under −2°" },
  { below: -0.5, name: "error-slightly-low", width: 4.5, label: "to −0.5°" },
  { below: 0.5, name: "error-small", width: 2, label: "within 0.5°" },
  { below: 2, name: "error-slightly-high", width: 4.5, label: "to +2°" },
  { below: Infinity, name: "error-high", width: 7, label: "over +2°" },
];
const UNKNOWN = { name: "faint", width: 1, label: "unknown" };

// Kilometres east and north, on a plane that is true enough for a picture within a VOR's range.
function project([latitude, longitude], [originLatitude, originLongitude]) {
  const shrink = Math.cos((((latitude + originLatitude) / 2) * Math.PI) / 180);
  return [wrap180(longitude - originLongitude) * shrink * KM_PER_DEG, (latitude - originLatitude) * KM_PER_DEG];
}

function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].find((factor) => factor * decade >= least) * decade;
}

export class Track {
  #beacon = null;
  #points = [];
  #slotS = 1;
  #dueMs = 0;

  constructor() {
    for (const { name, width, label } of [...CLASSES, UNKNOWN]) {
      const key = html("i", { class: "key stroke" });
      Object.assign(key.style, { background: `var(--${name})`, height: `${width}px` });
      $("track-legend").append(html("li", {}, key, label));
    }
    new ResizeObserver(() => this.#draw()).observe($("track"));
    onThemeChange(() => this.#draw());
  }

  update(beacon, airborne) {
    const { record } = beacon;
    const restarted = record && record.elapsed_s < (this.#points.at(-1)?.[0] ?? 0) - 5;
    if (beacon.beacon !== this.#beacon?.beacon || restarted) [this.#points, this.#dueMs] = [[], 0];
    this.#beacon = beacon;
    if (record && record.latitude_deg !== null) {
      const errorDeg = record.flags.includes("cone_of_silence") ? null : record.error_deg;
      const isNew = record.elapsed_s > (this.#points.at(-1)?.[0] ?? -1);
      if (isNew && !document.hidden) this.#points.push([record.elapsed_s, record.latitude_deg, record.longitude_deg, errorDeg]);
    }
    if (performance.now() >= this.#dueMs && !document.hidden) this.#load(beacon.beacon);
    const start = this.#points[0]?.slice(1);
    const moving = airborne || this.#points.some((point) => Math.hypot(...project(point.slice(1), start)) > MOVED_KM);
    $("track-card").hidden = !moving;
    setText($("track-note"), beacon.position ? "True north is up" : "Set the beacon's position to see errors");
    document.body.classList.toggle("moving", moving);
    this.#draw();
  }

  async #load(label) {
    this.#dueMs = performance.now() + RELOAD_MS;
    const track = await getJson("api/track", { beacon: label }).catch(() => null);
    if (track?.beacon === this.#beacon.beacon) [this.#points, this.#slotS] = [track.points, track.slot_s];
  }

  #draw() {
    const canvas = $("track");
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    if (!width || !this.#beacon) return;
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    $("track-empty").hidden = this.#points.length > 0;
    if (!this.#points.length) return;

    const { position } = this.#beacon;
    const origin = position ? [position.latitude_deg, position.longitude_deg] : this.#points[0].slice(1);
    const places = this.#points.map((point) => project(point.slice(1), origin));
    const [[west, east], [south, north]] = [0, 1].map((i) => {
      const values = places.map((place) => place[i]);
      return [Math.min(0, ...values), Math.max(0, ...values)];
    });
    const pxPerKm = Math.min((width - 70) / Math.max(east - west, 1), (height - 60) / Math.max(north - south, 1));
    const ctx = canvas.getContext("2d");
    ctx.scale(devicePixelRatio, devicePixelRatio);
    ctx.translate(width / 2 - ((west + east) / 2) * pxPerKm, height / 2 + ((south + north) / 2) * pxPerKm);
    Object.assign(ctx, { font: FONT, textAlign: "center", textBaseline: "middle", lineCap: "round", lineJoin: "round" });
    const pixels = places.map(([x, y]) => [x * pxPerKm, -y * pxPerKm]);

    drawRings(ctx, pxPerKm, Math.hypot(width, height), Math.atan2(-(south + north), west + east));
    this.#drawPath(ctx, pixels);
    drawOrigin(ctx, position ? (this.#beacon.record?.ident ?? "VOR") : "Start", Boolean(position));
    if (this.#beacon.current && this.#beacon.record.latitude_deg !== null) drawAircraft(ctx, pixels);
  }

  #drawPath(ctx, pixels) {
    const longestStepS = Math.max(5, 2 * this.#slotS) + (this.#beacon.record?.interval_s ?? 1);
    const paths = new Map([UNKNOWN, ...CLASSES].map((kind) => [kind, new Path2D()]));
    this.#points.forEach(([elapsedS, , , errorDeg], i) => {
      const path = paths.get(errorDeg === null ? UNKNOWN : CLASSES.find((kind) => errorDeg < kind.below));
      const joined = i > 0 && elapsedS - this.#points[i - 1][0] <= longestStepS;
      path.moveTo(...pixels[joined ? i - 1 : i]);
      path.lineTo(...pixels[i]);
    });
    // The larger errors go on top.
    for (const [{ name, width }, path] of [...paths].sort(([a], [b]) => a.width - b.width)) {
      Object.assign(ctx, { strokeStyle: colour(name), lineWidth: width });
      ctx.stroke(path);
    }
  }
}

function drawRings(ctx, pxPerKm, reachPx, labelAngle) {
  const stepKm = roundStep(48 / pxPerKm);
  Object.assign(ctx, { strokeStyle: colour("grid"), fillStyle: colour("muted") });
  ctx.stroke(new Path2D(`M${-reachPx} 0H${reachPx}M0 ${-reachPx}V${reachPx}`));
  ctx.strokeStyle = colour("line");
  for (let ring = 1; ring * stepKm * pxPerKm < reachPx; ring += 1) {
    const radius = ring * stepKm * pxPerKm;
    ctx.beginPath();
    ctx.arc(0, 0, radius, 0, 2 * Math.PI);
    ctx.stroke();
    const angle = labelAngle + 18 / radius;
    const [x, y] = [radius * Math.cos(angle), radius * Math.sin(angle)];
    if (hasRoom(ctx, x, y)) ctx.fillText(`${Number((ring * stepKm).toPrecision(3))} km`, x, y);
  }
}

// Whether a label here would be clear of the canvas's edges.
function hasRoom(ctx, x, y) {
  const at = ctx.getTransform().transformPoint({ x, y });
  return Math.min(at.x, ctx.canvas.width - at.x, at.y, ctx.canvas.height - at.y) > 22 * devicePixelRatio;
}

function drawOrigin(ctx, name, isBeacon) {
  Object.assign(ctx, { strokeStyle: colour("text"), fillStyle: colour("text"), lineWidth: 1.5 });
  if (isBeacon) ctx.stroke(new Path2D("M-9 0l4.5-7.8h9L9 0l-4.5 7.8h-9z"));
  ctx.fillRect(-1.5, -1.5, 3, 3);
  ctx.fillText(name, 0, 19);
}

function drawAircraft(ctx, pixels) {
  const [x, y] = pixels.at(-1);
  const before = pixels.findLast((pixel) => Math.hypot(pixel[0] - x, pixel[1] - y) > 2);
  ctx.translate(x, y);
  if (before) ctx.rotate(Math.atan2(y - before[1], x - before[0]));
  const shape = new Path2D(before ? "M10 0L-7 7L-3 0L-7-7z" : "M5 0A5 5 0 1 0 5 .1z");
  Object.assign(ctx, { strokeStyle: colour("card"), lineWidth: 3 });
  ctx.stroke(shape);
  ctx.fill(shape);
}
