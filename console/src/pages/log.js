// What has happened to alarms.

/** @import { Log, Visit } from "../types.js" */

import { get, poll } from "../api.js";
import { h, update } from "../dom.js";
import { capitalized } from "../format.js";
import { alarmTabs, offerAlarmRules } from "../parts/alarm-list.js";
import { csvButton, heading, list, pager, remember, select } from "../parts/common.js";
import { createRange } from "../parts/range.js";
import { drawSentence, ofLogEntry } from "../parts/sentences.js";
import { SEVERITIES } from "../parts/states.js";

const PAGE = 50;
const EVENTS = ["raised", "cleared", "severity", "acknowledged", "shelved", "unshelved"];

/** @param {Visit} visit */
export function open({ root, params, signal }) {
  /** @type {string[]} */
  const trail = [];
  /** @param {string} name @param {string[]} values */
  const choice = (name, values) => {
    const options = values.map((it) => [it, it === "severity" ? "New severity" : capitalized(it)]);
    return select(capitalized(name), [["", `Any ${name}`], ...options], params.get(name), changed);
  };
  const [rule, severity, event] = [choice("rule", []), choice("severity", SEVERITIES), choice("event", EVENTS)];
  const device = h("input", { type: "search", placeholder: "A device's id", "aria-label": "Device" });
  device.value = params.get("device") ?? "";
  device.addEventListener("change", changed);
  const range = createRange(params, "24h", changed);
  const criteria = () => ({ device: device.value, rule: rule.value, severity: severity.value, event: event.value });
  const csv = csvButton(signal, "alarms", () => ["alarms/log", { ...criteria(), ...range.query() }]);
  const body = h("div");
  const lead = "Every rise, end, acknowledgement and shelving, the newest first.";
  root.append(heading("Alarm log", lead, alarmTabs("log")),
    h("div", { class: "tools filters" }, device, rule, severity, event),
    h("section", { class: "card" }, h("header", {}, range.element, h("div", { class: "aside" }, csv)), body));

  function changed() {
    trail.length = 0;
    remember(signal, "log", { ...criteria(), ...range.params() });
    refresh();
  }

  const load = () => get("alarms/log", { ...criteria(), ...range.query(), after: trail.at(-1), limit: PAGE });
  // The log has no index, so a filter may read all of it.
  const seconds = () => (Object.values(criteria()).some(Boolean) || !range.isLive() ? 30 : 2);
  const refresh = poll(signal, load, (/** @type {Log} */ { entries, next }) => {
    // The log is in the order of arrival, which a backlog upsets.
    const items = entries.toSorted((a, b) => b.time - a.time).map(ofLogEntry).map(drawSentence);
    update(body, list(items, "The log has no such entry in this time."), pager(trail, next, refresh));
  }, seconds);
  offerAlarmRules(signal, rule);
}
