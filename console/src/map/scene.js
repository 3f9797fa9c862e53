// What a map holds, projected once so that each frame only scales it.

/** @import { Geofence, Marker, Placed } from "../types.js" */
/** @import { Box, Point } from "./geometry.js" */
/** @typedef {{points: Point[], box: Box}} Line */
/** @typedef {{name: string, isCorridor: boolean, rings: Point[][], box: Box}} Area */
/** @typedef {{point: Point, color: string, count: number, device?: Marker}} Dot A device, or a cluster of them. */
/**
 * @typedef {object} Scene
 * @property {Area[]} areas
 * @property {Line[]} trails
 * @property {Line | null} track
 * @property {Dot[]} dots In the order of drawing, which is the gravest last.
 * @property {{id: string, source: string} | null} chosen
 */

import { brief } from "../format.js";
import { boxOf, decodeTrack, project } from "./geometry.js";

/** Each is a custom property of the styles. */
export const DOT_COLORS = ["quiet", "failing", "pending", "firing", "info", "warning", "error", "critical"];

/** @param {string} polyline @returns {Line} */
export function lineOf(polyline) {
  const points = decodeTrack(polyline);
  return { points, box: boxOf(points) };
}

/** @param {Geofence} geofence @returns {Area} */
export function areaOf({ properties, geometry }) {
  const written = geometry.type === "Polygon" ? geometry.coordinates : geometry.coordinates.flat();
  const rings = written.map((ring) => ring.map(([longitude, latitude]) => project(latitude, longitude)));
  return { name: brief(properties.name), isCorridor: properties.shape === "corridor", rings, box: boxOf(rings.flat()) };
}

/** @param {Placed} placed @returns {Dot[]} */
export function dotsOf({ devices, clusters }) {
  /** @type {Dot[]} */
  const dots = [
    ...clusters.map(({ latitude, longitude, count, severity }) =>
      ({ point: project(latitude, longitude), color: severity ?? "quiet", count })),
    ...devices.map((device) => {
      const point = project(device.latitude, device.longitude);
      return { point, color: device.severity ?? device.state, count: 1, device };
    }),
  ];
  return DOT_COLORS.flatMap((color) => dots.filter((dot) => dot.color === color));
}
