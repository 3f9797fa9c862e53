// A route, drawn to scale without a map, which would need an outside request.

import { svg } from "../dom.js";
import { count } from "../format.js";

const [WIDTH, HEIGHT, MARGIN] = [400, 260, 30];
const METRES_PER_DEGREE = 111195;

/**
 * @param {string} polyline In Google's encoding, with five decimals.
 * @returns {[number, number][]} Latitudes and longitudes.
 */
function decode(polyline) {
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
  return Array.from({ length: numbers.length >> 1 }, (_, at) => [numbers[2 * at] / 1e5, numbers[2 * at + 1] / 1e5]);
}

/** @param {number[]} values */
function extent(values) {
  const [least, most] = [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
  return { middle: (least + most) / 2, size: Math.max(most - least, 50) };
}

/** @param {string} polyline */
export function drawTrack(polyline) {
  const positions = decode(polyline);
  if (!positions.length) return null;
  const [latitude, longitude] = positions[0];
  const narrowing = Math.cos((latitude * Math.PI) / 180);
  // Counted from the start, so that a track may cross the date line.
  const easts = positions.map(([, east]) => (((east - longitude + 540) % 360) - 180) * narrowing * METRES_PER_DEGREE);
  const norths = positions.map(([north]) => north * METRES_PER_DEGREE);
  const [across, up] = [extent(easts), extent(norths)];
  const scale = Math.min((WIDTH - 2 * MARGIN) / across.size, (HEIGHT - 2 * MARGIN) / up.size);
  const points = easts.map((east, at) =>
    [WIDTH / 2 + (east - across.middle) * scale, HEIGHT / 2 - (norths[at] - up.middle) * scale]);
  const [start, end] = [points[0], points[points.length - 1]];
  const ruler = 10 ** Math.floor(Math.log10(WIDTH / 3 / scale));
  const label = `The track, from latitude ${latitude} and longitude ${longitude}`;
  return svg("svg", { class: "track", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label },
    svg("polyline", { points: points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" ") }),
    svg("circle", { class: "start", cx: start[0], cy: start[1], r: 7 }, svg("title", {}, "Start")),
    svg("circle", { class: "end", cx: end[0], cy: end[1], r: 4 }, svg("title", {}, "End")),
    svg("path", { d: `M12 ${HEIGHT - 16}v4h${ruler * scale}v-4` }),
    svg("text", { x: 12, y: HEIGHT - 21 }, ruler < 1000 ? `${ruler} m` : `${count(ruler / 1000)} km`),
    svg("text", { x: WIDTH - 12, y: 20, "text-anchor": "end" }, "N ↑"));
}
