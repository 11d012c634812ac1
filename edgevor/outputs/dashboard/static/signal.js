// Signal strength for aiming the antenna, and the modulation against its limits.

import { $, html, mark, setFacts, setMark, setText, syncChildren } from "./dom.js";
import { fixed, percent, signed } from "./format.js";

const CN0_SCALE_DBHZ = [30, 90];
const PEAK_HOLD_S = 60;
// One clipped record in ten would flash past unseen.
const CLIPPING_HOLD_S = 2;

const GAUGES = [
  { field: "am30_depth", name: "30 Hz depth", text: percent, scale: [0.2, 0.4] },
  { field: "subcarrier_depth", name: "Subcarrier depth", text: percent, scale: [0.2, 0.4] },
  { field: "fm_index", name: "FM index", text: (value) => fixed(value, 2), scale: [14, 18] },
];

const share = (value, [low, high]) => `${Math.min(Math.max((value - low) / (high - low), 0), 1) * 100}%`;
const outside = (value, low, high) => value < (low ?? -Infinity) || value > (high ?? Infinity);

function place(node, value, scale) {
  node.hidden = !Number.isFinite(value);
  if (!node.hidden) node.style.left = share(value, scale);
}

const createGauge = () =>
  html("div", { class: "gauge" },
    html("p", {}, mark(), html("strong")),
    html("div", { class: "meter", "aria-hidden": "true" }, html("i", { class: "within" }), html("i", { class: "pointer" })),
    html("div", { class: "scale" }, html("span"), html("span")));

function showGauge(node, gauge, value, { low, high, warning_low, warning_high }) {
  const margin = (high - low) / 4;
  const scale = [Math.min(gauge.scale[0], low - margin), Math.max(gauge.scale[1], high + margin)];
  const [heading, meter, labels] = node.children;
  let condition = "healthy";
  if (!Number.isFinite(value)) condition = "none";
  else if (outside(value, low, high)) condition = "alarm";
  else if (outside(value, warning_low, warning_high)) condition = "warning";
  setMark(heading.firstChild, condition, gauge.name);
  setText(heading.lastChild, { alarm: "Out: ", warning: "Near: ", healthy: "", none: "" }[condition] + gauge.text(value));
  place(meter.firstChild, low, scale);
  meter.firstChild.style.right = `calc(100% - ${share(high, scale)})`;
  place(meter.lastChild, value, scale);
  [low, high].forEach((limit, i) => {
    place(labels.children[i], limit, scale);
    setText(labels.children[i], gauge.text(limit));
  });
}

export class Signal {
  #label = null;
  #levels = [];

  show({ beacon, record, limits, current, clipping_age_s }) {
    this.#showStrength(beacon, current ? record.cn0_dbhz : null);
    const clipping = current && clipping_age_s !== null && clipping_age_s < record.interval_s + CLIPPING_HOLD_S;
    if (!current || record.flags.includes("no_samples")) setMark($("clipping"), "none", "Clipping unknown");
    else setMark($("clipping"), clipping ? "alarm" : "healthy", clipping ? "CLIPPING" : "No clipping");
    syncChildren($("gauges"), GAUGES, createGauge, (node, gauge) => showGauge(node, gauge, record?.[gauge.field] ?? null, limits[gauge.field]));
    setFacts($("signal-facts"), [
      ["Carrier", fixed(record?.carrier_dbfs, 1, " dBFS")],
      ["Carrier offset", signed(record?.carrier_offset_hz, 1, " Hz")],
      ["30 Hz tone", fixed(record?.tone30_hz, 3, " Hz")],
      ["Subcarrier", fixed(record?.subcarrier_hz, 1, " Hz")],
    ]);
  }

  #showStrength(label, cn0Dbhz) {
    const nowS = performance.now() / 1000;
    this.#levels = label === this.#label ? this.#levels.filter(([atS]) => nowS - atS < PEAK_HOLD_S) : [];
    this.#label = label;
    if (cn0Dbhz !== null) this.#levels.push([nowS, cn0Dbhz]);
    const peakDbhz = Math.max(...this.#levels.map(([, level]) => level));
    setText($("cn0"), fixed(cn0Dbhz, 1));
    setText($("cn0-best"), `peak ${fixed(peakDbhz, 1)}`);
    $("cn0-bar").style.width = share(cn0Dbhz ?? 0, CN0_SCALE_DBHZ);
    place($("cn0-peak"), peakDbhz, CN0_SCALE_DBHZ);
  }
}
