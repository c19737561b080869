// Downloads a meter's logs as CSV.

import { send } from "./api.js";
import { el, field, section, setText, tell } from "./dom.js";
import { sentence, title } from "./format.js";

const DECIMAL_COMMA = (0.5).toLocaleString().includes(",");

/** Adds to `lines` as they come. Returns how the download ended, which the bridge tells after the last. */
async function receive(response, lines, onProgress) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let part; !(part = await reader.read()).done; onProgress()) {
    const pieces = (rest + part.value).split("\n");
    rest = pieces.pop();
    for (const piece of pieces) lines.push(`${piece}\n`);
  }
  return JSON.parse(rest);
}

function save(name, lines) {
  const href = URL.createObjectURL(new Blob(lines, { type: "text/csv" }));
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

async function download(meter, name, since, signal, outcome) {
  const lines = [];
  const records = () => `${Math.max(0, lines.length - 1)} record${lines.length === 2 ? "" : "s"}`;
  const form = { since: since && `${since}T00:00`, decimal: DECIMAL_COMMA ? "," : "." };
  tell(outcome, "Reading…");
  const ending = await send(`meters/${meter.id}/log/${name}`, form, signal).then(
    (response) =>
      receive(response, lines, () => tell(outcome, `Reading… ${records()}`)).catch(() => ({ detail: "It broke off." })),
    (error) => ({ detail: error.message }),
  );
  if (lines.length > 1) save(`${meter.id}-${name}${ending.ok ? "" : "-incomplete"}.csv`, lines);
  const saved = lines.length > 1 ? `Saved ${records()}.` : "Nothing was saved.";
  const why = signal.aborted ? "Stopped." : ending.detail || (lines.length > 1 ? "" : "There are no such records.");
  tell(outcome, `${saved} ${why && sentence(why)}`.trim(), ending.ok ? "good" : "bad");
}

function row(meter, name, since) {
  const [button, outcome] = [el("button", {}, "Download"), el("p.outcome", { role: "status" })];
  const element = el("form.row", { "aria-label": title(name) }, el("div", {}, el("span", {}, title(name))), button, outcome);
  let running = null;
  element.onsubmit = async (event) => {
    event.preventDefault();
    if (running) return running.abort();
    running = new AbortController();
    setText(button, "Stop");
    await download(meter, name, since.value, running.signal, outcome);
    running = null;
    setText(button, "Download");
  };
  return element;
}

export function logs(meter, catalogue) {
  if (!catalogue.logs.length) return [];
  const since = el("input", { type: "date" });
  const rows = catalogue.logs.map((name) => row(meter, name, since));
  const hint = field("Since this day. Empty means all, which can take hours.", since);
  return [section("Logs", el("div.since", {}, hint), ...rows)];
}
