// A text box that underlines faults. A copy of the text lies behind it and carries the marks.

/** @import { Problem } from "../types.js" */

import { h, update } from "../dom.js";
import { prose } from "./common.js";

/**
 * @param {string} text
 * @param {Problem[]} problems
 */
function marked(text, problems) {
  // The space gives a fault at the very end something to underline, and an empty last line its height.
  const characters = [...text, " "];
  const pieces = [];
  let done = 0;
  for (const { start, end, severity } of problems.toSorted((a, b) => a.start - b.start)) {
    const [from, to] = [Math.max(start, done), Math.max(end, start + 1, done)];
    pieces.push(characters.slice(done, from).join(""));
    pieces.push(h("mark", { class: severity }, characters.slice(from, to).join("")));
    done = to;
  }
  return [...pieces, characters.slice(done).join("")];
}

/** @param {() => void} onChange */
export function createEditor(onChange) {
  const copy = h("pre", { "aria-hidden": "true" });
  const faults = h("ul", { id: "problems", class: "problems", "aria-live": "polite" });
  const box = h("textarea", {
    "aria-label": "Expression or template",
    "aria-describedby": "problems",
    spellcheck: "false",
    autocapitalize: "off",
    autocomplete: "off",
  });
  const changed = () => {
    update(copy, marked(box.value, []));
    onChange();
  };
  box.addEventListener("input", changed);
  return {
    element: h("div", {}, h("div", { class: "editor" }, copy, box), faults),
    text: () => box.value,
    beforeCaret: () => box.value.slice(0, box.selectionStart),

    /** @param {string} text */
    replace(text) {
      box.value = text;
      changed();
    },

    /** @param {string} text Goes in at the caret, which then stands inside its empty brackets if it has any. */
    insert(text) {
      box.setRangeText(text, box.selectionStart, box.selectionEnd, "end");
      if (text.includes("()")) box.selectionEnd -= text.length - text.indexOf("()") - 1;
      box.focus();
      changed();
    },

    /** @param {Problem[]} problems */
    mark(problems) {
      box.setAttribute("aria-invalid", String(problems.some(({ severity }) => severity === "error")));
      update(copy, marked(box.value, problems));
      update(faults, problems.map(({ severity, message, help }) =>
        h("li", { class: severity }, h("b", {}, prose(message)), help && prose(`: ${help}`))));
    },
  };
}
