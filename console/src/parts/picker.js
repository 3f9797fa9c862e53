// A list to search and pick from.

import { h, update } from "../dom.js";
import { card, list, prose } from "./common.js";

/** @typedef {{label: string, note: string, text: string}} Choice */

const MOST_SHOWN = 200;

/**
 * @param {string} title
 * @param {(text: string) => void} onPick
 */
export function createPicker(title, onPick) {
  /** @type {Choice[]} */
  let choices = [];
  const filter = h("input", { type: "search", placeholder: "Filter", "aria-label": `Filter ${title.toLowerCase()}` });
  const body = h("div", { class: "picker" });
  const draw = () => {
    const wanted = filter.value.toLowerCase();
    const found = choices.filter(({ label, note }) => `${label} ${note}`.toLowerCase().includes(wanted));
    const items = found.slice(0, MOST_SHOWN).map(({ label, note, text }) =>
      h("li", {}, h("button", { onclick: () => onPick(text) }, h("code", {}, label), h("small", {}, prose(note)))));
    update(body, list(items, `No ${title.toLowerCase()} to show.`));
  };
  filter.addEventListener("input", draw);
  return {
    element: card(title, body, filter),

    /** @param {Choice[]} all */
    offer(all) {
      choices = all;
      draw();
    },
  };
}
