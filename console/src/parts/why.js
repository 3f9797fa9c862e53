// Each rule's state for one device, and why the chosen one stands as it does.

/** @import { Device, State, Why } from "../types.js" */

import { h } from "../dom.js";
import { capitalized } from "../format.js";
import { clock } from "../time.js";
import { unshelve } from "./alarm-actions.js";
import { badge, card, prose } from "./common.js";
import { drawExplanation } from "./explanation.js";
import { stateBadge } from "./states.js";

/**
 * @param {Device} device
 * @param {string} rule
 * @returns {State}
 */
function stateOf(device, rule) {
  const state = /** @type {const} */ (["firing", "pending", "failing"]).find((it) => device[it].includes(rule));
  return state ?? (device.heard ? "quiet" : "never_heard");
}

/**
 * @param {Device} device
 * @param {{rule: string, why: Why}} chosen
 * @param {(rule: string) => void} choose
 */
export function drawRules(device, { rule, why: { reason, time, when, clear } }, choose) {
  const choices = device.rules.map(({ name, excluded }) =>
    h("li", {}, h("button", { "aria-pressed": String(name === rule), onclick: () => choose(name) },
      h("b", {}, name), excluded ? badge("not for it") : stateBadge(stateOf(device, name)))));
  const shelved = device.rules.find(({ name }) => name === rule)?.shelved_until;
  const explanation = h("div", { class: "padded stack why" },
    h("div", {},
      h("h3", {}, prose(capitalized(reason))),
      time !== null && device.heard && h("small", {}, `As of the message at ${clock(time)}`)),
    shelved !== undefined && h("div", { class: "row" },
      badge(`shelved until ${clock(shelved)}`),
      h("button", { onclick: () => unshelve({ device: device.id, rule }, () => choose(rule)) }, "Unshelve")),
    when && drawExplanation("when", when),
    clear && drawExplanation("clear", clear));
  return card("Why did this rule fire, or not?",
    h("div", { class: "chooser" }, h("ul", { class: "choices" }, choices), explanation));
}
