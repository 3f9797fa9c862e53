// Numbers, times and values as text.

import { daemon } from "./api.js";

/** @type {[string, number][]} */
const UNITS = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1]];

/** @param {number} number */
export function count(number) {
  return number.toLocaleString("en", { maximumFractionDigits: 1 });
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function counted(number, noun) {
  return `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/**
 * @param {number} seconds
 * @param {number} [units] How many to give, from the largest.
 */
export function duration(seconds, units = 2) {
  const first = UNITS.findIndex(([, size]) => seconds >= size);
  if (first < 0) return `${Number(seconds.toFixed(3))} s`;
  const parts = UNITS.slice(first, first + units).flatMap(([name, size], index) => {
    const amount = Math.floor((index ? seconds % UNITS[first + index - 1][1] : seconds) / size);
    return amount ? [`${amount} ${name}`] : [];
  });
  return parts.join(" ");
}

/** The daemon's clock, since the browser's may differ. */
export function now() {
  return daemon.status?.now ?? Date.now() / 1000;
}

/** @param {number} time UNIX seconds. */
export function age(time) {
  return now() - time < 2 ? "just now" : `${duration(now() - time, 1)} ago`;
}

/** @param {number} time UNIX seconds. The date is given unless it is today. */
export function clock(time) {
  const date = new Date(time * 1000);
  const isToday = date.toDateString() === new Date(now() * 1000).toDateString();
  return date.toLocaleString(undefined, { dateStyle: isToday ? undefined : "medium", timeStyle: "medium" });
}

/**
 * @param {unknown} value
 * @param {number} [most] Characters.
 */
export function json(value, most = 200) {
  const text = JSON.stringify(value);
  return text.length > most ? `${text.slice(0, most)}…` : text;
}

/**
 * The API counts places in characters, where JavaScript counts UTF-16 units.
 * @param {string} text
 * @param {import("./types.js").Place} place
 * @returns {[string, string, string]} What is before the place, in it and after it.
 */
export function around(text, { start, end }) {
  const characters = [...text];
  return [characters.slice(0, start).join(""), characters.slice(start, end).join(""), characters.slice(end).join("")];
}
