// Builds and updates elements. Strings only ever become text nodes.

/** `el("a.big", { href }, "text", child)`. Properties with a dash are attributes. */
export function el(kind, properties = {}, ...children) {
  const [tag, ...classes] = kind.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-") || name === "role") element.setAttribute(name, value);
    else element[name] = value;
  }
  element.append(...children.filter(Boolean));
  return element;
}

/** Leaves unchanged text alone, so that a selection in it survives. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Replaces the children only if the new ones differ. */
export function setChildren(element, ...children) {
  const old = element.childNodes;
  const fresh = el("div", {}, ...children).childNodes;
  if (old.length !== fresh.length || [...fresh].some((child, index) => !child.isEqualNode(old[index]))) {
    element.replaceChildren(...fresh);
  }
}

/** A line that tells how something went. `tone` is good, warn, bad or nothing. */
export function tell(element, text, tone = "") {
  setText(element, text);
  element.dataset.tone = tone;
}

export function field(title, control) {
  return el("label.field", {}, el("span.quiet", {}, title), control);
}

export function section(title, ...children) {
  return el("section.panel", {}, el("h2", {}, title), ...children);
}
