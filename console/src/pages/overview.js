// Is anything wrong? Alarms first, then advice and deliveries that fail, and then what is going on.

/** @import { Advice, Alarms, Devices, Log, Rejection, Rule, Setup, Status, Visit } from "../types.js" */
/** @import { Sentence } from "../parts/sentences.js" */

import { byFleetSize, daemon, follow, get, once, poll } from "../api.js";
import { drawRate } from "../charts/rate.js";
import { h, update } from "../dom.js";
import { capitalized, count, counted } from "../format.js";
import { createLiveMap } from "../map/live.js";
import { drawAdvice } from "../parts/advice.js";
import { allClear, drawAlarms } from "../parts/alarm-list.js";
import { address, ago, badge, card, empty, heading, list, prose } from "../parts/common.js";
import { drawDevices, usualColumns } from "../parts/device-table.js";
import { drawSentence, ofEvent, ofLogEntry } from "../parts/sentences.js";
import { SEVERITIES, STATES, stateName, toneOf } from "../parts/states.js";
import { isFailing } from "../parts/webhooks.js";

const ROWS = 6;
const PIECES_OF_ADVICE = 3;
/** The rate is the mean of so many seconds. */
const SMOOTHING = 3;

/** @param {number[]} numbers */
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
/** @param {string} path @param {string} text */
const link = (path, text) => h("a", { href: address(path) }, text);

/**
 * @param {{title: string, value: number, path: string}} figure
 * @param {import("../dom.js").Child[]} notes
 */
function drawFigure({ title, value, path }, notes) {
  return h("a", { class: "card figure", href: address(path) },
    h("span", {}, title), h("strong", {}, count(value)), h("small", {}, notes));
}

/** @param {number | undefined} number @param {string} text @param {string} tone */
function share(number, text, tone) {
  return Boolean(number) && h("span", {}, h("span", { class: `dot ${tone}` }), `${count(number ?? 0)} ${text}`);
}

/**
 * @param {Status} status
 * @param {Alarms} alarms
 * @param {Devices} devices
 */
function drawFigures({ rates, sources, outbox, dead_letters: dead }, alarms, { total, states }) {
  const [messages, rejected] = [sum(sources.map((it) => it.messages)), sum(sources.map((it) => it.rejected))];
  const rate = Math.round(sum(rates.slice(-SMOOTHING)) / SMOOTHING);
  const severities = SEVERITIES.map((severity) => share(alarms.severities[severity], severity, toneOf({ severity })));
  return [
    drawFigure({ title: "Alarms", value: alarms.total, path: "alarms" }, alarms.total ? severities : ["none stands"]),
    drawFigure({ title: "Devices", value: total, path: "devices" },
      total ? STATES.map((state) => share(states[state], stateName(state), toneOf({ state }))) : ["none heard yet"]),
    drawFigure({ title: "Messages a second", value: rate, path: "setup" },
      [`${count(messages)} in all, ${count(rejected)} rejected`]),
    drawFigure({ title: "Waiting to be delivered", value: outbox, path: "deliveries" },
      [share(dead, dead === 1 ? "dead letter" : "dead letters", "bad") || "no dead letters"]),
  ];
}

/**
 * @param {Alarms} found
 * @param {() => void} refresh
 */
function drawStanding({ alarms, total, unacknowledged }, refresh) {
  const body = total ? drawAlarms(alarms, refresh) : allClear("Alarms show here as they rise, the gravest on top.");
  return card("Alarms", body, [
    unacknowledged > 0 && h("span", {}, `${count(unacknowledged)} not acknowledged`),
    total > alarms.length ? link("alarms", `All ${count(total)}`) : link("log", "Log"),
  ]);
}

/** @param {[{advice: Advice[]}, Setup]} loaded */
function drawTroubles([{ advice }, { webhooks }]) {
  const dead = daemon.status?.dead_letters ?? 0;
  const failures = webhooks.filter(isFailing).map(({ name, last_error: error, waiting }) =>
    h("li", { class: "advice" },
      h("p", {}, h("b", {}, name), " ", waiting > 0 && badge(`${count(waiting)} waiting`, "warn")),
      h("p", { class: "fault" }, capitalized(error ?? ""))));
  const pieces = advice.slice(0, PIECES_OF_ADVICE).map(drawAdvice);
  if (dead) failures.push(h("li", {}, `${counted(dead, "dead letter")} could not be delivered.`));
  return [
    advice.length > 0 && card("Advice", list(pieces, ""), link("setup", `All ${advice.length}`)),
    failures.length > 0 && card("Failing deliveries", list(failures, ""), link("deliveries", "Deliveries")),
  ];
}

