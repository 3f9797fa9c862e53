// The alarms that stand, with what can be done about each.

/** @import { Alarm, Rule } from "../types.js" */

import { get, once } from "../api.js";
import { h } from "../dom.js";
import { duration } from "../format.js";
import { clock, fullDate, now } from "../time.js";
import { acknowledge, shelve, unshelve } from "./alarm-actions.js";
import { address, badge, deviceLink, offer } from "./common.js";
import { icon } from "./icons.js";
import { severityBadge, toneOf } from "./states.js";

/** @param {Alarm} alarm */
function drawMarks({ state, acknowledgement, suppressed, shelved_until: shelved }) {
  const { by, note, time = 0 } = acknowledgement ?? {};
  return [
    state === "clearing" && badge("clearing", "good"),
    state === "latched" && badge("over, waits to be acknowledged", "good"),
    shelved === null ? suppressed && badge("suppressed") : badge(`shelved until ${clock(shelved)}`),
    acknowledgement && h("span", { class: "seen", title: fullDate(time) },
      icon("check"), "Acknowledged", by && [" by ", h("bdi", {}, by)], note && [": ", h("bdi", {}, note)]),
  ];
}

/**
 * @param {Alarm} alarm
 * @param {() => void} refresh
 */
function drawAlarm(alarm, refresh) {
  const { rule, device, name, source, severity, since, summary } = alarm;
  /** @param {string} verb @param {typeof acknowledge} action */
  const button = (verb, action) =>
    h("button", { "aria-label": `${verb} ${rule} on ${device}`, onclick: () => action(alarm, refresh) }, verb);
  const isCalm = alarm.acknowledgement !== null || alarm.suppressed;
  return h("li", { class: `alarm ${toneOf({ severity })}${isCalm ? " calm" : ""}`, "data-key": `${rule}/${device}` },
    severityBadge(severity),
    h("div", { class: "what" },
      h("p", {}, h("bdi", {}, summary ?? `${rule} is firing on ${name ?? device}`)),
      h("div", { class: "about" },
        deviceLink(device, source, name),
        h("a", { href: address("devices", { id: device, source, rule }), title: "Why did it fire?" }, rule),
        h("time", { title: `Since ${fullDate(since)}` }, `for ${duration(Math.max(Math.floor(now() - since), 0), 1)}`),
        drawMarks(alarm))),
    h("div", { class: "actions" },
      !alarm.acknowledgement && button("Acknowledge", acknowledge),
      alarm.shelved_until === null ? button("Shelve", shelve) : button("Unshelve", unshelve)));
}

/**
 * @param {Alarm[]} alarms
 * @param {() => void} refresh
 */
export function drawAlarms(alarms, refresh) {
  return h("ul", { class: "list alarms" }, alarms.map((alarm) => drawAlarm(alarm, refresh)));
}

/** @param {string} detail */
export function allClear(detail) {
  return h("div", { class: "all-clear" }, icon("check"), h("b", {}, "No alarm stands"), h("p", {}, detail));
}

/**
 * Fills a filter with the rules that raise alarms.
 * @param {AbortSignal} signal
 * @param {HTMLSelectElement} filter
 */
export function offerAlarmRules(signal, filter) {
  once(signal, () => get("rules"), (/** @type {{rules: Rule[]}} */ { rules }) => {
    const names = rules.filter(({ emit }) => emit === "change").map(({ name }) => [name, name]);
    offer(filter, [["", "Any rule"], ...names], filter.value);
  });
}

/** @param {"alarms" | "log"} chosen */
export function alarmTabs(chosen) {
  const tab = (/** @type {string} */ path, /** @type {string} */ text) =>
    h("a", { href: address(path), "aria-current": path === chosen && "page" }, text);
  return h("div", { class: "tabs" }, tab("alarms", "Standing"), tab("log", "Log"));
}
