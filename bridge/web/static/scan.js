// Scans a port for meters, and gives their settings to paste. The scan runs in the bridge, and outlasts this view.

import { get, post } from "./api.js";
import { el, field, section, setChildren, setText, tell } from "./dom.js";
import { duration, sentence } from "./format.js";

const NO_PORTS = "This host lists no serial port. Plug the adapter in, and reload this page.";
const LIMITS =
  "A gateway is offered here once a meter in the settings names it. On a port in use, the meters are still read, " +
  "and only its protocol and speed are tried.";
const LONG_SHOT = "The likely settings have all been tried. Stop here, unless a meter is still missing.";

function howToPaste({ is_addon, meters }) {
  if (!is_addon) return "Add these meters to those in your settings, and restart the bridge.";
  const where = meters.length ? "after the last of the meters" : "in place of “meters: []”";
  return `On the add-on's Configuration tab, choose ⋮ → Edit in YAML. Put this ${where}, save, and restart the add-on.`;
}

function option(value, text) {
  return el("option", { value }, text);
}

function narrowing() {
  const text = (name, placeholder) => el("input", { name, placeholder, autocomplete: "off" });
  const protocols = [option("", "Any"), option("modbus", "Modbus"), option("mbus", "M-Bus")];
  const fields = [
    field("Protocol", el("select", { name: "protocol" }, ...protocols)),
    field("Addresses", text("addresses", "All, or 1-20,100")),
    field("Baud", text("baud", "Any, or 9600")),
    field("Format", text("format", "Any, or 8E1")),
  ];
  return el("details", {}, el("summary", {}, "Narrow the search"), el("div.fields", {}, ...fields));
}

function summary({ is_running, was_stopped, progress, finds, port }) {
  if (is_running) return `${sentence(progress.doing)}. About ${duration(Math.ceil(progress.seconds_left))} left.`;
  return `${was_stopped ? "Stopped" : "Finished"}, with ${finds.length || "no"} new meter${finds.length === 1 ? "" : "s"} on ${port}.`;
}

function results(instruction) {
  const [bar, doing, notes] = [el("progress", { "aria-label": "Progress" }), el("p.quiet"), el("div.stack")];
  const [finds, settings] = [el("ul.finds", { "aria-live": "polite" }), el("pre")];
  const copy = el("button", { type: "button", onblur: () => setText(copy, "Copy") }, "Copy");
  copy.onclick = () => {
    getSelection().selectAllChildren(settings);
    // navigator.clipboard needs HTTPS, which most homes lack.
    if (document.execCommand("copy")) setText(copy, "Copied");
  };
  const paste = el("div.paste", {}, el("p", {}, instruction), copy, settings);
  const element = section("Result", el("div.stack", {}, bar, doing, finds, notes, paste));
  element.hidden = true;

  function update(scan) {
    element.hidden = false;
    [bar.hidden, bar.value, paste.hidden] = [!scan.is_running, scan.progress.fraction, !scan.settings];
    setText(doing, scan.problem ? "" : summary(scan));
    const known = scan.already_set.map((text) => el("li.quiet", {}, text));
    setChildren(finds, ...scan.finds.map((text) => el("li", {}, text)), ...known);
    const mayStop = scan.is_running && scan.progress.is_long_shot && scan.finds.length > 0;
    setChildren(notes, ...[scan.problem, mayStop && LONG_SHOT, ...scan.remarks].map((text) => text && el("p.note", {}, text)));
    setText(settings, scan.settings);
  }

  return { element, update };
}

export function scanView(state) {
  const [ports, outcome] = [el("select", { name: "port", required: true }), el("p.outcome", { role: "status" })];
  const [button, found] = [el("button.primary", {}, "Scan"), results(howToPaste(state))];
  const start = el("div.start", {}, field("Port", ports), button);
  const form = el("form", {}, start, narrowing(), outcome);
  let isRunning = false;

  function show(scan) {
    if (!scan) return;
    isRunning = scan.is_running;
    setText(button, isRunning ? "Stop" : "Scan");
    if (isRunning) ports.value = scan.port;
    found.update(scan);
  }

  function fail(error) {
    tell(outcome, sentence(error.message), "bad");
  }

  form.onsubmit = (event) => {
    event.preventDefault();
    tell(outcome, "");
    post(isRunning ? "scan/stop" : "scan", Object.fromEntries(new FormData(form))).then(show, fail);
  };
  get("ports").then((all) => {
    ports.append(...all.map(({ port, description }) => option(port, description ? `${port} (${description})` : port)));
    if (all.some(({ port }) => port === state.scan?.port)) ports.value = state.scan.port;
    if (!all.length) tell(outcome, NO_PORTS, "warn");
  }, fail);

  const title = el("h1", {}, state.meters.length ? "Scan for meters" : "Find your first meter");
  const about = el("p", {}, "A scan finds each meter's address, speed and model. It only reads.");
  const panel = el("section.panel.stack", {}, el("div", {}, title, about), form, el("p.quiet", {}, LIMITS));
  return { element: el("div.stack.scan", {}, panel, found.element), update: ({ scan }) => show(scan) };
}
