// Numbers, durations and values as text.

/** @type {[string, number][]} */
const UNITS = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1]];
const COUNT = new Intl.NumberFormat("en", { maximumFractionDigits: 1 });

/** @param {number} number */
export function count(number) {
  return COUNT.format(number);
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

/**
 * Rounded for reading.
 * @param {number} number
 * @param {string} [field] A coordinate keeps five decimals, which is about a metre.
 */
export function rounded(number, field = "") {
  const size = Math.abs(number);
  if (/(latitude|longitude|\blat|\blon|\blng)$/.test(field)) return String(Number(number.toFixed(5)));
  if (size >= 1e15 || (size > 0 && size < 1e-4)) return number.toExponential(2);
  if (size < 1) return String(Number(number.toPrecision(3)));
  return number.toLocaleString("en", { maximumFractionDigits: size >= 1000 ? 0 : size >= 100 ? 1 : 2 });
}

/**
 * Any value, short enough for a cell. Text has no quotes.
 * @param {unknown} value
 * @param {string} [field]
 */
export function brief(value, field) {
  if (typeof value === "number") return rounded(value, field);
  if (typeof value !== "string") return json(value, 60);
  return value.length > 60 ? `${value.slice(0, 60)}…` : value;
}

/** @param {string} text It stays as it is if it begins with a name such as `metadata('high')` or `fuel.level`. */
export function capitalized(text) {
  return /^\p{L}+(\s|[:,]|$)/u.test(text) ? text.charAt(0).toUpperCase() + text.slice(1) : text;
}

/** Puts `van-2` before `van-10`. */
export const naturally = new Intl.Collator("en", { numeric: true }).compare;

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

/**
 * What an object has under a name that a device or a file chose, which might be `constructor`.
 * @param {import("./types.js").Fields | undefined} object
 * @param {string} name
 */
export function member(object, name) {
  return object && Object.hasOwn(object, name) ? object[name] : undefined;
}
