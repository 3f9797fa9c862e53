// The small pieces that every page is made of.

/** @import { Child } from "../dom.js" */
/** @import { Runs } from "../types.js" */

import { queryString } from "../api.js";
import { h } from "../dom.js";
import { age, clock, counted } from "../format.js";

/**
 * @param {string} title
 * @param {Child} lead
 */
export function heading(title, lead) {
  return h("header", { class: "heading" }, h("h1", {}, title), h("p", {}, lead));
}

/**
 * @param {string} title
 * @param {Child | Child[]} body
 * @param {Child | Child[]} [aside] Stands at the right of the title.
 */
export function card(title, body, aside) {
  const header = h("header", {}, h("h2", {}, title), aside && h("div", { class: "aside" }, aside));
  return h("section", { class: "card" }, header, body);
}

/** @param {string} text From the daemon, which puts keys and names between backticks. */
export function prose(text) {
  const pieces = text.split("`").map((piece, index) => (index % 2 ? h("code", {}, piece) : piece));
  return h("span", { class: "prose" }, pieces);
}

/** @param {...Child} text */
export function empty(...text) {
  return h("p", { class: "empty" }, ...text);
}

/**
 * @param {string} text
 * @param {"good" | "bad" | "warn" | "accent" | "plain"} [tone]
 */
export function badge(text, tone = "plain") {
  return h("span", { class: `badge ${tone}` }, text);
}

/**
 * @param {string[]} titles
 * @param {(Child | Child[])[][]} rows
 */
export function table(titles, rows) {
  return h("table", {},
    h("thead", {}, h("tr", {}, titles.map((title) => h("th", { scope: "col" }, title)))),
    h("tbody", {}, rows.map((cells) => h("tr", {}, cells.map((cell) => h("td", {}, cell))))));
}

/**
 * @param {Child[]} items
 * @param {string} otherwise What to say if there are none.
 */
export function list(items, otherwise) {
  return items.length ? h("ul", { class: "list" }, items) : empty(otherwise);
}

/** @param {[string, Child][]} pairs */
export function facts(pairs) {
  const pair = (/** @type {[string, Child]} */ [name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value));
  return h("dl", { class: "facts" }, pairs.map(pair));
}

/** @param {number} time UNIX seconds. */
export function ago(time) {
  return h("time", { title: clock(time) }, age(time));
}

/**
 * @param {string} path
 * @param {import("../api.js").Query} [query]
 */
export function address(path, query = {}) {
  return `#/${path}${queryString(query)}`;
}

/**
 * @param {string} id
 * @param {string | null} [source]
 */
export function deviceLink(id, source) {
  return h("a", { class: "device", href: address("devices", { id, source }) }, h("bdi", {}, id));
}

/** @param {import("../types.js").Listed} device Each badge leads to why that rule fires. */
export function firingBadges({ id, source, firing }) {
  const link = (/** @type {string} */ rule) =>
    h("a", { class: "badge bad", href: address("devices", { id, source, rule }) }, rule);
  return h("span", { class: "badges" }, firing.map(link));
}

/** @param {Runs} runs */
export function engineBadge({ engine, interpreted_parts: parts }) {
  if (engine !== "jit") return badge(engine);
  return badge(parts ? `machine code, ${counted(parts, "interpreted part")}` : "machine code", "accent");
}

/**
 * Previous and Next, for a list whose pages each name the next.
 * @template T
 * @param {T[]} trail The cursors of the pages so far, which the buttons change.
 * @param {T | null} next
 * @param {() => void} refresh
 */
export function pager(trail, next, refresh) {
  const back = () => (trail.pop(), refresh());
  const on = () => (next !== null && trail.at(-1) !== next && trail.push(next), refresh());
  return (trail.length > 0 || next !== null) && h("footer", { class: "pager" },
    h("button", { onclick: back, disabled: !trail.length }, "Previous"),
    h("span", {}, `Page ${trail.length + 1}`),
    h("button", { onclick: on, disabled: next === null }, "Next"));
}
