// Chooses the view by the address's fragment, and hands it each new state.

import { setText } from "./dom.js";
import { Feed } from "./feed.js";
import { meterView } from "./meter.js";
import { overview } from "./overview.js";
import { scanView } from "./scan.js";

const main = document.querySelector("main");
const feed = new Feed(show);
let view = null;

function openedMeter() {
  return location.hash.match(/^#meters\/(\w+)$/)?.[1] ?? "";
}

function open(state) {
  const isScan = location.hash === "#scan" || !state.meters.length;
  const meter = state.meters.find(({ id }) => id === openedMeter());
  view = isScan ? scanView(state) : meter ? meterView(meter, () => feed.refresh()) : overview(state);
  main.replaceChildren(view.element);
  document.title = meter ? `${meter.name} · meter2mqtt` : "meter2mqtt";
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = (link.hash === "#scan") === isScan ? "page" : null;
    link.hidden = !state.meters.length && link.hash !== "#scan";
  }
}

/** The problem is null while connected, and undefined while nothing is known. */
function showBroker({ broker_problem: problem }) {
  const note = document.getElementById("no-broker");
  setText(note, `The broker is not connected, so no value reaches MQTT or Home Assistant. ${problem ?? ""}`);
  note.hidden = !problem;
  document.getElementById("broker").hidden = problem !== null;
}

function show(state) {
  document.getElementById("lost").hidden = !state.lost;
  if (!state.meters) return;
  showBroker(state);
  setText(document.getElementById("version"), `Version ${state.version}`);
  if (!view) open(state);
  view.update(state);
}

addEventListener("hashchange", () => {
  view = null;
  main.focus();
  scrollTo(0, 0);
  feed.open(openedMeter());
});
feed.open(openedMeter());
