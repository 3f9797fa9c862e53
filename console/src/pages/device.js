// One device: its rules and why they stand as they do, its intervals, values, metadata and boards.

/** @import { Board, Device, Interval, Visit, Why } from "../types.js" */

import { get, poll } from "../api.js";
import { h, update } from "../dom.js";
import { age, clock, json } from "../format.js";
import { drawBoard } from "../parts/board.js";
import { address, ago, badge, card, empty, heading, prose, table } from "../parts/common.js";
import { drawExplanation } from "../parts/explanation.js";
import { createIntervals } from "../parts/intervals.js";
import { createMetadata } from "../parts/metadata.js";

/** Of each calculator. */
const INTERVALS = 20;

/** @param {Why} why */
function drawWhy({ reason, time, when, clear }) {
  return h("div", { class: "padded stack why" },
    h("div", {},
      h("h3", {}, prose(reason[0].toUpperCase() + reason.slice(1))),
      time !== null && h("small", {}, `As of the message at ${clock(time)}`)),
    when && drawExplanation("when", when),
    clear && drawExplanation("clear", clear));
}

/** @param {Device} device */
function drawValues({ values }) {
  const rows = values.toSorted((a, b) => a.name.localeCompare(b.name))
    .map(({ name, value, time }) => [h("code", {}, name), h("code", {}, json(value)), ago(time)]);
  const body = rows.length ? table(["Field", "Value", "Age"], rows) : empty("It has sent no field that a rule reads.");
  return card("Remembered values", body);
}

/** @param {Visit} visit */
export function device({ root, params, signal }) {
  const [id, source] = [params.get("id") ?? "", params.get("source")];
  const path = `devices/${encodeURIComponent(id)}`;
  let chosen = params.get("rule");
  const [top, rules, values, boards] = [h("div"), h("div"), h("div"), h("div", { class: "cards" })];
  const [intervals, metadata] = [createIntervals(), createMetadata(path, () => refresh())];
  const details = h("div", { class: "cards", hidden: true },
    rules,
    intervals.element,
    h("div", { class: "columns" }, values, h("div", { class: "cards" }, metadata.element, boards)));
  document.title = `${id} · telerule`;
  root.append(h("div", {}, h("a", { class: "back", href: address("devices") }, "← Devices"), top), details);

  async function load() {
    /** @type {Device} */
    const device = await get(path, { source });
    if (!device.rules.some(({ name }) => name === chosen)) chosen = device.firing[0] ?? device.rules[0]?.name ?? null;
    /** @type {Why | null} */
    const why = chosen === null ? null : await get(`${path}/rules/${encodeURIComponent(chosen)}`);
    return { device, why };
  }

  /** @param {Device["rules"][number]} rule */
  function drawChoice({ name, firing, pending }) {
    const choose = () => {
      chosen = name;
      refresh();
    };
    const state = firing ? badge("firing", "bad") : pending === null ? badge("quiet") : badge("pending", "warn");
    const button = h("button", { "aria-pressed": String(name === chosen), onclick: choose }, h("b", {}, name), state);
    return h("li", {}, button);
  }

  const refresh = poll(signal, load, ({ device, why }) => {
    const choices = h("ul", { class: "choices" }, device.rules.map(drawChoice));
    update(top, heading(device.id, `In ${device.source}, last heard ${age(device.seen)}`));
    const chooser = why && h("div", { class: "chooser" }, choices, drawWhy(why));
    update(rules, chooser && card("Why did this rule fire, or not?", chooser));
    update(values, drawValues(device));
    metadata.show(device);
    details.hidden = false;
  });
  poll(signal, () => get("intervals", { device: id, source, limit: INTERVALS }),
    (/** @type {{intervals: Interval[]}} */ found) => intervals.show(found.intervals));
  poll(signal, () => get("boards", { device: id }), (/** @type {{boards: Board[]}} */ found) =>
    update(boards, found.boards.map(({ name, frames }) => card(`Board: ${name}`, frames.map(drawBoard)))));
}
