// Acknowledging and shelving, each with a name and a note for the log.

/** @typedef {{device: string, rule: string}} Subject */

import { devicePath, send } from "../api.js";
import { h } from "../dom.js";
import { ask, labelled } from "./dialog.js";

const NAME = "telerule-name";
const SHELVINGS = [
  ["1h", "1 hour"], ["2h", "2 hours"], ["8h", "8 hours"], ["1d", "1 day"], ["7d", "1 week"], ["30d", "30 days"],
];

/**
 * @param {Subject} subject
 * @param {{verb: string, text: string, method: "POST" | "DELETE", route: string, length?: HTMLSelectElement}} action
 * @param {() => void} onDone
 */
function act({ device, rule }, { verb, text, method, route, length }, onDone) {
  const by = h("input", { name: "by", maxlength: 100, autocomplete: "name", value: localStorage.getItem(NAME) });
  const note = h("input", { name: "note", maxlength: 1000, autocomplete: "off" });
  const body = [
    h("p", {}, h("b", {}, rule), " on ", h("b", {}, h("bdi", {}, device)), `. ${text}`),
    length && labelled("For", length),
    labelled("Note (optional)", note),
    labelled("Your name (optional)", by),
  ];
  ask({ title: `${verb} this alarm?`, body, confirm: verb }, async () => {
    localStorage.setItem(NAME, by.value);
    const remark = { by: by.value.trim() || undefined, note: note.value.trim() || undefined, for: length?.value };
    await send(method, `${devicePath(device)}/rules/${encodeURIComponent(rule)}/${route}`, remark);
    onDone();
  });
}

/** @param {Subject} subject @param {() => void} onDone */
export function acknowledge(subject, onDone) {
  const text = "Its reminders stop until it rises again or gets graver.";
  act(subject, { verb: "Acknowledge", text, method: "POST", route: "acknowledge" }, onDone);
}

/** @param {Subject} subject @param {() => void} onDone */
export function shelve(subject, onDone) {
  const length = h("select", { name: "for" }, SHELVINGS.map(([value, text]) => h("option", { value }, text)));
  const text = "The rule is still judged, but webhooks and routes are not told.";
  act(subject, { verb: "Shelve", text, method: "POST", route: "shelve", length }, onDone);
}

/** @param {Subject} subject @param {() => void} onDone */
export function unshelve(subject, onDone) {
  const text = "Webhooks and routes are told of it again.";
  act(subject, { verb: "Unshelve", text, method: "DELETE", route: "shelve" }, onDone);
}
