// The message rate of the last minutes.

import { h, svg } from "../dom.js";
import { count, duration } from "../format.js";
import { valueTicks } from "./ticks.js";

/** @param {number[]} rates For each second, oldest first. */
export function drawRate(rates) {
  const top = Math.max(...valueTicks(0, Math.max(2, ...rates), 4));
  const line = rates.map((rate, second) => `${second},${100 - (100 * rate) / top}`).join(" ");
  const last = rates.length - 1;
  const label = `Messages a second: ${count(rates[last])} now, and at most ${count(Math.max(...rates))}`;
  const marks = (/** @type {string} */ axis, /** @type {string[]} */ texts) =>
    h("div", { class: axis, "aria-hidden": "true" }, texts.map((text) => h("span", {}, text)));
  return h("div", { class: "chart" },
    marks("y", [top, top / 2, 0].map(count)),
    svg("svg", { viewBox: `0 -1 ${last} 102`, preserveAspectRatio: "none", role: "img", "aria-label": label },
      svg("path", { class: "grid", d: `M0 0H${last}M0 50H${last}M0 100H${last}` }),
      svg("polygon", { class: "area", points: `0,100 ${line} ${last},100` }),
      svg("polyline", { class: "line", points: line })),
    marks("x", [`${duration(rates.length)} ago`, `${duration(rates.length / 2)} ago`, "now"]));
}
