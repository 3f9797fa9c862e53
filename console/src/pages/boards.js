// What every board shows.

/** @import { Board, Visit } from "../types.js" */

import { get, poll } from "../api.js";
import { h, update } from "../dom.js";
import { drawBoard } from "../parts/board.js";
import { address, card, deviceLink, empty, heading } from "../parts/common.js";

/** @param {Board} board */
function drawCards({ name, each, frames }) {
  if (!frames.length) return [card(name, empty(each ? `It waits for a device of ${each}.` : "It is not drawn yet."))];
  return frames.map((panel) => {
    const wall = h("a", { href: address("wall", { board: name, device: panel.device }) }, "Put on a wall");
    const element = card(name, drawBoard(panel), [panel.device !== null && deviceLink(panel.device, each), wall]);
    element.classList.toggle("wide", each === null);
    return element;
  });
}

/** @param {Visit} visit */
export function open({ root, signal }) {
  const body = h("div", { class: "boards" });
  const lead = "Live. Up to six devices' own boards show here, and each device has its own on its page.";
  root.append(heading("Boards", lead), body);
  poll(signal, () => get("boards"), (/** @type {{boards: Board[]}} */ { boards }) => {
    const draft = h("a", { href: address("playground", { dialect: "template" }) }, "Draft one in the playground.");
    update(body, boards.length ? boards.flatMap(drawCards) : empty("The files have no boards. ", draft));
  });
}
