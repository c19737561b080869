// Asks before something that cannot be undone.

import { el, field } from "./dom.js";

/** Resolves to null if the user backs out, and else to what they typed. With `word`, they must type that. */
export function confirmed({ title, text, action, word }) {
  const go = el("button.danger", { type: "button", disabled: Boolean(word), onclick: () => dialog.close("yes") }, action);
  const typed = el("input", { autocomplete: "off", autocapitalize: "off" });
  typed.oninput = () => (go.disabled = typed.value.trim().toLowerCase() !== word);
  typed.onkeydown = (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault(); // or the same key would press the button that gets the focus back
    go.click();
  };
  const dialog = el(
    "dialog.panel",
    { "aria-label": title },
    el("h2", {}, title),
    el("p", {}, text),
    word && field(`Type the meter's id, ${word}, to go on`, typed),
    el("div.buttons", {}, el("button", { type: "button", onclick: () => dialog.close() }, "Cancel"), go),
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes" ? typed.value : null);
    };
  });
}
