// Which range of history is shown, and fetching it. Every zoom asks the store again.

import { $, getJson, setText } from "./dom.js";
import { bearing, dateTime, duration, sigma } from "./format.js";
import { HistoryPlot } from "./history-plot.js";

const MIN_SPAN_S = 10;
const MAX_SPAN_S = 366 * 86400;
const MIN_DRAG_PX = 12;

export class History {
  #chart = new HistoryPlot($("history"), (index) => this.#describe(index));
  #onRange;
  #beacon = null;
  #presetS = 60;
  #spanS = 60;
  // Null follows the present.
  #endS = null;
  #nowS = 0;
  #shown = null;
  #loading = false;
  #version = 0;
  #dueMs = 0;

  constructor(onRange) {
    this.#onRange = onRange;
    for (const button of $("spans").children) {
      button.addEventListener("click", () => this.#view((this.#presetS = Number(button.dataset.span)), null));
    }
    for (const button of $("moves").children) button.addEventListener("click", () => this.#move(button.dataset.key));
    $("history").addEventListener("keydown", (event) => {
      if (!event.ctrlKey && !event.metaKey && !event.altKey && this.#move(event.key)) event.preventDefault();
    });
    $("history").addEventListener("dblclick", () => this.#move("Escape"));
    this.#zoomByDrag();
    this.#view(this.#spanS, null);
  }

  // Called with each state, so nothing is fetched while the link is down.
  update(beacon, nowS, limitsDeg) {
    this.#nowS = nowS;
    this.#chart.limitsDeg = limitsDeg;
    $("limit-key").hidden = limitsDeg.length === 0;
    if (beacon !== this.#beacon) {
      this.#beacon = beacon;
      this.#view(this.#spanS, this.#endS);
    } else if (performance.now() >= this.#dueMs && !document.hidden) {
      this.#load();
    }
  }

  #move(key) {
    const [span, end] = [this.#spanS, this.#endS ?? this.#nowS];
    const zoom = (factor) => {
      const next = Math.min(Math.max(span * factor, MIN_SPAN_S), MAX_SPAN_S);
      return [next, this.#endS && end + (next - span) / 2];
    };
    const next = {
      ArrowLeft: [span, end - span / 2],
      ArrowRight: [span, end + span / 2],
      "+": zoom(0.5),
      "=": zoom(0.5),
      "-": zoom(2),
      Escape: [this.#presetS, null],
    }[key];
    if (next) this.#view(...next);
    return Boolean(next);
  }

  // uPlot's own selection is for a mouse only.
  #zoomByDrag() {
    const { plot } = this.#chart;
    let from = null;
    const xOf = (event) => Math.min(Math.max(event.clientX - plot.over.getBoundingClientRect().left, 0), plot.over.clientWidth);
    const select = (a, b) => plot.setSelect({ left: Math.min(a, b), width: Math.abs(a - b), top: 0, height: plot.over.clientHeight }, false);
    const drop = () => {
      from = null;
      select(0, 0);
    };
    plot.over.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      from = xOf(event);
      plot.over.setPointerCapture(event.pointerId);
    });
    plot.over.addEventListener("pointermove", (event) => from !== null && select(from, xOf(event)));
    plot.over.addEventListener("pointercancel", drop);
    plot.over.addEventListener("pointerup", (event) => {
      if (from !== null && Math.abs(xOf(event) - from) >= MIN_DRAG_PX) {
        const [a, b] = [from, xOf(event)].map((x) => plot.posToVal(x, "x"));
        this.#view(Math.max(Math.abs(a - b), MIN_SPAN_S), Math.max(a, b));
      }
      drop();
    });
  }

  #view(spanS, endS) {
    this.#spanS = spanS;
    this.#endS = endS !== null && endS < this.#nowS ? Math.max(endS, spanS) : null;
    this.#version += 1;
    for (const button of $("spans").children) {
      button.setAttribute("aria-pressed", this.#endS === null && Number(button.dataset.span) === spanS);
    }
    this.#load();
  }

  async #load() {
    if (this.#loading || this.#beacon === null) return;
    this.#loading = true;
    const [version, beganMs] = [this.#version, performance.now()];
    const buckets = Math.min(Math.max(Math.round($("history").clientWidth / 2), 100), 1000);
    let waitS = 3;
    try {
      const range = this.#endS === null ? {} : { end: this.#endS };
      const history = await getJson("api/history", { beacon: this.#beacon, span_s: this.#spanS, buckets, ...range });
      if (version === this.#version) this.#show(history, "No bearings in this range");
      // No oftener than the picture can change, and rarely if the station found it hard.
      const tookS = (performance.now() - beganMs) / 1000;
      waitS = this.#endS === null ? Math.min(Math.max(0.9, history.step_s, 10 * tookS), 60) : 60;
    } catch (error) {
      const endS = this.#endS ?? this.#nowS;
      this.#show({ start_utc_s: endS - this.#spanS, end_utc_s: endS, time_utc_s: [], bearing_deg: [] }, `No history. ${error.message}`);
    }
    this.#loading = false;
    this.#dueMs = performance.now() + waitS * 1000;
    if (version !== this.#version) this.#load();
  }

  #show(history, whenEmpty) {
    this.#shown = history;
    this.#chart.show(history);
    $("history-empty").hidden = history.bearing_deg.some((deg) => deg !== null);
    setText($("history-empty"), whenEmpty);
    this.#describe(this.#chart.plot.cursor.idx ?? null);
    this.#onRange(history.start_utc_s, history.end_utc_s);
  }

  #describe(index) {
    const shown = this.#shown;
    if (!shown) return;
    let text = `${dateTime(shown.start_utc_s)} to ${dateTime(shown.end_utc_s)} UTC`;
    if (shown.count?.some((records) => records > 1) && shown.step_s >= 1) text += ` · mean and extremes of each ${duration(shown.step_s)}`;
    if (index !== null && index < shown.time_utc_s.length) {
      const value = (name) => {
        const [low, mean, high] = ["_min", "", "_max"].map((part) => shown[`${name}${part}_deg`][index]);
        return bearing(mean) + (low === high ? "" : ` (${bearing(low)} to ${bearing(high)})`);
      };
      const reading = shown.bearing_deg[index] === null ? "no bearing" : `${value("bearing")} ${sigma(shown.sigma_deg[index])} · conventional ${value("conventional")}`;
      text = `${dateTime(shown.time_utc_s[index])} UTC · ${reading}`;
    }
    setText($("history-readout"), text);
  }
}
