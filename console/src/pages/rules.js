// Each rule's text and counts.

/** @import { Rule, Visit } from "../types.js" */

import { get, poll } from "../api.js";
import { h, update } from "../dom.js";
import { count, duration } from "../format.js";
import { address, badge, empty, engineBadge, facts, heading } from "../parts/common.js";

const MOST_SHOWN = 100;

/** @param {Rule} rule */
function drawRule(rule) {
  const values = Object.entries(rule.values).map(([name, expr]) => `${name} = ${expr}`);
  const keys = Object.entries({
    when: rule.when,
    silent: rule.silent !== null && duration(rule.silent),
    for: rule.for > 0 && duration(rule.for),
    clear: rule.clear,
    repeat: rule.repeat !== null && duration(rule.repeat),
    emit: rule.emit !== "change" && rule.emit,
    values: values.join("\n"),
  });
  const trial = address("playground", { dialect: rule.dialect, expr: rule.when });
  const firing = h("a", { class: "alarm", href: address("devices", { rule: rule.name }) }, count(rule.firing));
  return h("section", { class: "card rule" },
    h("header", {},
      h("h2", {}, rule.name),
      h("span", { class: "badges" }, engineBadge(rule), rule.dialect && badge(rule.dialect)),
      h("span", { class: "aside" }, `on ${rule.source}`, rule.when && h("a", { href: trial }, "Try it"))),
    h("dl", { class: "keys" },
      keys.flatMap(([key, text]) => (text ? [h("dt", {}, key), h("dd", {}, h("code", {}, text))] : []))),
    facts([
      ["Firing", rule.firing ? firing : "0"],
      ["Matches", count(rule.matches)],
      ["Errors", count(rule.errors)],
    ]));
}

/** @param {Visit} visit */
export function rules({ root, signal }) {
  const filter = h("input", { type: "search", placeholder: "Filter by name or text", "aria-label": "Filter rules" });
  const body = h("div", { class: "cards" });
  const lead = "Counts are since the daemon started. Rules are edited in their files.";
  root.append(heading("Rules", lead), h("div", { class: "tools" }, filter), body);
  const refresh = poll(signal, () => get("rules"), (/** @type {{rules: Rule[]}} */ all) => {
    const wanted = filter.value.toLowerCase();
    const found = all.rules.filter(({ name, when }) => `${name} ${when ?? ""}`.toLowerCase().includes(wanted));
    update(body,
      found.slice(0, MOST_SHOWN).map(drawRule),
      found.length > MOST_SHOWN && empty(`Use the filter to see the other ${count(found.length - MOST_SHOWN)}.`),
      !found.length && empty(wanted ? "No rule matches." : "The files have no rules."));
  });
  filter.addEventListener("input", refresh);
}
