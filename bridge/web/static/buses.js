// Each bus's load and errors.

import { el, section, setChildren } from "./dom.js";
import { rounded } from "./format.js";

function count(title, value, tone = "") {
  return el("div", {}, el("dt", {}, title), el("dd", { "data-tone": value ? tone : "" }, rounded(value, 0)));
}

function row(bus) {
  const bar = el("meter", { value: bus.load, high: 0.85, optimum: 0, "aria-hidden": true });
  return el(
    "li",
    {},
    el("div", {}, el("code", {}, bus.port), el("p.quiet", {}, `${bus.line} · ${bus.meters.join(", ")}`)),
    el(
      "dl",
      {},
      el("div", {}, el("dt", {}, "Load"), el("dd", {}, `${Math.round(100 * bus.load)} %`, bar)),
      count("Requests", bus.requests),
      count("Time-outs", bus.timeouts, "warn"),
      count("Bad frames", bus.bad_frames, "warn"),
    ),
    bus.problem && el("p.note", {}, bus.problem),
  );
}

export function buses() {
  const list = el("ul.buses");
  return { element: section("Buses", list), update: (all) => setChildren(list, ...all.map(row)) };
}
