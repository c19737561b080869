// One meter at a glance.

import { chart } from "./chart.js";
import { el, setChildren, setText, tell } from "./dom.js";
import { rounded, sentence } from "./format.js";

const TONES = { online: "good", offline: "bad" };

function amount(reading) {
  if (!reading) return [];
  const unit = reading.value !== null && reading.unit;
  return [rounded(reading.value, reading.decimals), unit && el("small", {}, ` ${unit}`)];
}

function direction({ value }) {
  if (!value) return "Power";
  return value > 0 ? "Importing" : "Exporting";
}

function phaseRow([name, readings]) {
  return el("tr", {}, el("th", { scope: "row" }, name), ...readings.map((each) => el("td", {}, ...amount(each))));
}

function headline(reading) {
  return el("div", {}, el("dt", {}, reading.name), el("dd", {}, ...amount(reading)));
}

function trouble({ problem, withheld }) {
  if (problem || !withheld.length) return problem ?? "";
  return `Held back until a fall or jump is confirmed: ${withheld.join(", ")}.`;
}

/** With `href`, its title is a link there. */
export function card({ name }, href) {
  const [model, status, note] = [el("p.quiet"), el("span.status"), el("p.note")];
  const [power, phases, headlines, graph] = [el("div.power"), el("tbody"), el("dl.headlines"), chart()];
  const title = href ? el("h2", {}, el("a", { href }, name)) : el("h1", {}, name);
  const element = el(
    "article.panel.card",
    {},
    el("header", {}, el("div", {}, title, model), status),
    note,
    el("div.now", {}, power, el("table.phases", { "aria-label": "Phases" }, phases)),
    graph.element,
    headlines,
  );

  function update(meter) {
    setText(model, `${meter.model} · ${meter.contact.replaceAll(" ", "\u00a0")}`);
    tell(status, sentence(meter.status), TONES[meter.status]);
    setText(note, trouble(meter));
    element.classList.toggle("exporting", meter.power?.value < 0);
    const big = meter.power && [el("span.quiet", {}, direction(meter.power)), el("b", {}, ...amount(meter.power))];
    setChildren(power, ...(big ?? []));
    setChildren(phases, ...Object.entries(meter.phases).map(phaseRow));
    setChildren(headlines, ...meter.headlines.map(headline));
    graph.update(meter.chart);
  }

  return { element, update };
}
