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

/** `broker` is null while nothing is known. */
function showBroker({ broker, is_addon }) {
  const note = document.getElementById("no-broker");
  const check = is_addon ? "Is the add-on Mosquitto broker running? The Log tab" : "The bridge's log";
  setText(note, `The broker is not connected, so no value reaches MQTT or Home Assistant. ${check} says why.`);
  note.hidden = broker !== false;
  document.getElementById("broker").hidden = !broker;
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
