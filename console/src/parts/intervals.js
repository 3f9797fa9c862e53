// A device's intervals on a timeline, and the chosen one's counters and track.

/** @import { Interval as Listed } from "../types.js" */
/** @typedef {ReturnType<typeof unpacked>} Interval */

import { h, svg, update } from "../dom.js";
import { clock, duration, json, now } from "../format.js";
import { badge, card, empty, facts } from "./common.js";
import { drawTrack } from "./track.js";

/** @param {Listed} listed */
function unpacked({ calculator, active, route, interval }) {
  const shownApart = ["id", "begin", "end", "duration", "timestamp", route];
  const counters = Object.entries(interval).filter(([name]) => !shownApart.includes(name));
  const polyline = route && interval[route];
  const { begin, end } = interval;
  return { calculator, active, begin, end, counters, route: typeof polyline === "string" ? polyline : null };
}

/** @param {Interval} interval */
const keyOf = ({ calculator, begin }) => `${calculator} ${begin}`;

/** @param {unknown} value */
const brief = (value) => (typeof value === "number" ? String(Number(value.toFixed(5))) : json(value, 80));

/**
 * @param {Interval[]} intervals
 * @param {Interval} chosen
 * @param {(interval: Interval) => void} choose
 */
function drawTimeline(intervals, chosen, choose) {
  const from = Math.min(...intervals.map(({ begin }) => begin));
  const to = Math.max(now(), from + 1, ...intervals.map(({ end }) => end));
  const share = (/** @type {number} */ seconds) => (100 * seconds) / (to - from);
  const bar = (/** @type {Interval} */ interval) => {
    // An active interval's `end` is only as new as its last update.
    const width = Math.max(0.8, share((interval.active ? to : interval.end) - interval.begin));
    const place = { x: `${Math.min(share(interval.begin - from), 100 - width)}%`, width: `${width}%`, height: "100%" };
    return svg("rect", { ...place, rx: 4, class: interval === chosen && "chosen", onclick: () => choose(interval) },
      svg("title", {}, `${clock(interval.begin)}, for ${duration(interval.end - interval.begin)}`));
  };
  const lanes = [...new Set(intervals.map(({ calculator }) => calculator))].sort().flatMap((name) => [
    h("span", {}, name),
    svg("svg", { "aria-hidden": "true" }, intervals.filter(({ calculator }) => calculator === name).map(bar)),
  ]);
  const axis = h("div", { class: "x" }, h("span", {}, clock(from)), h("span", {}, "now"));
  return h("div", { class: "timeline" }, lanes, axis);
}

export function createIntervals() {
  /** @type {Interval[]} */
  let intervals = [];
  let chosenKey = "";
  const body = h("div");

  /** @param {Interval} interval */
  function choose(interval) {
    chosenKey = keyOf(interval);
    draw();
  }

  function draw() {
    const chosen =
      intervals.find((interval) => keyOf(interval) === chosenKey) ?? intervals.find((it) => it.route) ?? intervals[0];
    if (!chosen) return update(body, empty("No calculator has found an interval for this device."));
    const choices = intervals.map((interval) =>
      h("li", {}, h("button", { "aria-pressed": String(interval === chosen), onclick: () => choose(interval) },
        h("span", {}, h("b", {}, interval.calculator), h("small", {}, clock(interval.begin))),
        interval.active ? badge("active", "good") : h("small", {}, duration(interval.end - interval.begin)))));
    update(body,
      drawTimeline(intervals, chosen, choose),
      h("div", { class: "chooser" },
        h("ul", { class: "choices" }, choices),
        h("div", { class: "padded interval" },
          chosen.route && drawTrack(chosen.route),
          facts([
            ["begin", clock(chosen.begin)],
            ["duration", duration(chosen.end - chosen.begin)],
            ...chosen.counters.map(([name, value]) => /** @type {[string, string]} */ ([name, brief(value)])),
          ]))));
  }

  return {
    element: card("Intervals", body),

    /** @param {Listed[]} all Newest first. */
    show(all) {
      intervals = all.map(unpacked);
      draw();
    },
  };
}
