// Every value of a meter, searchable, with its key and topic.

import { el, setText } from "./dom.js";
import { duration, exact, title } from "./format.js";

function row({ key, name, unit, group, topic }) {
  const value = el("td.value");
  const head = el("th", { scope: "row" }, el("span", {}, name), el("code.quiet", {}, key));
  const element = el("tr", {}, head, value, el("td.quiet", {}, unit));
  return { key, value, element, words: `${name} ${key} ${unit} ${group} ${topic}`.toLowerCase() };
}

function table(name, keys) {
  const [rows, age] = [keys.map(row), el("span.quiet")];
  const caption = el("caption", {}, el("div", {}, el("b", {}, title(name)), el("code", {}, keys[0].topic), age));
  const element = el("table.values", {}, caption, el("tbody", {}, ...rows.map((each) => each.element)));
  return { name, rows, age, element };
}

export function values() {
  const search = el("input", { type: "search", placeholder: "Search", "aria-label": "Search values", oninput: filter });
  const [list, nothing] = [el("div"), el("p.quiet", { role: "status" })];
  let tables = [];

  function filter() {
    const wanted = search.value.toLowerCase().split(/\s+/);
    for (const { rows, element } of tables) {
      for (const each of rows) each.element.hidden = !wanted.every((word) => each.words.includes(word));
      element.hidden = rows.every((each) => each.element.hidden);
    }
    const isEmpty = tables.every(({ element }) => element.hidden);
    setText(nothing, isEmpty ? "No value matches. The meter's groups setting chooses which are read." : "");
  }

  return {
    element: el("section.panel", {}, el("header", {}, el("h2", {}, "Values"), search), list, nothing),
    setKeys(keys) {
      const groups = [...new Set(keys.map(({ group }) => group))];
      tables = groups.map((name) => table(name, keys.filter(({ group }) => group === name)));
      list.replaceChildren(...tables.map(({ element }) => element));
      filter();
    },
    update({ values: current = {}, ages = {} }) {
      for (const { name, rows, age } of tables) {
        setText(age, name in ages ? `${duration(ages[name])} ago` : "");
        for (const { key, value } of rows) setText(value, exact(current[key]));
      }
    },
  };
}
