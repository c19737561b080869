// Values as people read them.

const NO_VALUE = "–";
const ISO_TIME = /^(\d{4}-\d\d-\d\d)T([\d:.]+)[+-][\d:]+$/;

/** With every digit. A time is shown as the meter's clock shows it. */
export function exact(value) {
  return String(value ?? NO_VALUE).replace(ISO_TIME, "$1 $2");
}

/** As a command spells it. */
export function spelled(value) {
  if (typeof value !== "boolean") return exact(value);
  return value ? "ON" : "OFF";
}

export function rounded(value, decimals) {
  if (typeof value !== "number" || decimals === null) return exact(value);
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString(undefined, { ...digits, signDisplay: "negative" });
}

export function duration(seconds) {
  if (seconds < 90) return `${seconds} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

/** From a name such as event_log. */
export function title(name) {
  return sentence(name.replaceAll("_", " "));
}

export function sentence(text) {
  return text[0].toUpperCase() + text.slice(1);
}
