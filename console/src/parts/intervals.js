// A device's intervals, and the chosen one's counters and track.

/** @import { Interval } from "../types.js" */

import { h, update } from "../dom.js";
import { duration } from "../format.js";
import { createMap } from "../map/map.js";
import { clock } from "../time.js";
import { address, card, empty, facts, value } from "./common.js";

const MOST_LISTED = 100;

/** @param {Interval} it Tells it from the device's others. */
export const keyOf = ({ calculator, interval }) => `${calculator}/${interval.begin}`;

/** @param {Interval} it Its route as an encoded polyline, if it has one. */
export function trackOf({ route, interval }) {
  const polyline = route === null ? null : interval[route];
  return typeof polyline === "string" && polyline ? polyline : null;
}

/** @param {Interval} it Without its route, and what every interval has. */
export function countersOf({ route, interval }) {
  const others = ["id", "begin", "end", "duration", "timestamp", route];
  return Object.entries(interval).filter(([name]) => !others.includes(name));
}

/** @param {Interval} it */
export const lengthOf = ({ interval }) => duration(Math.round(interval.end - interval.begin));

export function activeBadge() {
  return h("span", { class: "badge good", title: "Its figures are those of its last update" }, "active");
}

/** @param {Interval} it Where the map shows it. */
export function mapAddress(it) {
  return address("map", { device: it.device, source: it.source, trip: keyOf(it) });
}

/** @param {Interval} it */
export function drawFacts(it) {
  /** @type {[string, import("../dom.js").Child][]} */
  const counters = countersOf(it).map(([name, counter]) => [name, value(counter, name)]);
  const { begin, end } = it.interval;
  const ending = it.active ? "going on" : clock(end);
  return facts([["begin", clock(begin)], ["end", ending], ["duration", lengthOf(it)], ...counters]);
}

/**
 * @param {Interval} it
 * @param {boolean} isChosen
 * @param {() => void} choose
 */
export function drawChoice(it, isChosen, choose) {
  return h("li", {}, h("button", { "aria-pressed": String(isChosen), onclick: choose },
    h("span", {}, h("b", {}, clock(it.interval.begin)), h("small", {}, it.calculator)),
    it.active ? activeBadge() : h("small", {}, lengthOf(it))));
}

/** @param {AbortSignal} signal */
export function createIntervals(signal) {
  /** @type {Interval[]} */
  let intervals = [];
  let [chosenKey, fittedKey] = ["", ""];
  const [choices, details, aside] = [h("ul", { class: "choices" }), h("div", { class: "padded" }), h("span")];
  const map = createMap(signal, { label: "The chosen interval's track" });
  const chooser = h("div", { class: "chooser" }, choices, h("div", { class: "interval" }, map.element, details));
  const none = empty("No calculator has found an interval in this time.");

  /** @param {Interval} interval */
  function choose(interval) {
    chosenKey = keyOf(interval);
    draw();
  }

  function draw() {
    const chosen = intervals.find((it) => keyOf(it) === chosenKey) ?? intervals.find(trackOf) ?? intervals[0];
    [chooser.hidden, none.hidden] = [!chosen, Boolean(chosen)];
    if (!chosen) return update(aside);
    const track = trackOf(chosen);
    update(choices, intervals.slice(0, MOST_LISTED).map((it) => drawChoice(it, it === chosen, () => choose(it))));
    update(details, drawFacts(chosen));
    update(aside, track && h("a", { href: mapAddress(chosen) }, "Open on the map"));
    map.element.hidden = !track;
    map.showTrack(track, fittedKey !== keyOf(chosen));
    fittedKey = keyOf(chosen);
  }

  return {
    element: card("Intervals", [chooser, none], aside),
    choose,

    /** @param {Interval[]} all Newest first. */
    show(all) {
      intervals = all;
      draw();
    },
  };
}
