// What makes a rule useless, and what mends it.

/** @import { Advice } from "../types.js" */

import { h } from "../dom.js";
import { capitalized } from "../format.js";
import { badge, prose } from "./common.js";

/** @param {Advice} advice */
export function drawAdvice({ source, seen, fix }) {
  return h("li", { class: "advice" },
    h("p", {}, source && [badge(source, "warn"), " "], prose(capitalized(seen))),
    h("p", { class: "muted" }, prose(capitalized(fix))));
}
