// A frame as split-flap tiles.

/** @import { Panel } from "../types.js" */

import { h } from "../dom.js";

/** The flaps, in the order of their codes. The colours' codes follow. */
const FLAPS = " ABCDEFGHIJKLMNOPQRSTUVWXYZ1234567890!@#$() - +&=;: '\"%,.  /? °";
const COLORS = ["red", "orange", "yellow", "green", "blue", "violet", "white", "black", "white"];
const DEGREE_OR_HEART = 62;

/** @param {Panel} panel */
export function drawBoard({ codes, text }) {
  const isNote = codes.length === 3 && codes[0].length === 15;
  /** @param {number} code A tile whose code changes is replaced, and so flips. */
  const tile = (code) =>
    h("span", { class: `tile ${COLORS[code - FLAPS.length] ?? ""}`.trim(), "data-key": code },
      h("span", {}, isNote && code === DEGREE_OR_HEART ? "♥" : FLAPS[code]));
  const spoken = text.map((row) => row.replace(/\{\w+\}/g, " ").trim()).filter(Boolean).join(". ");
  return h("div", { class: "board", role: "img", "aria-label": spoken || "A blank board" },
    codes.map((row) => h("div", {}, row.map(tile))));
}
