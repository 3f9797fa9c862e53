// One board, filling the screen. Nobody tends it, so it keeps asking, and says when what it shows is old.

/** @import { Board, Visit } from "../types.js" */

import { daemon, get } from "../api.js";
import { h, update } from "../dom.js";
import { duration } from "../format.js";
import { drawBoard } from "../parts/board.js";
import { address } from "../parts/common.js";

const PERIOD_MS = 1000;
const STALE_MS = 5000;
/** A request that has had no answer for this long is not waited for. */
const PATIENCE_MS = 10_000;

/** @param {Visit} visit */
export function open({ root, params, signal }) {
  const [name, device] = [params.get("board"), params.get("device")];
  const [picture, notice] = [h("div", { class: "picture" }), h("p", { class: "stale", role: "alert" })];
  const fullScreen = h("button", { onclick: () => void element.requestFullscreen() }, "Full screen");
  const element = h("div", { class: "wall" },
    h("h1", { class: "unseen" }, name ?? "Board"), picture, notice,
    h("div", { class: "row" }, h("a", { class: "button", href: address("boards") }, "All boards"),
      document.fullscreenEnabled && fullScreen));
  document.title = `${name ?? "Board"} · telerule`;
  root.append(element);
  let [answered, asked] = [performance.now(), -PATIENCE_MS];

  /** @param {{boards: Board[]}} found */
  function show({ boards }) {
    const panel = boards.find((board) => name === null || board.name === name)?.frames[0];
    const missing = `There is no board ${name ?? "to show"}${device === null ? "" : ` for ${device}`} yet.`;
    answered = performance.now();
    update(picture, panel ? drawBoard(panel) : h("p", {}, missing));
    if (panel) picture.style.setProperty("--shape", String(panel.codes[0].length / panel.codes.length));
  }

  function tick() {
    if (performance.now() - asked >= PATIENCE_MS) {
      asked = performance.now();
      // A failure shows as the board's age.
      get("boards", { device }).then(show, () => {}).finally(() => (asked = -PATIENCE_MS));
    }
    const silence = performance.now() - answered;
    const trouble = silence > STALE_MS
      ? `Stale: the daemon has not answered for ${duration(Math.floor(silence / 1000))}. Still trying.`
      : !daemon.status?.ready && `Stale: no messages are coming in (${daemon.status?.link}).`;
    update(notice, trouble);
    element.classList.toggle("is-stale", Boolean(trouble));
  }

  tick();
  const timer = setInterval(tick, PERIOD_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
}
