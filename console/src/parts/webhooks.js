// How a webhook is doing, and a button that tries it.

/** @import { Takes, Webhook } from "../types.js" */

import { messageOf, send } from "../api.js";
import { h } from "../dom.js";
import { capitalized, count } from "../format.js";
import { age } from "../time.js";
import { ago, badge, facts } from "./common.js";

/** @param {Webhook} webhook Its last attempt failed. */
export function isFailing({ last_error_time: failed, last_delivery: delivered }) {
  return failed !== null && failed > (delivered ?? 0);
}

/** @param {Takes} takes */
export function drawTakes({ topics, source }) {
  return source === null ? h("span", { class: "badges" }, topics.map((it) => h("code", {}, it))) : `source ${source}`;
}

/** @param {string} name */
async function tryCall(name) {
  try {
    /** @type {{delivered: boolean, status: number | null, error: string | null}} */
    const { delivered, status, error } = await send("POST", `webhooks/${encodeURIComponent(name)}/test`);
    if (delivered) return { tone: "good", text: `The trial call was delivered: the endpoint answered ${status}.` };
    return { tone: "bad", text: `The trial call failed: ${error}` };
  } catch (error) {
    return { tone: "bad", text: capitalized(messageOf(error)) };
  }
}

/**
 * Gives a function that draws a webhook, and remembers how each trial call went.
 * @param {() => void} refresh
 */
export function webhookDrawer(refresh) {
  /** @type {Map<string, {tone: string, text: string} | null>} Null while the call is being made. */
  const trials = new Map();

  /** @param {string} name */
  async function test(name) {
    if (trials.get(name) === null) return;
    trials.set(name, null);
    refresh();
    trials.set(name, await tryCall(name));
    refresh();
  }

  return (/** @type {Webhook} */ webhook) => {
    const { name, hosts, last_delivery: delivery, last_error: error, last_error_time: errorTime } = webhook;
    const trial = trials.get(name);
    const health = delivery === null ? badge("not called yet") : badge("delivering", "good");
    return h("li", { class: "stack", "data-key": name },
      h("div", { class: "row spread wrap" },
        h("span", { class: "badges" },
          h("b", {}, name), isFailing(webhook) ? badge("failing", "bad") : health, h("small", {}, hosts.join(", "))),
        h("button", { onclick: () => test(name) }, trial === null ? "Calling…" : "Send a trial call")),
      h("p", { class: "muted" }, "Takes ", drawTakes(webhook)),
      facts([
        ["Delivered", count(webhook.delivered)],
        ["Waiting", count(webhook.waiting)],
        ["Tried again", count(webhook.retried)],
        ["Dead letters", count(webhook.failed)],
        ["Last delivery", delivery === null ? "none" : ago(delivery)],
      ]),
      errorTime !== null &&
        h("p", { class: isFailing(webhook) ? "fault" : "muted" }, `Last error, ${age(errorTime)}: ${error}`),
      h("p", { class: `outcome ${trial?.tone ?? ""}`, role: "status" }, trial?.text));
  };
}
