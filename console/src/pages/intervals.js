// A table for each calculator, across devices.

/** @import { Calculator, Interval, Intervals, Setup, Visit } from "../types.js" */
/** @import { Child } from "../dom.js" */
/**
 * @typedef {object} Column
 * @property {string} title
 * @property {boolean} [isNumber]
 * @property {(it: Interval) => unknown} of What it is sorted by.
 * @property {(it: Interval) => Child} draw
 */

import { get, once, poll } from "../api.js";
import { h, update } from "../dom.js";
import { counted, duration, member, naturally } from "../format.js";
import { at, csvButton, deviceLink, empty, heading, pager, remember, table, value } from "../parts/common.js";
import { activeBadge, countersOf, lengthOf, mapAddress, trackOf } from "../parts/intervals.js";
import { createRange } from "../parts/range.js";

const ROWS = 50;
const DEVICES = 50;
const MOST_OF_A_DEVICE = 1000;

/**
 * @param {Interval[]} intervals
 * @returns {Column[]}
 */
function columnsOf(intervals) {
  const names = new Set(intervals.flatMap((it) => countersOf(it).map(([name]) => name)));
  const counters = [...names].map((title) => {
    const of = (/** @type {Interval} */ it) => member(it.interval, title);
    const isNumber = intervals.some((it) => typeof of(it) === "number");
    return { title, isNumber, of, draw: (/** @type {Interval} */ it) => value(of(it), title) };
  });
  const drawEnd = (/** @type {Interval} */ it) => (it.active ? activeBadge() : at(it.interval.end));
  return [
    { title: "Device", of: (it) => it.name ?? it.device, draw: (it) => deviceLink(it.device, it.source, it.name) },
    { title: "Begin", of: (it) => it.interval.begin, draw: (it) => at(it.interval.begin) },
    { title: "End", of: (it) => it.interval.end, draw: drawEnd },
    { title: "Duration", isNumber: true, of: (it) => it.interval.end - it.interval.begin, draw: lengthOf },
    ...counters,
  ];
}

/** @param {unknown} a @param {unknown} b */
function compare(a, b) {
  return typeof a === "number" && typeof b === "number" ? a - b : naturally(String(a ?? ""), String(b ?? ""));
}

/**
 * @param {Visit} visit
 * @param {Calculator[]} calculators
 */
function begin({ root, params, signal }, calculators) {
  const names = [...new Set(calculators.map(({ name }) => name))];
  let calculator = names.find((name) => name === params.get("calculator")) ?? names[0];
  let order = { title: "Begin", sign: -1 };
  /** @type {Intervals} */
  let known = { intervals: [], next: null };
  /** Of the pages of devices, and of the pages of rows within one. */
  const [deviceTrail, rowTrail] = [/** @type {string[]} */ ([]), /** @type {number[]} */ ([])];
  const range = createRange(params, "7d", changed);
  const criteria = () => ({ calculator, order: "natural", ...range.query() });
  const csv = csvButton(signal, "intervals", () => ["intervals", criteria()]);
  const tabs = h("div", { class: "chips", role: "group", "aria-label": "Calculator" });
  const [title, body] = [h("h2"), h("div")];
  root.append(tabs, h("section", { class: "card" },
    h("header", {}, title, h("div", { class: "aside wrap" }, range.element, csv)), body));

  function changed() {
    deviceTrail.length = rowTrail.length = 0;
    remember(signal, "intervals", { calculator, ...range.params() });
    refresh();
  }

  /** @param {Column} column */
  function sortable(column) {
    const isSorted = column.title === order.title;
    const onclick = () => {
      [order, rowTrail.length] = [{ title: column.title, sign: isSorted ? -order.sign : -1 }, 0];
      draw();
    };
    const arrow = isSorted ? (order.sign < 0 ? " ↓" : " ↑") : "";
    return { ...column, head: h("button", { class: "sorter", title: "Sort by this", onclick }, column.title + arrow) };
  }

  function drawDevicePager() {
    const turn = (/** @type {() => void} */ step) => () => (step(), (rowTrail.length = 0), refresh());
    const { next } = known;
    return (deviceTrail.length > 0 || next !== null) && h("div", { class: "notice row spread wrap" },
      `These are the intervals of up to ${DEVICES} devices, in the order of their ids. The CSV has all.`,
      h("span", { class: "row" },
        h("button", { disabled: !deviceTrail.length, onclick: turn(() => deviceTrail.pop()) }, "Previous devices"),
        h("button", { disabled: !next, onclick: turn(() => next && deviceTrail.push(next)) }, "Next devices")));
  }

  function draw() {
    const { intervals } = known;
    const [columns, first, hasTracks] = [columnsOf(intervals), rowTrail.at(-1) ?? 0, intervals.some(trackOf)];
    const { of } = columns.find((it) => it.title === order.title) ?? columns[1];
    const sorted = intervals.toSorted((a, b) => order.sign * compare(of(a), of(b)));
    const rows = sorted.slice(first, first + ROWS).map((it) => [
      ...columns.map((column) => column.draw(it)),
      ...(hasTracks ? [trackOf(it) && h("a", { href: mapAddress(it) }, "On the map")] : []),
    ]);
    const seconds = intervals.reduce((sum, { interval }) => sum + interval.end - interval.begin, 0);
    const choose = (/** @type {string} */ name) => () => ((calculator = name), changed());
    update(tabs, names.map((name) =>
      h("button", { class: "chip", "aria-pressed": String(name === calculator), onclick: choose(name) }, name)));
    update(title, counted(intervals.length, "interval"), " ",
      seconds > 0 && h("small", {}, `${duration(seconds)} in all`));
    update(body,
      drawDevicePager(),
      rows.length
        ? table([...columns.map(sortable), ...(hasTracks ? ["Route"] : [])], rows)
        : empty("This calculator has found no interval in this time."),
      pager(rowTrail, first + ROWS < intervals.length ? first + ROWS : null, draw));
  }

  const load = () =>
    get("intervals", { ...criteria(), devices: DEVICES, limit: MOST_OF_A_DEVICE, after: deviceTrail.at(-1) });
  const refresh = poll(signal, load, (/** @type {Intervals} */ found) => ((known = found), draw()), () => 10);
}

/** @param {Visit} visit */
export function open(visit) {
  const { root, signal } = visit;
  root.append(heading("Intervals", "Trips, stops, days: what each calculator has found, across devices."));
  once(signal, () => get("setup"), (/** @type {Setup} */ { calculators }) => {
    if (calculators.length) return begin(visit, calculators);
    root.append(h("section", { class: "card" }, empty("The files have no ", h("code", {}, "[[calculator]]"),
      ". One cuts a device's messages into intervals, such as trips or days, and sums each up.")));
  });
}
