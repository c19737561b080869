// The commands that a meter's access allows. The bridge checks every value, and its result is shown.

import { confirmed } from "./confirm.js";
import { el, section, setText } from "./dom.js";
import { sentence, spelled } from "./format.js";
import { set } from "./results.js";

const FOLDED = { configure: "Metering settings", full: "Erasing, presets and bus settings" };

/** The field that takes a command's value. An action has none. */
function input({ key, name, form, options, unit, is_secret }) {
  if (form === "action" || key === "clock") return null;
  const common = { required: true, "aria-label": name };
  const choices = form === "bit" ? ["ON", "OFF"] : options;
  if (choices) {
    const prompt = el("option", { value: "" }, "Choose…");
    return el("select", common, prompt, ...choices.map((value) => el("option", { value }, value)));
  }
  const kind = is_secret ? { type: "password", autocomplete: "new-password" } : { autocomplete: "off" };
  return el("input", { ...common, ...kind, placeholder: unit });
}

/** What may be typed into a command's field. */
function range({ form, allowed }) {
  if (form === "time") return "Like 2027-03-28 14:00";
  return allowed && sentence(allowed);
}

function verb({ key, form }) {
  if (key === "clock") return "Set to now";
  if (form !== "action") return "Set";
  return { reset: "Reset", erase: "Erase" }[key.split("_")[0]] ?? "Run";
}

/** The value to send, or null if the user backs out. */
async function chosen(meter, command, field) {
  const value = field?.value ?? (command.key === "clock" ? "now" : "PRESS");
  if (command.form !== "action" && !command.is_drastic) return value;
  const word = command.key.startsWith("erase_") ? meter.id : null;
  const change = field && !command.is_secret ? `This writes ${value} to` : "This changes";
  const text = `${change} ${meter.name}${field ? "" : ", and cannot be undone"}.`;
  const title = `${command.name}${field ? ": change it" : ""}?`;
  const typed = await confirmed({ title, text, action: verb(command), word });
  return typed === null || word ? typed : value;
}

function row(meter, command) {
  const [field, present, outcome] = [input(command), el("span.quiet"), el("p.outcome", { role: "status" })];
  const button = el("button", { "aria-label": `${command.name}: ${verb(command)}` }, verb(command));
  const hint = field?.tagName === "INPUT" && range(command);
  const title = el("div", {}, el("span", {}, command.name), present, hint && el("span.quiet", {}, hint));
  const element = el("form.row", {}, title, field, button, outcome);
  element.onsubmit = async (event) => {
    event.preventDefault();
    if (button.ariaDisabled) return;
    const value = await chosen(meter, command, field);
    if (value === null) return;
    button.ariaDisabled = "true"; // not `disabled`, which would lose the keyboard's focus
    await set(meter, command.key, value, outcome);
    button.ariaDisabled = null;
    if (command.is_secret) element.reset();
  };
  return { command, present, element };
}

export function commands(meter, { commands: allowed, access, next_access }) {
  const rows = allowed.map((command) => row(meter, command));
  const at = (level) => rows.filter(({ command }) => command.access === level).map(({ element }) => element);
  const folded = Object.entries(FOLDED).map(
    ([level, title]) => at(level).length && el("details", {}, el("summary", {}, title), ...at(level)),
  );
  const setting = `set “access: ${next_access}” for this meter. It has “${access}”`;
  const more = next_access && `For ${rows.length ? "more " : ""}commands, ${setting}.`;
  const hint = more || (!rows.length && "This meter takes no commands.");
  return {
    element: section("Commands", ...at("operate"), ...folded, hint && el("p.quiet.hint", {}, hint)),
    update({ values = {} }) {
      for (const { command, present } of rows) {
        const isKnown = (values[command.key] ?? null) !== null;
        setText(present, isKnown ? `Now ${spelled(values[command.key])} ${command.unit}` : "");
      }
    },
  };
}
