// Draws a range of history: the best bearing with its σ band, over the conventional one.

import { bearing, isoTime, wrap180 } from "./format.js";
import { axis, makePlot, overlay } from "./plot.js";
import { colour } from "./theme.js";

const MIN_HEIGHT_DEG = 0.2;
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const TIME_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800, 432000, 864000];
const BEARING_STEPS_DEG = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 45, 90, 180, 360, 720, 1800, 3600];
const [CONVENTIONAL, BEST] = [3, 8];

// The chart's columns. Bearings are unwrapped, so that a line runs smoothly through north.
export function columns(history) {
  const result = [history.time_utc_s, [], [], [], [], [], [], [], []];
  let previous = null;
  history.time_utc_s.forEach((_, i) => {
    const spread = (name) => {
      const mean = history[`${name}_deg`][i];
      if (mean === null) return [null, null, null];
      previous = previous === null ? mean : previous + wrap180(mean - previous);
      return [history[`${name}_min_deg`][i], history[`${name}_max_deg`][i], mean].map((deg) => deg + previous - mean);
    };
    const conventional = spread("conventional");
    const [low, high, best] = spread("bearing");
    const sigmaDeg = history.sigma_deg[i];
    const band = best === null || sigmaDeg === null ? [null, null] : [best - sigmaDeg, best + sigmaDeg];
    [...conventional, low, high, ...band, best].forEach((value, column) => result[column + 1].push(value));
  });
  return result;
}

function timeLabel(utcS, stepS) {
  const iso = isoTime(utcS);
  if (utcS % 86400 === 0) return `${Number(iso.slice(8, 10))} ${MONTHS[iso.slice(5, 7) - 1]}`;
  return iso.slice(11, stepS < 60 ? 19 : 16);
}

function paddedRange(low, high) {
  if (low === null) return [0, 360];
  const half = Math.max(high - low, MIN_HEIGHT_DEG) * 0.56;
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

// A value between two gaps has no line to show it.
const lonePoints = (plot, series) =>
  plot.data[series].flatMap((value, i, all) => (value !== null && (all[i - 1] ?? null) === null && (all[i + 1] ?? null) === null ? [i] : []));

function trace(name, width, dot = 3) {
  const stroke = () => colour(name);
  return { stroke, width, points: { show: false, filter: dot ? lonePoints : null, size: dot, width: 0, fill: stroke } };
}

export class HistoryPlot {
  plot;
  limitsDeg = [];
  #range = [0, 60];
  #gaps = [];

  constructor(box, onCursor) {
    this.plot = makePlot(box, {
      padding: [8, 24, 0, 0],
      cursor: { y: false, points: { show: false }, drag: { x: false, y: false, setScale: false }, bind: { dblclick: () => null, mousedown: () => null } },
      scales: { x: { time: false, range: () => this.#range }, y: { range: (_, low, high) => paddedRange(low, high) } },
      axes: [
        axis({ size: 24, space: 72, incrs: TIME_STEPS_S, values: (_, ticks, _a, _s, stepS) => ticks.map((utcS) => timeLabel(utcS, stepS)) }),
        axis({ size: 54, space: 36, incrs: BEARING_STEPS_DEG, values: (_, ticks, _a, _s, step) => ticks.map((deg) => bearing(deg, step < 0.1 ? 2 : step < 1 ? 1 : 0)) }),
      ],
      series: [
        {},
        trace("plain-wash", 1), trace("plain-wash", 1), trace("plain", 1),
        trace("accent-band", 1), trace("accent-band", 1), trace("accent", 0, 0), trace("accent", 0, 0), trace("accent", 1.75, 4),
      ],
      bands: [
        { series: [2, 1], fill: () => colour("plain-wash") },
        { series: [5, 4], fill: () => colour("accent-wash") },
        { series: [7, 6], fill: () => colour("accent-band") },
      ],
      hooks: {
        drawAxes: [() => this.#drawGaps()],
        draw: [() => this.#drawLimits()],
        setCursor: [(plot) => onCursor(plot.cursor.idx ?? null)],
      },
    });
  }

  show(history) {
    this.#range = [history.start_utc_s, history.end_utc_s];
    const data = columns(history);
    const times = data[0];
    const has = (i) => data[BEST][i] !== null || data[CONVENTIONAL][i] !== null;
    this.#gaps = [];
    let from = history.start_utc_s;
    times.forEach((time, i) => {
      if (!has(i)) return;
      if (i > 0 && !has(i - 1)) this.#gaps.push([from, time]);
      from = time;
    });
    if (times.length && !has(times.length - 1)) this.#gaps.push([from, history.end_utc_s]);
    // A gap too short to empty its bucket is marked over the whole of it.
    this.#gaps.push(...times.flatMap((time, i) => (has(i) && history.incomplete[i] ? [[time - history.step_s / 2, time + history.step_s / 2]] : [])));
    // uPlot widens the scale around a single time, whatever range it is given.
    this.plot.batch(() => {
      this.plot.setData(data);
      this.plot.setScale("x", { min: this.#range[0], max: this.#range[1] });
    });
  }

  #drawGaps() {
    overlay(this.plot, (ctx, width, height) => {
      ctx.beginPath();
      for (const gap of this.#gaps) {
        const [left, right] = gap.map((time) => Math.min(Math.max(this.plot.valToPos(time, "x"), 0), width));
        ctx.rect(left, 0, Math.max(right - left, 1), height);
      }
      ctx.fillStyle = colour("well");
      ctx.fill();
      ctx.clip();
      ctx.beginPath();
      for (let x = -height; x < width; x += 7) {
        ctx.moveTo(x, height);
        ctx.lineTo(x + height, 0);
      }
      Object.assign(ctx, { strokeStyle: colour("faint"), lineWidth: 0.5 });
      ctx.stroke();
      ctx.fillStyle = colour("muted");
      ctx.fillRect(0, height - 3, width, 3);
    });
  }

  #drawLimits() {
    const { min, max } = this.plot.scales.y;
    overlay(this.plot, (ctx, width, height) => {
      ctx.strokeStyle = colour("alarm");
      ctx.setLineDash([5, 4]);
      ctx.beginPath();
      for (const deg of this.limitsDeg) {
        const y = this.plot.valToPos((min + max) / 2 + wrap180(deg - (min + max) / 2), "y");
        if (y < 0 || y > height) continue;
        ctx.moveTo(0, y);
        ctx.lineTo(width, y);
      }
      ctx.stroke();
    });
  }
}
