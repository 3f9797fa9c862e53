// Which part of the world a map shows.

/** @import { Box, Point } from "./geometry.js" */

import { latitudeAt, longitudeAt } from "./geometry.js";

export const TILE_PIXELS = 256;
const [LEAST_ZOOM, MOST_ZOOM] = [1, 20];
/** Fitting goes no nearer, so that a lone device has some surroundings. */
const FITTED_ZOOM = 16;
const MARGIN_PIXELS = 36;

/** @param {number} zoom */
const bounded = (zoom) => Math.min(Math.max(zoom, LEAST_ZOOM), MOST_ZOOM);

export class View {
  /** The middle. */
  x = 0.5;
  y = 0.4;
  /** At 0 the world would be one tile wide, and each step doubles that. */
  zoom = 1.5;
  /** In CSS pixels. */
  width = 0;
  height = 0;

  /** The world's width in pixels. */
  get scale() {
    return TILE_PIXELS * 2 ** this.zoom;
  }

  /** @param {number} x @returns {number} The whole turns of the world that bring it nearest to the middle. */
  turnsFor(x) {
    return Math.round(this.x - x);
  }

  /**
   * @param {Point} point
   * @returns {Point} In pixels.
   */
  toScreen([x, y], turns = this.turnsFor(x)) {
    return [(x + turns - this.x) * this.scale + this.width / 2, (y - this.y) * this.scale + this.height / 2];
  }

  /** @param {number} right @param {number} down Pixels by which the picture moves. */
  pan(right, down) {
    const x = this.x - right / this.scale;
    [this.x, this.y] = [x - Math.floor(x), Math.min(Math.max(this.y - down / this.scale, 0), 1)];
  }

  /**
   * @param {number} steps
   * @param {Point} [around] The pixel that stays where it is.
   */
  zoomBy(steps, [x, y] = [this.width / 2, this.height / 2]) {
    this.pan(this.width / 2 - x, this.height / 2 - y);
    this.zoom = bounded(this.zoom + steps);
    this.pan(x - this.width / 2, y - this.height / 2);
  }

  /** @param {Box} box */
  fit([west, north, east, south]) {
    const room = (/** @type {number} */ pixels) => Math.max(pixels - 2 * MARGIN_PIXELS, MARGIN_PIXELS);
    const scale = Math.min(room(this.width) / (east - west), room(this.height) / (south - north));
    [this.x, this.y] = [(west + east) / 2, (north + south) / 2];
    this.zoom = bounded(Math.min(Math.log2(scale / TILE_PIXELS), FITTED_ZOOM));
  }

  /** As the API takes it, and a little wider than what is shown. */
  bbox() {
    const [across, down] = [this.width, this.height].map((pixels) => (0.6 * pixels) / this.scale);
    const [west, east] = across >= 0.5 ? [-180, 180] : [longitudeAt(this.x - across), longitudeAt(this.x + across)];
    return [west, latitudeAt(this.y + down), east, latitudeAt(this.y - down)].map((it) => it.toFixed(6)).join(",");
  }
}
