// The first view: every meter at a glance, and the buses.

import { buses } from "./buses.js";
import { card } from "./card.js";
import { el } from "./dom.js";

export function overview({ meters }) {
  const cards = meters.map((meter) => card(meter, `#meters/${meter.id}`));
  const lines = buses();
  const grid = el("div.cards", {}, ...cards.map(({ element }) => element));
  return {
    element: el("div.stack", {}, el("h1.unseen", {}, "Meters"), grid, lines.element),
    update(state) {
      cards.forEach((each, index) => each.update(state.meters[index]));
      lines.update(state.buses);
    },
  };
}
