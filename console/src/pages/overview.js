// The daemon at a glance.

/** @import { Devices, Fields, Published, Rejection, Status, Visit } from "../types.js" */

import { daemon, follow, get, poll } from "../api.js";
import { h, update } from "../dom.js";
import { count, counted, json, now } from "../format.js";
import { drawChart } from "../parts/chart.js";
import { address, ago, badge, card, deviceLink, firingBadges, heading, list, prose } from "../parts/common.js";

const ROWS = 6;
/** The rate is the mean of so many seconds. */
const SMOOTHING = 3;

/** @param {number[]} numbers */
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

/**
 * @param {string} title
 * @param {number} value
 * @param {string} note
 * @param {{href?: string, isBad?: boolean}} [options]
 */
function figure(title, value, note, { href, isBad } = {}) {
  return h(href ? "a" : "div", { class: isBad ? "card figure alarming" : "card figure", href },
    h("span", {}, title), h("strong", {}, count(value)), h("small", {}, note));
}

/** @param {Status} status */
function drawStatus({ link, ready, rates, sources, firing, outbox, dead_letters: dead }) {
  const total = (/** @type {"devices" | "messages" | "rejected"} */ key) => sum(sources.map((source) => source[key]));
  const state = h("span", {}, h("span", { class: `dot ${ready ? "good" : "bad"}` }), link.replace(/^c/, "C"));
  return [
    heading("Overview", state),
    h("div", { class: "figures" },
      figure("Messages a second", Math.round(sum(rates.slice(-SMOOTHING)) / SMOOTHING),
        `${count(total("messages"))} in all, ${count(total("rejected"))} rejected`),
      figure("Devices", total("devices"), `from ${counted(sources.length, "source")}`, { href: address("devices") }),
      figure("Active alarms", firing, firing ? "firing now" : "all is quiet",
        { href: address("devices", { firing: true }), isBad: firing > 0 }),
      figure("Outbox", outbox, counted(dead, "dead letter"), { href: address("deliveries"), isBad: dead > 0 })),
    card("Message rate", drawChart(rates), `peak ${count(Math.max(...rates))} a second`),
  ];
}

/** @param {Devices} found */
function drawAlarms({ devices, total }) {
  const items = devices.map((device) =>
    h("li", { class: "row spread" }, deviceLink(device.id, device.source), firingBadges(device)));
  const all = h("a", { href: address("devices", { firing: true }) }, `All ${counted(total, "device")}`);
  return card("Active alarms", list(items, "No rule is firing."), total > devices.length && all);
}

/** @param {{rejections: Rejection[]}} recent */
function drawRejections({ rejections }) {
  const items = rejections.map(({ time, topic, reason, detail, payload }) =>
    h("li", { class: "stack" },
      h("div", { class: "row spread" }, h("span", {}, badge(reason, "warn"), " ", h("code", {}, topic)), ago(time)),
      h("p", {}, prose(detail)),
      payload && h("pre", {}, payload)));
  return card("Rejected messages", list(items, "No message has been rejected."));
}

/** @param {Published & {time: number}} event */
function drawEvent({ topic, payload, time }) {
  const { rule, device, result, values } = /** @type {Fields} */ (Object(payload));
  const pairs = Object.entries(Object(values)).map(([name, value]) => `${name} ${json(value, 40)}`);
  const what = typeof rule === "string" && typeof device === "string"
    ? [deviceLink(device), " ", badge(result ? rule : `${rule} cleared`, result ? "bad" : "good"), " ",
      h("small", {}, pairs.join(" · "))]
    : h("code", {}, topic);
  return h("li", { class: "row spread" }, h("span", { class: "clipped" }, what), ago(time));
}

/** @param {Visit} visit */
export function overview({ root, signal }) {
  const [top, alarms, feed, rejections] = [h("div", { class: "cards" }), h("div"), h("div"), h("div")];
  root.append(top, h("div", { class: "columns" }, alarms, feed), rejections);
  /** @type {(Published & {time: number})[]} */
  let events = [];
  const draw = () => {
    update(top, daemon.status && drawStatus(daemon.status));
    update(feed, card("Live events", list(events.map(drawEvent), "Events show here as they are published.")));
  };
  draw();
  daemon.addEventListener("status", draw, { signal });
  poll(signal, () => get("devices", { firing: true, limit: ROWS }), (found) => update(alarms, drawAlarms(found)));
  poll(signal, () => get("rejections"), (recent) => update(rejections, drawRejections(recent)));
  follow(signal, (published) => {
    // Boards and running intervals change all the time, and have their own places.
    const isRoutine = (/** @type {string} */ topic) =>
      ["board", "state"].some((kind) => topic.startsWith(`${daemon.status?.prefix}/${kind}/`)) ||
      /\/gw\/calcs\/.*\/updated$/.test(topic);
    const news = published.filter(({ topic }) => !isRoutine(topic)).slice(-ROWS);
    events = [...news.map((event) => ({ ...event, time: now() })).reverse(), ...events].slice(0, ROWS);
  });
}
