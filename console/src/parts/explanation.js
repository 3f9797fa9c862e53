// An expression with the value of each of its parts.

/** @import { Explanation, Shown } from "../types.js" */

import { h } from "../dom.js";
import { around } from "../format.js";

/** The characters that are shown on each side of a part. */
const CONTEXT = 22;

/** @param {Shown} result */
export function drawResult({ shown, failed }) {
  const tone = failed ? "warn" : shown === "true" ? "good" : "plain";
  return h("code", { class: `badge result ${tone}` }, shown);
}

/** @param {Explanation} explanation */
export function drawParts({ text, parts }) {
  const rows = parts.map((part) => {
    const [before, inside, after] = around(text, part);
    const excerpt = h("code", {},
      before.length > CONTEXT ? `…${before.slice(-CONTEXT)}` : before,
      h("mark", {}, inside),
      after.length > CONTEXT ? `${after.slice(0, CONTEXT)}…` : after);
    return h("li", {}, excerpt, drawResult(part));
  });
  return h("ol", { class: "parts", "aria-label": "Each part's value, in the order of evaluation" }, rows);
}

/**
 * @param {string} key
 * @param {Explanation} explanation
 */
export function drawExplanation(key, explanation) {
  return h("div", { class: "explanation" },
    h("p", { class: "source" }, h("b", {}, key), h("code", {}, explanation.text), drawResult(explanation.result)),
    drawParts(explanation));
}
