// A webhook's body, filled in for a message that the author can change.

/** @import { LogEntry, Problem } from "../types.js" */

import { daemon, send } from "../api.js";
import { h } from "../dom.js";
import { capitalized } from "../format.js";
import { now } from "../time.js";
import { card, empty, prose, select } from "./common.js";
import { labelled } from "./dialog.js";

const DIALECTS = [["flespi", "%placeholders%"], ["blaze", "Blaze template"]];

/** @param {() => void} onChange */
export function createWebhookDraft(onChange) {
  const dialect = select("Kind of template", DIALECTS, null, onChange);
  const topic = h("input", { spellcheck: "false" });
  const payload = h("textarea", { rows: 10, spellcheck: "false" });
  const form = h("div", { class: "padded stack" }, labelled("Topic", topic), labelled("Payload", payload));
  form.addEventListener("input", onChange);

  return {
    element: card("The message that triggers it", form),
    dialect,

    /** @param {LogEntry} [entry] The message begins as this alarm's result, or as a made-up one. */
    begin(entry) {
      const made = { rule: "test", device: "test-device", time: Math.floor(now()), severity: "warning" };
      const { rule, device, time, severity, summary, values } = { values: {}, summary: undefined, ...made, ...entry };
      topic.value = `${daemon.status?.prefix}/rule/${rule}/${encodeURIComponent(device)}`;
      const result = { rule, device, timestamp: time, result: true, severity, summary, values };
      payload.value = JSON.stringify(result, null, 2);
      return /** @type {import("../types.js").Fields} */ (JSON.parse(payload.value));
    },

    /** @param {string} body */
    async attempt(body) {
      const draft = { body, dialect: dialect.value, topic: topic.value, payload: payload.value };
      /** @type {{text: string | null, problems: Problem[], error: string | null, absent: string[]}} */
      const { text, problems, error, absent } = await send("POST", "webhooks/preview", draft);
      const warn = (/** @type {string} */ fault) =>
        h("p", { class: "outcome warn" }, prose(`${capitalized(fault)}, so it is sent as empty text, or as null.`));
      const shown = text === null
        ? empty(error === null ? "Mend the template to see the body." : prose(`It cannot be filled in: ${error}`))
        : h("div", { class: "padded stack" }, h("pre", { class: "body" }, text), absent.map(warn));
      return { problems, drawn: card("The body that would be sent", shown, "Nothing is sent") };
    },
  };
}
