// A small trend with no axes.

import { setAttribute, svg } from "./dom.js";

const [WIDTH, HEIGHT] = [200, 40];

/** Returns { element, draw(values, limits) }. Values are evenly spaced, a null is a gap, and limits are dashed. */
export function sparkline(label) {
  const [limitLines, line] = [svg("path.limit"), svg("path.line")];
  const frame = { viewBox: `0 -2 ${WIDTH} ${HEIGHT + 4}`, preserveAspectRatio: "none", role: "img", "aria-label": label };

  function draw(values, limits = []) {
    const all = [...values.filter(Number.isFinite), ...limits];
    const [least, most] = [Math.min(...all), Math.max(...all)];
    // A floor under the span keeps the last digit's noise from looking like an event.
    const span = Math.max(most - least, Math.abs(most) * 0.02, 1e-9);
    const y = (value) => (HEIGHT * (0.5 - (value - (least + most) / 2) / span)).toFixed(1);
    const step = (value, index) => {
      if (!Number.isFinite(value)) return "";
      const point = `${((index * WIDTH) / Math.max(values.length - 1, 1)).toFixed(1)} ${y(value)}`;
      return Number.isFinite(values[index - 1]) ? `L${point}` : `M${point}h0`;
    };
    setAttribute(line, "d", values.map(step).join(""));
    setAttribute(limitLines, "d", limits.map((limit) => `M0 ${y(limit)}H${WIDTH}`).join(""));
  }

  return { element: svg("svg.sparkline", frame, limitLines, line), draw };
}
