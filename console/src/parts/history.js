// A device's readings, and the chart of one of them with its alarms and intervals.

/** @import { Alarms, Device, Interval, Intervals, Log, Source } from "../types.js" */

import { devicePath, get, poll } from "../api.js";
import { alarmBands, intervalLanes } from "../charts/bands.js";
import { createTimeChart, loadPoints } from "../charts/time-chart.js";
import { h, update } from "../dom.js";
import { now } from "../time.js";
import { ago, csvButton, empty, value } from "./common.js";
import { readingsOf } from "./device-table.js";
import { createRange } from "./range.js";

const MOST_ENTRIES = 2000;
const MOST_INTERVALS = 300;
/** The log has no index by device, so it is read again only when an alarm has changed, or after so many seconds. */
const LOG_KEPT_FOR = 60;

/**
 * @param {import("../types.js").Visit} visit
 * @param {{id: string, source: Source, hasCalculators: boolean}} subject
 * @param {{onChoice: () => void, onIntervals: (all: Interval[]) => void, onPick: (one: Interval) => void}} listeners
 */
export function createHistory({ params, signal }, { id, source, hasCalculators }, { onChoice, onIntervals, onPick }) {
  const [stored, order] = [source.stored_fields, readingsOf([source])];
  const usualField = order.find((name) => stored.includes(name)) ?? stored[0];
  let field = stored.find((name) => name === params.get("field")) ?? usualField;
  /** @type {Device["values"]} */
  let values = [];
  let log = { asked: "", time: 0, entries: /** @type {Log["entries"]} */ ([]) };

  const changed = () => (onChoice(), drawReadings(), refresh());
  const range = createRange(params, "24h", changed);
  const chart = createTimeChart(signal, range);
  const [readings, title] = [h("div", { class: "readings" }), h("h2")];
  const csv = csvButton(signal, "history",
    () => [`${devicePath(id)}/history`, { source: source.name, ...range.query() }]);
  const noHistory = empty("To see charts, give the source ", h("code", {}, source.name), " such as ",
    h("code", {}, 'history = "7d"'), ".");
  const card = field === undefined
    ? h("section", { class: "card" }, noHistory)
    : h("section", { class: "card" }, h("header", {}, title, h("div", { class: "aside wrap" }, range.element, csv)),
      chart.element);

  function drawReadings() {
    const known = new Map(values.map((it) => [it.name, it]));
    // The heading says when the device was last heard, so only an older value needs its age.
    const newest = Math.max(...values.map(({ time }) => time));
    const tiles = order.filter((name) => known.has(name)).map((name) => {
      const { value: last, time = 0 } = known.get(name) ?? {};
      const choose = () => ((field = name), changed());
      const lag = time < newest && [" ", ago(time)];
      const content = [h("span", { title: name }, name), h("strong", {}, value(last, name), lag)];
      if (!stored.includes(name)) return h("div", { class: "card reading" }, content);
      return h("button", { class: "card reading", "aria-pressed": String(name === field), onclick: choose }, content);
    });
    update(readings, tiles);
    update(title, field);
  }

  async function load() {
    const [span, about, shown] = [range.span(), { device: id, source: source.name }, field];
    /** @type {[import("../charts/time-chart.js").Series["points"], Alarms, Intervals | false]} */
    const [points, { alarms }, found] = await Promise.all([
      loadPoints(about, shown, span),
      get("alarms", about),
      hasCalculators && get("intervals", { ...about, ...range.query(), limit: MOST_INTERVALS }),
    ]);
    const asked = JSON.stringify([range.params(), alarms.map(({ rule, since, severity }) => [rule, since, severity])]);
    if (asked !== log.asked || now() - log.time > LOG_KEPT_FOR) {
      /** @type {Log} */
      const { entries } = await get("alarms/log", { ...about, from: span.from, limit: MOST_ENTRIES });
      log = { asked, time: now(), entries };
    }
    const bands = alarmBands(log.entries, alarms, span);
    return { span, points, shown, bands, intervals: found ? found.intervals : [] };
  }

  const refresh = field === undefined ? () => {} : poll(signal, load, ({ span, points, shown, bands, intervals }) => {
    chart.show({ field: shown, span, points, bands, lanes: intervalLanes(intervals, onPick) });
    onIntervals(intervals);
  }, () => (range.isLive() ? 5 : LOG_KEPT_FOR));

  return {
    elements: [readings, card],
    /** For the page's address. */
    params: () => ({ field: field !== usualField && field, ...range.params() }),

    /** @param {Device} device */
    show(device) {
      values = device.values;
      drawReadings();
    },
  };
}
