// Places in Web Mercator, where the world is a square from 0 to 1, with its north-west corner at 0.

/** @typedef {[number, number]} Point */
/** @typedef {[number, number, number, number]} Box The least x and y, and the greatest. */

const EQUATOR_METRES = 40_075_017;
const FURTHEST_LATITUDE = 85.0511;
const RADIANS = Math.PI / 180;

/**
 * @param {number} latitude
 * @param {number} longitude
 * @returns {Point}
 */
export function project(latitude, longitude) {
  const bounded = Math.min(Math.max(latitude, -FURTHEST_LATITUDE), FURTHEST_LATITUDE);
  return [longitude / 360 + 0.5, 0.5 - Math.asinh(Math.tan(bounded * RADIANS)) / (2 * Math.PI)];
}

/** @param {number} y */
export const latitudeAt = (y) => Math.atan(Math.sinh((0.5 - y) * 2 * Math.PI)) / RADIANS;

/** @param {number} x From -180 to 180, however often x has gone round the world. */
export const longitudeAt = (x) => (x - Math.floor(x) - 0.5) * 360;

/** @param {number} y @returns {number} What the world's width stands for there. */
export const metresAcross = (y) => EQUATOR_METRES * Math.cos(latitudeAt(y) * RADIANS);

/**
 * @param {Point[]} points
 * @returns {Box}
 */
export function boxOf(points) {
  /** @type {Box} */
  let box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of points) {
    box = [Math.min(box[0], x), Math.min(box[1], y), Math.max(box[2], x), Math.max(box[3], y)];
  }
  return box;
}

/**
 * @param {string} polyline In Google's encoding, with five decimals.
 * @returns {Point[]} A track that crosses the date line runs on beyond the square's edge.
 */
export function decodeTrack(polyline) {
  /** @type {number[]} */
  const numbers = [];
  let [value, shift] = [0, 0];
  for (const character of polyline) {
    const bits = character.charCodeAt(0) - 63;
    value |= (bits & 31) << shift;
    shift += 5;
    if (bits < 32) {
      numbers.push((numbers.at(-2) ?? 0) + (value & 1 ? ~(value >> 1) : value >> 1));
      [value, shift] = [0, 0];
    }
  }
  /** @type {Point[]} */
  const points = [];
  for (let at = 0; at + 1 < numbers.length; at += 2) {
    const [x, y] = project(numbers[at] / 1e5, numbers[at + 1] / 1e5);
    points.push([x + Math.round((points.at(-1)?.[0] ?? x) - x), y]);
  }
  return points;
}
