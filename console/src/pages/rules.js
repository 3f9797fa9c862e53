// Each rule's text and counts.

/** @import { Rule, State, Visit } from "../types.js" */
/** @typedef {{cause: string, count: number}[]} Causes */

import { daemon, get, poll } from "../api.js";
import { h, update } from "../dom.js";
import { capitalized, count, duration } from "../format.js";
import { address, badge, empty, engineBadge, facts, heading, prose, remember } from "../parts/common.js";
import { severityBadge, stateBadge, toneOf } from "../parts/states.js";

const MOST_SHOWN = 100;

/** @param {Rule} rule As its file has them. */
function drawKeys(rule) {
  const lines = (/** @type {Record<string, string>} */ table) =>
    Object.entries(table).map(([name, expr]) => `${name} = ${expr}`).join("\n");
  const keys = Object.entries({
    only: rule.only,
    when: rule.when,
    silent: rule.silent !== null && duration(rule.silent),
    every: rule.every !== null && duration(rule.every),
    for: rule.for > 0 && duration(rule.for),
    clear: rule.clear,
    clear_for: rule.clear_for > 0 && duration(rule.clear_for),
    latch: rule.latch && "true",
    unless: rule.unless.join(", "),
    repeat: rule.repeat !== null && duration(rule.repeat),
    emit: rule.emit !== "change" && rule.emit,
    severity: lines(rule.severities),
    summary: rule.summary,
    values: lines(rule.values),
  });
  return h("dl", { class: "keys" },
    keys.flatMap(([key, text]) => (text ? [h("dt", {}, key), h("dd", {}, h("code", {}, text))] : [])));
}

/**
 * @param {Rule} rule
 * @param {Set<string>} heard The sources that have had a message, or have a device.
 * @returns {State}
 */
function stateOf(rule, heard) {
  const state = /** @type {const} */ (["firing", "pending", "failing"]).find((it) => rule[it]);
  return state ?? (heard.has(rule.source) ? "quiet" : "never_heard");
}

/** @param {Causes} causes */
function drawCauses(causes) {
  const items = causes.map(({ cause, count: times }) =>
    h("li", { class: "row spread" }, prose(capitalized(cause)), h("b", {}, `${count(times)}×`)));
  const note = causes.length
    ? "Causes are gathered on up to 50 messages a second, so they may not add up to the count."
    : "No cause has been gathered since the last reload. A failing device shows its own.";
  return h("div", { class: "causes padded stack" }, h("ul", { class: "stack" }, items), h("small", {}, note));
}

/**
 * @param {Rule} rule
 * @param {{state: State, causes: Causes | null, toggle: () => void}} shown
 */
function drawRule(rule, { state, causes, toggle }) {
  const { name, source, dialect, when, clear, only } = rule;
  const seconds = (/** @type {number} */ length) => length > 0 && duration(length, 4).replaceAll(" ", "");
  const trial = address("playground",
    { dialect, expr: when, source, clear, only, for: seconds(rule.for), clear_for: seconds(rule.clear_for) });
  /** @param {"firing" | "pending" | "failing"} state */
  const devices = (state) => {
    const href = address("devices", { rule: name, state: state !== "firing" && state });
    return rule[state] ? h("a", { class: `toned ${toneOf({ state })}`, href }, count(rule[state])) : "0";
  };
  const opener = { class: "as-link", "aria-expanded": String(causes !== null), title: "Show their causes" };
  return h("section", { class: "card rule", "data-key": name },
    h("header", {},
      h("h2", {}, name),
      h("span", { class: "badges" }, stateBadge(state), rule.severity && severityBadge(rule.severity),
        engineBadge(rule), dialect && badge(dialect)),
      h("span", { class: "aside" }, `on ${source}`, when && h("a", { href: trial }, "Try it"))),
    drawKeys(rule),
    facts([
      ["Firing", devices("firing")],
      ["Pending", devices("pending")],
      ["Failing", devices("failing")],
      ["Matches", count(rule.matches)],
      ["Errors", rule.errors ? h("button", { ...opener, onclick: toggle }, count(rule.errors)) : "0"],
    ]),
    causes && drawCauses(causes));
}

/** @param {Visit} visit */
export function open({ root, params, signal }) {
  const filter = h("input", { type: "search", placeholder: "Filter by name or text", "aria-label": "Filter rules" });
  const body = h("div", { class: "cards" });
  const lead = "Counts are since the daemon started. Rules are edited in their files.";
  root.append(heading("Rules", lead), h("div", { class: "tools" }, filter), body);
  filter.value = params.get("search") ?? "";
  /** The rule whose errors are open. */
  let opened = params.get("errors");
  /** @type {{rules: Rule[], causes: Causes | null}} */
  let known = { rules: [], causes: null };

  async function load() {
    /** @type {{rules: Rule[]}} */
    const { rules } = await get("rules", { states: true });
    const isOpen = opened !== null && rules.some(({ name }) => name === opened);
    /** @type {{causes: Causes} | null} */
    const errors = isOpen ? await get(`rules/${encodeURIComponent(opened ?? "")}/errors`) : null;
    return { rules, causes: errors?.causes ?? null };
  }

  function draw() {
    const wanted = filter.value.toLowerCase();
    const heard = new Set(daemon.status?.sources.filter((it) => it.messages + it.devices).map((it) => it.name));
    const found = known.rules.filter(({ name, when }) => `${name} ${when ?? ""}`.toLowerCase().includes(wanted));
    const cards = found.slice(0, MOST_SHOWN).map((rule) => {
      const toggle = () => ((opened = opened === rule.name ? null : rule.name), changed(), refresh());
      const causes = rule.name === opened ? known.causes : null;
      return drawRule(rule, { state: stateOf(rule, heard), causes, toggle });
    });
    update(body,
      cards,
      found.length > MOST_SHOWN && empty(`Use the filter to see the other ${count(found.length - MOST_SHOWN)}.`),
      !found.length && empty(wanted ? "No rule matches." : "The files have no rules."));
  }

  const changed = () => remember(signal, "rules", { search: filter.value, errors: opened });
  const refresh = poll(signal, load, (loaded) => ((known = loaded), draw()), () => 2);
  filter.addEventListener("input", () => (changed(), draw()));
}
