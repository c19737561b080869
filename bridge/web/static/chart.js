// A meter's power over the last minutes. A missing value is a gap in the line.

import { el, setText } from "./dom.js";
import { duration, rounded } from "./format.js";

const SIZE = 100; // of the drawing, which is stretched to fit
const SHORTEST = 30; // seconds

function svg(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

/** The stretches of points that have a value. */
function stretches(points) {
  const found = [[]];
  for (const point of points) {
    if (point[1] === null) found.push([]);
    else found.at(-1).push(point);
  }
  return found.filter((stretch) => stretch.length);
}

export function chart() {
  const [area, zero, line] = ["area", "zero", "line"].map((name) => svg("path", { class: name }));
  const drawing = svg("svg", { viewBox: `0 0 ${SIZE} ${SIZE}`, preserveAspectRatio: "none", "aria-hidden": true });
  drawing.append(area, zero, line);
  const [period, range] = [el("span"), el("span")];
  const element = el("figure.chart", {}, drawing, el("figcaption", {}, period, range));

  function update(points) {
    const now = points.at(-1)?.[0] ?? 0;
    const drawn = stretches(points);
    const watts = drawn.flat().map((point) => point[1]);
    const seconds = Math.max(SHORTEST, now - (drawn[0]?.[0][0] ?? now));
    // The scale always includes 0, so that a ripple looks like one.
    const [low, high] = [Math.min(0, ...watts), Math.max(0, ...watts)];
    const x = (second) => SIZE * (1 - (now - second) / seconds);
    const y = (value) => SIZE * (1 - (value - low) / (high - low || 1));
    const path = (stretch) => stretch.map(([second, value]) => `${x(second)},${y(value)}`).join("L");
    line.setAttribute("d", drawn.map((stretch) => `M${path(stretch)}h0`).join(""));
    area.setAttribute("d", drawn.map((stretch) => `M${x(stretch[0][0])},${y(0)}L${path(stretch)}V${y(0)}Z`).join(""));
    zero.setAttribute("d", `M0,${y(0)}H${SIZE}`);
    element.hidden = !watts.length;
    setText(period, `Last ${duration(seconds)}`);
    setText(range, `${rounded(Math.min(...watts), 0)} to ${rounded(Math.max(...watts), 0)} W`);
  }

  return { element, update };
}
