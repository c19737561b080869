// Reads a meter's tariff schedules as JSON, and writes them where its access allows.

import { post } from "./api.js";
import { confirmed } from "./confirm.js";
import { el, section, tell } from "./dom.js";
import { report, set } from "./results.js";

/** A season's three profiles stay on one line. */
function asText(schedule) {
  return JSON.stringify(schedule, null, 2).replace(/\[[\d\s,]+\]/g, (list) => `[${JSON.parse(list).join(", ")}]`);
}

function editor(meter, { key, name, is_writable }) {
  const text = el("textarea", { rows: 14, spellcheck: false, readOnly: !is_writable, "aria-label": name });
  const outcome = el("p.outcome", { role: "status" });

  async function read() {
    const result = await report(post(`meters/${meter.id}/get/${key}`, {}), outcome);
    if (result?.ok) text.value = asText(result.value);
  }

  async function write() {
    let value;
    try {
      value = JSON.parse(text.value);
    } catch (error) {
      return tell(outcome, `This is not valid JSON: ${error.message}`, "bad");
    }
    const question = { title: `${name}: replace it?`, text: `This replaces the schedule in ${meter.name}.`, action: "Write" };
    if ((await confirmed(question)) !== null) await set(meter, key, value, outcome);
  }

  const buttons = [el("button", { onclick: read }, "Read"), is_writable && el("button", { onclick: write }, "Write")];
  const body = el("div.stack", {}, text, el("div.buttons", {}, ...buttons, outcome));
  return el("details", { ontoggle: ({ target }) => target.open && !text.value && read() }, el("summary", {}, name), body);
}

export function schedules(meter, catalogue) {
  const editors = catalogue.schedules.map((schedule) => editor(meter, schedule));
  return editors.length ? [section("Tariff schedules", ...editors)] : [];
}
