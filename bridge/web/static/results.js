// Sends a command, and tells its result in a line.

import { post } from "./api.js";
import { tell } from "./dom.js";
import { sentence, spelled } from "./format.js";

/** Resolves to the result, or to nothing if none came. */
export async function report(asking, outcome) {
  tell(outcome, "Asking the meter…");
  try {
    const result = await asking;
    const read = typeof result.value !== "object" && `The meter reads ${spelled(result.value)}.`;
    const done = ["Done.", read, result.detail && sentence(result.detail)].filter(Boolean).join(" ");
    tell(outcome, result.ok ? done : `${result.error}: ${result.detail}`, result.ok ? "good" : "bad");
    return result;
  } catch (error) {
    tell(outcome, `${error.message} Check the meter before you send this again.`, "bad");
  }
}

export function set(meter, key, value, outcome) {
  // A browser may repeat a request by itself. With an id, that makes no second write.
  const id = `web-${crypto.getRandomValues(new Uint32Array(2)).join("-")}`;
  return report(post(`meters/${meter.id}/set/${key}`, { value, id }), outcome);
}
