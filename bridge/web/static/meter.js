// One meter's view: its card, commands, logs and every value.

import { get } from "./api.js";
import { card } from "./card.js";
import { commands } from "./commands.js";
import { el } from "./dom.js";
import { logs } from "./logs.js";
import { schedules } from "./schedules.js";
import { values } from "./values.js";

export function meterView(meter, refresh) {
  const [glance, table, tools] = [card(meter), values(), el("div.stack.tools")];
  let [revision, controls] = [null, null];

  async function load(wanted) {
    revision = wanted;
    const catalogue = await get(`meters/${meter.id}/catalogue`).catch(() => null);
    if (!catalogue) return (revision = null);
    controls = commands(meter, catalogue);
    tools.replaceChildren(controls.element, ...logs(meter, catalogue), ...schedules(meter, catalogue));
    table.setKeys(catalogue.keys);
    refresh();
  }

  return {
    element: el("div.stack.opened", {}, glance.element, tools, table.element),
    update(state) {
      const now = state.meters.find(({ id }) => id === meter.id);
      if (now.revision !== revision) load(now.revision);
      glance.update(now);
      table.update(now);
      controls?.update(now);
    },
  };
}
