// Asks the bridge for its state once a second while the page is visible, and collects the charts' points.

import { get } from "./api.js";

const PAUSE = 1000;

export class Feed {
  #show;
  #opened = "";
  #last = null;
  #timer = null;
  #turn = 0;

  /** `show` gets the state, with `lost` set while the bridge does not answer. */
  constructor(show) {
    this.#show = show;
    document.addEventListener("visibilitychange", () => this.refresh());
  }

  /** The meter whose every value is wanted, or "". */
  open(meter) {
    this.#opened = meter;
    this.refresh();
  }

  async refresh() {
    clearTimeout(this.#timer);
    const turn = ++this.#turn;
    if (document.hidden && this.#last) return this.#show(withoutValues(this.#last, "paused"));
    const query = new URLSearchParams({ since: this.#last?.now ?? 0, meter: this.#opened });
    const state = await get(`live?${query}`).catch(() => null);
    if (turn !== this.#turn) return;
    // A restarted bridge may have other meters, or a newer page.
    if (state && this.#last && state.run !== this.#last.run) return location.reload();
    this.#timer = setTimeout(() => this.refresh(), PAUSE);
    if (state) this.#last = withEarlierPoints(state, this.#last);
    this.#show(state ?? { ...withoutValues(this.#last, "unknown"), lost: true });
  }
}

function withEarlierPoints(state, last) {
  last?.meters.forEach(({ chart }, index) => {
    const earlier = chart.filter(([second]) => second < last.now && second >= state.now - state.chart_seconds);
    state.meters[index].chart.unshift(...earlier);
  });
  // A chart ends at its last point, so a gap must go on growing.
  for (const { chart } of state.meters) if (chart.at(-1)?.[1] === null) chart.push([state.now, null]);
  return state;
}

/** No old value may pass for a live one. */
function withoutValues(state, status) {
  if (!state) return {};
  const blank = JSON.parse(JSON.stringify(state, (name, value) => (name === "value" ? null : value)));
  const meters = blank.meters.map((meter) => ({ ...meter, status, chart: [], values: meter.values && {}, ages: {} }));
  return { ...blank, meters, broker_problem: undefined };
}
