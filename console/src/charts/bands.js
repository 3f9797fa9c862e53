// Alarms and intervals as the stretches of time that a chart draws.

/** @import { Alarm, Interval, LogEntry } from "../types.js" */
/** @import { Band, Lane } from "./time-chart.js" */

import { toneOf } from "../parts/states.js";
import { now } from "../time.js";

/**
 * @param {LogEntry[]} entries One device's, newest first, from the span's start until now.
 * @param {Alarm[]} standing Some may have begun before the entries do.
 * @param {import("../parts/range.js").Span} span
 * @returns {Band[]}
 */
export function alarmBands(entries, standing, span) {
  /** @type {Band[]} */
  const bands = [];
  /** @type {Map<string, Band | null>} Each rule's band that has yet to end. */
  const open = new Map();
  /** @param {Pick<Alarm, "rule" | "severity">} alarm @param {number} from */
  const begin = ({ rule, severity }, from) => {
    bands.push({ from, to: Math.max(now(), from), tone: toneOf({ severity }), label: rule });
    return bands[bands.length - 1];
  };
  for (const entry of entries.toReversed()) {
    if (!["raised", "severity", "cleared"].includes(entry.event)) continue;
    const beganEarlier = !open.has(entry.rule) && entry.event !== "raised";
    const band = beganEarlier ? begin(entry, span.from) : open.get(entry.rule);
    if (band) band.to = entry.time;
    open.set(entry.rule, entry.event === "cleared" ? null : begin(entry, entry.time));
  }
  // An alarm whose rule was removed has no end in the log, so only its start is marked.
  for (const [rule, band] of open) {
    if (band && !standing.some((alarm) => alarm.rule === rule)) band.to = band.from;
  }
  for (const alarm of standing.filter(({ rule }) => !open.get(rule))) begin(alarm, alarm.since);
  return bands;
}

/**
 * @param {Interval[]} intervals
 * @param {(interval: Interval) => void} pick
 * @returns {Lane[]}
 */
export function intervalLanes(intervals, pick) {
  /** @param {Interval} it An active interval's `end` is only as new as its last update. */
  const band = (it) => {
    const { begin, end } = it.interval;
    const to = it.active ? Math.max(now(), end) : end;
    return { from: begin, to, tone: "accent", label: it.calculator, pick: () => pick(it) };
  };
  return [...new Set(intervals.map(({ calculator }) => calculator))].sort()
    .map((name) => ({ name, bands: intervals.filter(({ calculator }) => calculator === name).map(band) }));
}
