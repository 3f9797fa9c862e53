// What has happened, in words.

/** @import { Child } from "../dom.js" */
/** @import { Fields, LogEntry, Published } from "../types.js" */
/** @typedef {{time: number, tone: string, words: Child[], detail: string}} Sentence */

import { daemon } from "../api.js";
import { h } from "../dom.js";
import { brief, duration } from "../format.js";
import { now } from "../time.js";
import { at, deviceLink } from "./common.js";
import { toneOf } from "./states.js";

/** @param {unknown} values */
function listed(values) {
  return Object.entries(Object(values)).map(([name, value]) => `${name} ${brief(value, name)}`).join(", ");
}

/**
 * @param {LogEntry} entry
 * @returns {Sentence}
 */
export function ofLogEntry({ time, rule, device, source, event, severity, values, summary, suppressed, by, note }) {
  const [what, where] = [h("b", {}, rule), [" on ", deviceLink(device, source)]];
  const verbs = { raised: ` was raised as ${severity}`, cleared: " cleared", severity: ` became ${severity}` };
  if (event === "raised" || event === "cleared" || event === "severity") {
    const words = [what, verbs[event], ...where, suppressed && ", but was suppressed"];
    const tone = event === "cleared" ? "good" : toneOf({ severity });
    return { time, tone, words, detail: (event === "cleared" ? note : summary) || listed(values) };
  }
  const words = by ? [h("bdi", {}, by), ` ${event} `, what, ...where] : [what, ` was ${event}`, ...where];
  return { time, tone: "plain", words, detail: note ?? "" };
}

/** @param {string} level Of one of our topics. */
function unescaped(level) {
  try {
    return decodeURIComponent(level);
  } catch {
    return level;
  }
}

/**
 * Nothing for an event that the alarm log has, or that has a place of its own, as boards do.
 * @param {Published} event
 * @param {Set<string>} alarmRules
 * @returns {Sentence | null}
 */
export function ofEvent({ topic, payload }, alarmRules) {
  const [prefix, fields] = [`${daemon.status?.prefix}/`, /** @type {Fields} */ (Object(payload))];
  if (!topic.startsWith(prefix)) {
    return { time: now(), tone: "plain", words: ["A route published to ", h("code", {}, topic)], detail: "" };
  }
  const [kind, , , calculator, , id, change] = topic.slice(prefix.length).split("/").map(unescaped);
  const { rule, device, result, timestamp } = fields;
  if (kind === "rule" && typeof rule === "string" && result === true && !alarmRules.has(rule)) {
    const words = [h("b", {}, rule), " matched on ", deviceLink(String(device))];
    return { time: Number(timestamp), tone: "accent", words, detail: listed(fields.values) };
  }
  if (kind !== "interval" || (change !== "activated" && change !== "deactivated")) return null;
  const words = [deviceLink(id), change === "activated" ? " began" : " ended", " one of its ", h("b", {}, calculator)];
  const hasLasted = change === "deactivated" && typeof fields.duration === "number";
  const detail = hasLasted ? `It lasted ${duration(Number(fields.duration))}` : "";
  return { time: now(), tone: "plain", words, detail };
}

/** @param {Sentence} sentence */
export function drawSentence({ time, tone, words, detail }) {
  // A sentence may be drawn again and again, and a node can be in one place only.
  const copies = words.map((word) => (word instanceof Node ? word.cloneNode(true) : word));
  return h("li", { class: "sentence" },
    h("span", { class: `dot ${tone}` }),
    h("div", {}, h("p", {}, copies), detail && h("small", {}, h("bdi", {}, detail))),
    at(time));
}
