// The compass rose, with the radial and its ± σ.

import { svg } from "./dom.js";
import { bearing, wrap180 } from "./format.js";

const CARDINALS = { 0: "N", 90: "E", 180: "S", 270: "W" };

const at = (deg, radius) => [radius * Math.sin((deg * Math.PI) / 180), -radius * Math.cos((deg * Math.PI) / 180)];

function rose() {
  const parts = [svg("circle", { class: "dial", r: 138 }), svg("circle", { class: "hub", r: 86 })];
  for (let deg = 0; deg < 360; deg += 5) {
    const length = deg % 30 === 0 ? 13 : deg % 10 === 0 ? 9 : 5;
    parts.push(svg("path", { class: deg % 30 ? "tick" : "tick major", d: `M${at(deg, 138)}L${at(deg, 138 - length)}` }));
    if (deg % 30 === 0) {
      const [x, y] = at(deg, 108);
      parts.push(svg("text", { x, y, class: deg in CARDINALS ? "cardinal" : "" }, CARDINALS[deg] ?? String(deg).padStart(3, "0")));
    }
  }
  return parts;
}

export class Compass {
  #root;
  #spread = svg("path", { class: "spread" });
  #needle = svg("g", { class: "needle" }, this.#spread, svg("path", { class: "shaft", d: "M0-86V-124" }), svg("path", { d: "M0-138l6.5 17h-13z" }));
  #expected = svg("path", { class: "expected", d: "M0-140l5.5-9h-11z" });

  constructor(root) {
    this.#root = root;
    root.append(...rose(), this.#expected, this.#needle);
    this.show(null, null, null);
  }

  show(bearingDeg, sigmaDeg, expectedDeg) {
    for (const [node, deg] of [[this.#needle, bearingDeg], [this.#expected, expectedDeg]]) {
      node.setAttribute("display", Number.isFinite(deg) ? "inline" : "none");
      node.setAttribute("transform", `rotate(${deg ?? 0})`);
    }
    // A figure gives way to the needle.
    this.#root.querySelectorAll("text").forEach((figure, i) => {
      const crossed = Number.isFinite(bearingDeg) && Math.abs(wrap180(bearingDeg - 30 * i)) < 7;
      figure.setAttribute("display", crossed ? "none" : "inline");
    });
    const half = Math.min(sigmaDeg ?? 0, 89);
    this.#spread.setAttribute("d", `M${at(-half, 86)}L${at(-half, 138)}A138 138 0 0 1 ${at(half, 138)}L${at(half, 86)}A86 86 0 0 0 ${at(-half, 86)}`);
    this.#root.setAttribute("aria-label", Number.isFinite(bearingDeg) ? `Compass, radial ${bearing(bearingDeg, 0)}` : "Compass, no bearing");
  }
}
