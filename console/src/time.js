// Times, as the daemon's clock and its configured zone have them. All are UNIX seconds.

import { daemon } from "./api.js";
import { duration } from "./format.js";

export const [MINUTE, HOUR, DAY] = [60, 3600, 86400];
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
/** As far as a Date reaches, and then some days to spare. */
const FURTHEST = 8e12;

/** @type {Map<string, Intl.DateTimeFormat | null>} */
const offsetFormats = new Map();

/** The daemon's clock, since the browser's may differ. */
export function now() {
  return daemon.status?.now ?? Date.now() / 1000;
}

function offsetFormat() {
  const timeZone = daemon.status?.timezone ?? "UTC";
  if (!offsetFormats.has(timeZone)) {
    try {
      offsetFormats.set(timeZone, new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" }));
    } catch {
      // The browser's list of zones is older than the daemon's.
      offsetFormats.set(timeZone, null);
    }
  }
  return offsetFormats.get(timeZone);
}

/** The name of the zone that times are shown in. */
export function zone() {
  return (offsetFormat() && daemon.status?.timezone) || "UTC";
}

/** @param {number} time @returns {number} How many seconds the zone is ahead of UTC then. */
function offsetAt(time) {
  const [, sign, hours, minutes] = /GMT([+-])(\d+):(\d+)/.exec(offsetFormat()?.format(time * 1000) ?? "") ?? [];
  return sign ? Number(`${sign}1`) * (Number(hours) * HOUR + Number(minutes) * MINUTE) : 0;
}

/** @param {number} time @returns {number} What the zone's clocks read then, counted as if they were in UTC. */
export function toLocal(time) {
  const bounded = Math.min(Math.max(time, -FURTHEST), FURTHEST);
  return bounded + offsetAt(bounded);
}

/** @param {number} local As `toLocal` gives it. */
export function fromLocal(local) {
  return local - offsetAt(local - offsetAt(local));
}

/** @param {number} time @returns {string} Such as `2026-01-05T14:03:09`, in the zone. */
export function written(time) {
  return new Date(toLocal(time) * 1000).toISOString().slice(0, -".000Z".length);
}

/** @param {number} time @returns {string} Such as `14:03:09`. */
export function timeOfDay(time) {
  return written(time).slice(-"14:03:09".length);
}

/** @param {number} time The year is given unless it is this one. */
export function date(time) {
  const [it, today] = [time, now()].map((time) => new Date(toLocal(time) * 1000));
  const year = it.getUTCFullYear() === today.getUTCFullYear() ? "" : ` ${it.getUTCFullYear()}`;
  return `${it.getUTCDate()} ${MONTHS[it.getUTCMonth()]}${year}`;
}

/** @param {number} time The date is given unless it is today. */
export function clock(time) {
  return date(time) === date(now()) ? timeOfDay(time) : `${date(time)}, ${timeOfDay(time)}`;
}

/** @param {number} time */
export function fullDate(time) {
  return `${written(time).replace("T", " ")} ${zone()}`;
}

/** @param {number} time */
export function age(time) {
  return now() - time < 2 ? "just now" : `${duration(now() - time, 1)} ago`;
}
