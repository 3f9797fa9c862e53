// Severities and the states of devices, as words and colours.

/** @import { Listed, Severity, State } from "../types.js" */

import { h } from "../dom.js";
import { count } from "../format.js";
import { address, badge } from "./common.js";

/** @type {Severity[]} Gravest first. */
export const SEVERITIES = ["critical", "error", "warning", "info"];
/** @type {State[]} */
export const STATES = ["firing", "pending", "failing", "quiet", "never_heard"];
/** Each has a badge in a list, and beyond this many they are counted. */
const MOST_RULES = 3;

/** @type {Record<State, string>} */
export const MEANINGS = {
  firing: "A rule's result is true",
  pending: "A rule's condition is true, and has yet to last long enough",
  failing: "A rule gave an error on the latest message, so it is not watching",
  quiet: "Every rule is watching, and none is firing",
  never_heard: "The device is expected, and has sent nothing",
};

/** @param {State} state */
export const stateName = (state) => state.replace("_", " ");

/**
 * The class that gives an element its colour.
 * @param {{state?: State, severity?: Severity | null}} it
 */
export const toneOf = ({ state, severity }) => `tone-${severity ?? state ?? "quiet"}`;

/** @param {Severity} severity */
export const severityBadge = (severity) => badge(severity, `severity ${toneOf({ severity })}`);

/**
 * @param {State} state
 * @param {Severity | null} [severity]
 */
export function stateBadge(state, severity) {
  return h("span", { class: `badge state ${toneOf({ state, severity })}`, title: MEANINGS[state] }, stateName(state));
}

/** @param {Listed} device Its state, and links to why each rule is in that state. */
export function drawState(device) {
  const { id, source, state, severity } = device;
  const rules = state === "quiet" || state === "never_heard" ? [] : device[state];
  const link = (/** @type {string} */ rule) => h("a", { href: address("devices", { id, source, rule }) }, rule);
  return h("span", { class: "badges" },
    stateBadge(state, severity),
    rules.slice(0, MOST_RULES).map(link),
    rules.length > MOST_RULES && h("small", {}, `and ${count(rules.length - MOST_RULES)} more`));
}

/**
 * A button that filters a list, with the count of what it would leave.
 * @param {{text: string, number: number, tone?: string, isChosen: boolean, title?: string}} choice
 * @param {() => void} choose
 */
export function chip({ text, number, tone, isChosen, title }, choose) {
  return h("button", { class: "chip", "aria-pressed": String(isChosen), title, onclick: choose },
    tone && h("span", { class: `dot ${tone}` }), text, h("b", {}, count(number)));
}
