// The spectrum around one beacon, with the places of its carrier, ident and subcarrier.

import { $ } from "./dom.js";
import { fixed, signed } from "./format.js";
import { axis, makePlot, overlay } from "./plot.js";
import { colour } from "./theme.js";

const IDENT_HZ = 1020;
const SUBCARRIER_HZ = 9960;

export class Spectrum {
  #plot;
  #carrierHz = 0;
  #range = null;

  constructor() {
    this.#plot = makePlot($("spectrum"), {
      padding: [34, 8, 0, 0],
      cursor: { show: false },
      scales: { x: { time: false }, y: { range: (_, low, high) => this.#steadyRange(low, high) } },
      axes: [
        axis({ size: 24, values: (_, ticks) => ticks.map((hz) => signed(hz / 1e3, hz % 1e3 ? 1 : 0)) }),
        axis({ size: 40, space: 28, values: (_, ticks) => ticks.map((db) => fixed(db, 0)) }),
      ],
      series: [{}, { stroke: () => colour("accent"), fill: () => colour("accent-wash"), fillTo: (plot) => plot.scales.y.min, width: 1.25, points: { show: false } }],
      hooks: { drawAxes: [(plot) => this.#label(plot)] },
    });
  }

  show({ offset_hz, level_dbfs }, carrierHz) {
    this.#carrierHz = carrierHz ?? 0;
    $("spectrum-empty").hidden = offset_hz.length > 0;
    this.#plot.setData([offset_hz, level_dbfs]);
  }

  clear() {
    this.show({ offset_hz: [], level_dbfs: [] });
  }

  // A scale that followed every peak would hide the change that someone aiming an antenna seeks.
  #steadyRange(low, high) {
    if (low === null) return this.#range ?? [-120, 0];
    const floor = Math.max(low, high - 110);
    const [bottom, top] = this.#range ?? [0, -Infinity];
    if (high > top || high < top - 30 || floor < bottom - 5 || floor > bottom + 25) {
      this.#range = [Math.floor(floor / 10) * 10, Math.ceil((high + 3) / 10) * 10];
    }
    return this.#range;
  }

  #label(plot) {
    const marks = [
      [0, "Carrier", -32, "center"],
      [-IDENT_HZ, "Ident", -17, "right"],
      [IDENT_HZ, "Ident", -17, "left"],
      [-SUBCARRIER_HZ, "Subcarrier", -17, "center"],
      [SUBCARRIER_HZ, "Subcarrier", -17, "center"],
    ];
    if (!plot.data[0].length) return;
    overlay(plot, (ctx, width, height) => {
      ctx.fillStyle = colour("muted");
      ctx.strokeStyle = colour("faint");
      ctx.setLineDash([2, 3]);
      for (const [hz, name, y, align] of marks) {
        const x = plot.valToPos(this.#carrierHz + hz, "x");
        if (x < 0 || x > width) continue;
        ctx.textAlign = align;
        ctx.fillText(name, Math.min(x, width - 22), y);
        ctx.beginPath();
        ctx.moveTo(x, y + 13);
        ctx.lineTo(x, height);
        ctx.stroke();
      }
    });
  }
}
