// The small pieces that every page is made of.

/** @import { Child } from "../dom.js" */
/** @import { Runs } from "../types.js" */

import { download, latest, queryString } from "../api.js";
import { h } from "../dom.js";
import { brief, counted, json } from "../format.js";
import { age, clock, fullDate } from "../time.js";
import { icon } from "./icons.js";

/**
 * @param {string} title
 * @param {Child | Child[]} lead
 * @param {Child | Child[]} [actions] Stand at the right.
 */
export function heading(title, lead, actions) {
  return h("header", { class: "heading" },
    h("div", {}, h("h1", {}, title), h("p", {}, lead)), actions && h("div", { class: "row" }, actions));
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
 * @param {string} [tone] One of the classes that set `--tone`.
 */
export function badge(text, tone = "plain") {
  return h("span", { class: `badge ${tone}` }, text);
}

/**
 * On a phone each row becomes a block, in which a cell is labelled with its column's title.
 * @param {(string | {title: string, head?: Child, isNumber?: boolean})[]} columns
 * @param {(Child | Child[])[][]} rows
 */
export function table(columns, rows) {
  const all = columns.map((column) => (typeof column === "string" ? { title: column } : column));
  const heads = all.map(({ title, head, isNumber }) =>
    h("th", { scope: "col", class: isNumber && "number" }, head ?? title));
  const drawCell = (/** @type {Child | Child[]} */ cell, /** @type {number} */ at) =>
    h("td", { "data-title": all[at].title, class: all[at].isNumber && "number" }, cell);
  return h("div", { class: all.length > 3 ? "table wide" : "table" },
    h("table", {},
      h("thead", {}, h("tr", {}, heads)),
      h("tbody", {}, rows.map((cells) => h("tr", {}, cells.map(drawCell))))));
}

/** @param {string} title Of a column of numbers. */
export const numbers = (title) => ({ title, isNumber: true });

/**
 * Rounded, with the whole value on hover.
 * @param {unknown} it
 * @param {string} [field]
 */
export function value(it, field) {
  if (it === undefined) return h("span", { class: "absent" }, "–");
  return h("bdi", { class: "value", title: json(it, 1000) }, brief(it, field));
}

/**
 * @param {string} label For those who do not see what it stands beside.
 * @param {string[][]} options Each value and its text.
 * @param {string | null} chosen
 * @param {() => void} onChange
 */
export function select(label, options, chosen, onChange) {
  const element = h("select", { "aria-label": label });
  offer(element, options, chosen);
  element.addEventListener("change", onChange);
  return element;
}

/**
 * @param {HTMLSelectElement} element
 * @param {string[][]} options
 * @param {string | null} chosen It is offered too, if it is not among them.
 */
export function offer(element, options, chosen) {
  const all = chosen && options.every(([value]) => value !== chosen) ? [...options, [chosen, chosen]] : options;
  element.replaceChildren(...all.map(([value, text]) => h("option", { value, selected: value === chosen }, text)));
}

/**
 * @param {AbortSignal} signal
 * @param {string} name Of the file, without its ending.
 * @param {() => [string, import("../api.js").Query]} request
 */
export function csvButton(signal, name, request) {
  const save = () => download(request()[0], { ...request()[1], format: "csv" }, `${name}.csv`);
  return h("button", { onclick: latest(signal, save, () => {}) }, icon("download"), "CSV");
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
  return h("time", { title: fullDate(time) }, age(time));
}

/** @param {number} time UNIX seconds. */
export function at(time) {
  return h("time", { class: "exact", title: fullDate(time) }, clock(time));
}

/**
 * @param {string} path
 * @param {import("../api.js").Query} [query]
 */
export function address(path, query = {}) {
  return `#/${path}${queryString(query)}`;
}

/**
 * Keeps a page's choices in its address, without a step in the browser's history.
 * @param {AbortSignal} signal The page's.
 * @param {string} path
 * @param {import("../api.js").Query} query
 */
export function remember(signal, path, query) {
  if (!signal.aborted) history.replaceState(null, "", address(path, query));
}

/**
 * @param {string} id
 * @param {string | null} [source]
 * @param {string | null} [name]
 */
export function deviceLink(id, source, name) {
  return h("a", { class: "device", href: address("devices", { id, source }) },
    h("bdi", {}, name ?? id), name && [" ", h("small", {}, h("bdi", {}, id))]);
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
