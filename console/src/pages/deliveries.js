// What waits to be delivered, and the dead letters.

/** @import { Outbox, Setup, Visit } from "../types.js" */

import { get, latest, poll, send } from "../api.js";
import { h, update } from "../dom.js";
import { count, counted } from "../format.js";
import { ago, badge, card, empty, heading, list, pager } from "../parts/common.js";
import { webhookDrawer } from "../parts/webhooks.js";

/** @param {Outbox["queues"][number]} queue */
function drawQueue({ name, depth, last_error: error, waiting }) {
  const entries = waiting.map(({ topic, payload, queued }) =>
    h("div", { class: "row spread" },
      h("span", { class: "clipped" }, h("code", {}, topic), " ", h("small", {}, payload)), ago(queued)));
  return h("li", { class: "stack" },
    h("div", { class: "row" }, h("b", {}, name), badge(`${count(depth)} waiting`, "warn")),
    error && h("p", { class: "fault" }, error),
    entries,
    depth > waiting.length && h("small", {}, `and ${count(depth - waiting.length)} more`));
}

/** @param {Visit} visit */
export function open({ root, signal }) {
  const body = h("div", { class: "cards" });
  /** @type {number[]} */
  const trail = [];
  const lead = "Events and calls wait here until they are accepted, also through a restart.";
  root.append(heading("Deliveries", lead), body);

  /** @param {number} [id] Without one, all. */
  const retry = (id) => latest(signal, () => send("POST", "outbox/retry", { id }), () => refresh());

  /** @param {Outbox["dead_letters"][number]} letter */
  function drawLetter({ id, queue, failed, reason, retrying, topic, payload }) {
    const button = h("button", { onclick: retry(id), "aria-label": `Retry dead letter ${id}` }, "Retry");
    return h("li", { class: "stack", "data-key": id },
      h("div", { class: "row spread" },
        h("span", {}, h("b", {}, queue), " ", h("code", {}, topic)),
        h("span", { class: "row" }, ago(failed), retrying ? badge("retrying", "accent") : button)),
      h("p", { class: "fault" }, reason),
      payload && h("pre", {}, payload));
  }

  const drawWebhook = webhookDrawer(() => refresh());

  /** @param {[Outbox, Setup]} loaded */
  function draw([{ queues, dead_letters: letters, total, next }, { webhooks }]) {
    const none = empty("No webhook is set up, so results go to the broker alone. To be called, add a ",
      h("code", {}, "[[webhook]]"), " to the files.");
    const all = h("button", { class: "primary", onclick: retry() }, "Retry all");
    update(body,
      card("Webhooks", webhooks.length ? list(webhooks.map(drawWebhook), "") : none),
      card("Waiting", list(queues.map(drawQueue), "Nothing is waiting.")),
      card("Dead letters",
        [list(letters.map(drawLetter), "No delivery has failed for good."), pager(trail, next, refresh)],
        total > 0 && [counted(total, "letter"), all]));
  }
  /** @returns {Promise<[Outbox, Setup]>} */
  const load = () => Promise.all([get("outbox", { after: trail.at(-1) }), get("setup")]);
  const refresh = poll(signal, load, draw);
}