/** @param {{rejections: Rejection[]}} recent */
function drawRejections({ rejections }) {
  const items = rejections.slice(0, ROWS).map(({ time, topic, reason, detail, payload }) =>
    h("li", { class: "stack" },
      h("div", { class: "row spread" }, h("span", {}, badge(reason, "warn"), " ", h("code", {}, topic)), ago(time)),
      h("p", {}, prose(detail)),
      payload && h("pre", {}, payload)));
  return card("Rejected messages", list(items, "No message has been rejected."));
}

/**
 * The alarm log's newest entries, and among them the other events that come while the page is open.
 * @param {AbortSignal} signal
 */
function createEvents(signal) {
  const element = h("div");
  /** @type {Sentence[]} */
  let live = [];
  poll(signal, () => get("alarms/log", { limit: ROWS }), (/** @type {Log} */ { entries }) => {
    const sentences = [...entries.map(ofLogEntry), ...live].sort((a, b) => b.time - a.time);
    const items = sentences.slice(0, ROWS).map(drawSentence);
    update(element, card("Latest events", list(items, "Nothing has happened yet."), link("log", "Alarm log")));
  }, () => 2);
  once(signal, () => get("rules"), (/** @type {{rules: Rule[]}} */ { rules }) => {
    const alarmRules = new Set(rules.filter(({ emit }) => emit === "change").map(({ name }) => name));
    follow(signal, (events) => {
      live = [...live, ...events.flatMap((event) => ofEvent(event, alarmRules) ?? [])].slice(-ROWS);
    });
  });
  return element;
}

/**
 * @param {AbortSignal} signal
 * @param {Setup} setup
 */
function mapCard(signal, setup) {
  const map = createLiveMap(signal, setup, {
    onPick: ({ id, source }) => (location.hash = address("map", { device: id, source })),
  });
  const element = card("Where everything is", map.element, link("map", "Open the map"));
  element.classList.add("with-map");
  return element;
}

/** @param {Visit} visit */
export function open({ root, signal }) {
  const [top, figures, standing, beside] = [h("div"), h("div", { class: "figures" }), h("div"), h("div")];
  const [troubles, rate, rejections] = [h("div", { class: "columns" }), h("div"), h("div")];
  root.append(top, figures, h("div", { class: "columns lead" }, standing, beside), troubles,
    h("div", { class: "columns" }, createEvents(signal), h("div", { class: "cards" }, rate, rejections)));
  /** @type {{alarms?: Alarms, devices?: Devices}} */
  const known = {};

  function draw() {
    if (!daemon.status) return;
    const { ready, link, rates } = daemon.status;
    update(top, heading("Overview", [h("span", { class: `dot ${ready ? "good" : "bad"}` }), capitalized(link)]));
    update(figures, known.alarms && known.devices && drawFigures(daemon.status, known.alarms, known.devices));
    update(rate, card("Message rate", drawRate(rates), `peak ${count(Math.max(...rates))} a second`));
  }

  /** @param {Setup} setup A fleet is best seen on a map, and anything else by its readings. */
  function begin(setup) {
    const [hasMap, fields] = [setup.sources.some((it) => it.positions), usualColumns(setup.sources, 2)];
    if (hasMap) beside.append(mapCard(signal, setup));
    const query = hasMap ? { limit: 1 } : { limit: ROWS + 2, order: "natural", fields: fields.join(",") };
    poll(signal, () => get("devices", query), (/** @type {Devices} */ found) => {
      known.devices = found;
      draw();
      if (hasMap) return;
      const body = found.total ? drawDevices(found.devices, fields) : empty("No device has been heard yet.");
      update(beside, card("Devices", body, link("devices", `All ${count(found.total)}`)));
    }, byFleetSize(2));
  }

  draw();
  daemon.addEventListener("status", draw, { signal });
  const refresh = poll(signal, () => get("alarms", { limit: ROWS }), (/** @type {Alarms} */ found) => {
    known.alarms = found;
    update(standing, drawStanding(found, refresh));
    draw();
  });
  let hasBegun = false;
  /** @returns {Promise<[{advice: Advice[]}, Setup]>} */
  const loadTroubles = () => Promise.all([get("advice"), get("setup")]);
  poll(signal, loadTroubles, (loaded) => {
    update(troubles, drawTroubles(loaded));
    if (!hasBegun) begin(loaded[1]);
    hasBegun = true;
  }, () => 3);
  poll(signal, () => get("rejections"), (recent) => update(rejections, drawRejections(recent)), () => 2);
}
