// What the uPlot charts have in common.

import { colour, onThemeChange } from "./theme.js";

export const FONT = "11px system-ui, sans-serif";

export const axis = (options) => ({
  font: FONT,
  stroke: () => colour("muted"),
  grid: { stroke: () => colour("grid"), width: 1 },
  ticks: { show: false },
  gap: 6,
  ...options,
});

// A chart that fills `box`, whose size the style sheet decides.
export function makePlot(box, options) {
  const size = () => ({ width: Math.max(box.clientWidth, 100), height: Math.max(box.clientHeight, 100) });
  const plot = new uPlot({ ...size(), legend: { show: false }, ...options }, options.series.map(() => []), box);
  new ResizeObserver(() => plot.setSize(size())).observe(box);
  onThemeChange(() => plot.redraw(false, true));
  return plot;
}

// Draws over a chart in CSS pixels, with the origin at the corner of its plotting area.
export function overlay(plot, draw) {
  const { ctx, bbox } = plot;
  const [width, height] = [bbox.width / uPlot.pxRatio, bbox.height / uPlot.pxRatio];
  ctx.save();
  ctx.translate(bbox.left, bbox.top);
  ctx.scale(uPlot.pxRatio, uPlot.pxRatio);
  Object.assign(ctx, { font: FONT, textAlign: "center", textBaseline: "top", lineWidth: 1 });
  ctx.setLineDash([]);
  draw(ctx, width, height);
  ctx.restore();
}
