// One device: its alarms, readings and history, its last message, and why its rules stand as they do.

/** @import { Alarms, Board, Device, Setup, Visit, Why } from "../types.js" */
/** @typedef {{topic: string, payload: string, arrived: number}} Raw */

import { NotFound, devicePath, get, poll, send } from "../api.js";
import { h, update } from "../dom.js";
import { counted } from "../format.js";
import { drawAlarms } from "../parts/alarm-list.js";
import { drawBoard } from "../parts/board.js";
import { address, ago, badge, card, empty, heading, remember } from "../parts/common.js";
import { ask } from "../parts/dialog.js";
import { createHistory } from "../parts/history.js";
import { createIntervals } from "../parts/intervals.js";
import { createMetadata } from "../parts/metadata.js";
import { stateBadge } from "../parts/states.js";
import { drawRules } from "../parts/why.js";
import { age } from "../time.js";

/** @param {Device} device */
function askToForget({ id, source, name }) {
  const body = [
    h("p", {}, "The readings, alarms, intervals and history of ", h("b", {}, h("bdi", {}, name ?? id)),
      " are deleted, and cannot be brought back. Its metadata and its entries in the alarm log stay."),
    h("p", { class: "muted" }, "It comes back as a new device if it sends again, or if the files list it as expected."),
  ];
  ask({ title: "Forget this device?", body, confirm: "Forget", isDangerous: true }, async () => {
    await send("DELETE", `${devicePath(id)}?${new URLSearchParams({ source })}`);
    location.hash = address("devices");
  });
}

/** @param {Device} device */
function drawHeading(device) {
  const { id, source, name, members } = device;
  const lead = [
    stateBadge(device.state, device.severity), " ",
    name && h("bdi", {}, id), name ? ` in ${source}` : `In ${source}`,
    members !== null && `, with ${counted(members, "member")}`,
    device.heard ? `, last heard ${age(device.seen)} ` : ", expected but never heard ",
    device.wrong_clock && badge("its clock is wrong", "warn"),
  ];
  const isPlaced = device.values.some((it) => it.name === "position.latitude");
  return heading(name ?? id, lead, [
    isPlaced && h("a", { class: "button", href: address("map", { device: id, source }) }, "On the map"),
    h("a", { class: "button", href: address("log", { device: id, last: "7d" }) }, "Alarm log"),
    h("button", { onclick: () => askToForget(device) }, "Forget"),
  ]);
}

/** @param {string} id The alarm log still links to a device that was forgotten. */
function drawUnknown(id) {
  return heading(id, "There is no such device: it was forgotten, or has not been heard yet.",
    h("a", { class: "button", href: address("log", { device: id, last: "30d" }) }, "Alarm log"));
}

/**
 * @param {Raw | null} message
 * @param {boolean} isHeard
 */
function drawRaw(message, isHeard) {
  const pieces = message?.payload.split(/(?<=,)/).flatMap((piece) => [piece, h("wbr")]);
  const body = message
    ? h("div", { class: "padded stack" }, h("code", {}, message.topic), h("pre", { class: "raw" }, pieces))
    : empty(isHeard
      ? "Its last message is no longer at hand. The next one shows here while this page is open."
      : "It has sent no message yet.");
  return card("Last message", body, message && ago(message.arrived));
}

/** @param {Board} board */
function drawOwnBoard({ name, frames }) {
  const wall = h("a", { href: address("wall", { board: name, device: frames[0].device }) }, "Put on a wall");
  return card(`Board: ${name}`, frames.map(drawBoard), wall);
}

/** @param {Visit} visit */
export function open(visit) {
  const { root, params, signal } = visit;
  const [id, source] = [params.get("id") ?? "", params.get("source")];
  const path = devicePath(id);
  let askedRule = params.get("rule");
  let isHeard = true;
  /** The chart comes later than the rules, and would push the one that was asked for out of view. */
  let mustScroll = askedRule !== null;
  /** @type {ReturnType<typeof createHistory> | null} */
  let history = null;
  /** @type {Setup | null} */
  let setup = null;
  const [top, standing, raw, rules] = [h("div"), h("div"), h("div"), h("div")];
  const [past, boards] = [h("div", { class: "cards" }), h("div", { class: "cards" })];
  const [intervals, metadata] = [createIntervals(signal), createMetadata(path, () => refresh())];
  const details = h("div", { class: "cards", hidden: true },
    standing, past, raw, rules, intervals.element, h("div", { class: "columns top" }, metadata.element, boards));
  document.title = `${id} · telerule`;
  root.append(h("div", {}, h("a", { class: "back", href: address("devices") }, "← Devices"), top), details);
  const keepAddress = () => remember(signal, "devices", { id, source, rule: askedRule, ...history?.params() });

  async function load() {
    setup ??= /** @type {Setup} */ (await get("setup"));
    /** @type {Device | null} */
    const device = await get(path, { source }).catch((error) => {
      if (error instanceof NotFound) return null;
      throw error;
    });
    if (!device) return null;
    const candidates = [askedRule, ...device.firing, ...device.pending, ...device.failing, device.rules[0]?.name];
    const rule = candidates.find((it) => device.rules.some(({ name }) => name === it));
    /** @type {[Alarms, Why | null]} */
    const [{ alarms }, why] = await Promise.all([
      get("alarms", { device: id, source: device.source }),
      rule ? get(`${path}/rules/${encodeURIComponent(rule)}`) : null,
    ]);
    return { device, alarms, chosen: rule && why ? { rule, why } : null };
  }

  /** @param {Device} device What depends on its source, which the address need not name. */
  function begin(device) {
    const own = setup?.sources.find(({ name }) => name === device.source);
    if (!own) throw new Error("The files have changed: load this page again.");
    const hasCalculators = setup?.calculators.some((it) => it.source === own.name) ?? false;
    /** @param {import("../types.js").Interval} interval */
    const onPick = (interval) => {
      intervals.choose(interval);
      intervals.element.scrollIntoView({ block: "nearest", behavior: "smooth" });
    };
    /** @param {import("../types.js").Interval[]} all */
    const onIntervals = (all) => {
      intervals.show(all);
      if (mustScroll) rules.scrollIntoView({ block: "center" });
      mustScroll = false;
    };
    const listeners = { onChoice: keepAddress, onIntervals, onPick };
    history = createHistory(visit, { id, source: own, hasCalculators }, listeners);
    past.append(...history.elements);
    intervals.element.hidden = !hasCalculators;
    poll(signal, () => get(`${path}/message`, { source: own.name }),
      (/** @type {{message: Raw | null}} */ { message }) => update(raw, drawRaw(message, isHeard)), () => 2);
    poll(signal, () => get("boards", { device: id }),
      (/** @type {{boards: Board[]}} */ found) => update(boards, found.boards.map(drawOwnBoard)));
  }

  /** @param {string} rule */
  function choose(rule) {
    askedRule = rule;
    keepAddress();
    refresh();
  }

  const refresh = poll(signal, load, (loaded) => {
    details.hidden = !loaded;
    if (!loaded) return update(top, drawUnknown(id));
    const { device, alarms, chosen } = loaded;
    const isFirst = !history;
    if (isFirst) begin(device);
    isHeard = device.heard;
    update(top, drawHeading(device));
    update(standing, alarms.length > 0 && h("section", { class: "card" }, drawAlarms(alarms, refresh)));
    update(rules, chosen && drawRules(device, chosen, choose));
    history?.show(device);
    metadata.show(device);
    if (isFirst && askedRule) rules.scrollIntoView({ block: "center" });
  });
}
