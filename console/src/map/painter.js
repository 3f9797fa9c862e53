// Draws a scene on a canvas.

/** @import { Box, Point } from "./geometry.js" */
/** @import { Area, Dot, Line, Scene } from "./scene.js" */
/** @import { View } from "./view.js" */

import { h } from "../dom.js";
import { DOT_COLORS } from "./scene.js";

/** With more devices in view than the first they lose their labels, and beyond the second they are small squares. */
const [MOST_LABELLED, MOST_ROUND] = [150, 1500];
const LABEL_LENGTH = 28;
const LABEL_HEIGHT = 16;
/** A geofence that is narrower on the screen has no label. */
const LEAST_LABELLED_PIXELS = 14;
const TAU = 2 * Math.PI;

/**
 * A canvas cannot read custom properties, so an element in the page is asked what they come to.
 * @param {HTMLElement} within
 * @returns {{colors: Record<string, string>, family: string}}
 */
export function readLooks(within) {
  const probe = within.appendChild(h("span"));
  const read = (/** @type {string} */ name) => {
    probe.style.color = `var(--${name})`;
    return [name, getComputedStyle(probe).color];
  };
  const colors = Object.fromEntries([...DOT_COLORS, "accent", "area", "trail", "land", "text", "card"].map(read));
  probe.remove();
  return { colors, family: getComputedStyle(within).fontFamily };
}

export class Painter {
  /** @type {Box[]} Where controls, labels and dots already are. */
  #taken;

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {View} view
   * @param {ReturnType<typeof readLooks>} looks
   * @param {Box[]} covered By what lies over the canvas.
   */
  constructor(context, view, { colors, family }, covered) {
    this.#taken = covered;
    this.family = family;
    this.context = context;
    this.view = view;
    this.colors = colors;
  }

  /** @param {Scene} scene */
  paint({ areas, trails, track, dots, chosen }) {
    this.context.lineJoin = this.context.lineCap = "round";
    const shownAreas = areas.filter(({ box }) => this.#shows(box));
    this.#stroke(trails.filter(({ box }) => this.#shows(box)), this.colors.trail, this.view.zoom > 13.5 ? 3.5 : 2);
    for (const area of shownAreas) this.#paintArea(area);
    if (track?.points.length) this.#paintTrack(track);

    const { width, height } = this.view;
    const placed = dots.map((dot) => ({ dot, at: this.view.toScreen(dot.point) }))
      .filter(({ at: [x, y] }) => x > -20 && y > -20 && x < width + 20 && y < height + 20);
    const isLabelled = placed.length <= MOST_LABELLED;
    const largest = placed.reduce((most, { dot }) => Math.max(most, dot.count), 1);
    for (const { dot, at } of placed) {
      if (dot.device) this.#paintDevice(dot, at, placed.length);
      else this.#paintCluster(dot, at, largest);
    }
    const own = placed.find(({ dot }) => chosen && dot.device?.id === chosen.id && dot.device.source === chosen.source);
    if (own) {
      this.#circle(own.at, 14, this.colors[own.dot.color], 0.25);
      this.#paintDevice(own.dot, own.at, 1);
    }
    for (const { dot, at } of new Set([...(own ? [own] : []), ...(isLabelled ? placed.toReversed() : [])])) {
      if (dot.device) this.#labelDevice(dot.device.name ?? dot.device.id, at, dot === own?.dot);
    }
    for (const area of shownAreas.slice(0, MOST_LABELLED)) this.#labelArea(area);
  }

  /** @param {Box} box @returns {Box} In pixels. */
  #onScreen([west, north, east, south]) {
    const turns = this.view.turnsFor((west + east) / 2);
    return [...this.view.toScreen([west, north], turns), ...this.view.toScreen([east, south], turns)];
  }

  /** @param {Box} box */
  #shows(box) {
    const [left, top, right, bottom] = this.#onScreen(box);
    return right >= 0 && bottom >= 0 && left <= this.view.width && top <= this.view.height;
  }

  /** @param {Point[]} points @param {Box} box Of the whole shape, all of which must take the same turn. */
  #trace(points, box) {
    const turns = this.view.turnsFor((box[0] + box[2]) / 2);
    points.forEach((point, at) => this.context[at ? "lineTo" : "moveTo"](...this.view.toScreen(point, turns)));
  }

  /** @param {Line[]} lines @param {string} color @param {number} width */
  #stroke(lines, color, width) {
    Object.assign(this.context, { strokeStyle: color, lineWidth: width });
    for (const { points, box } of lines) {
      this.context.beginPath();
      this.#trace(points, box);
      this.context.stroke();
    }
  }

  /** @param {Point} at @param {number} radius @param {string} color */
  #circle([x, y], radius, color, opacity = 1) {
    Object.assign(this.context, { fillStyle: color, globalAlpha: opacity });
    this.context.beginPath();
    this.context.arc(x, y, radius, 0, TAU);
    this.context.fill();
    this.context.globalAlpha = 1;
  }

  /** @param {Area} area A corridor's pieces overlap, so it has no outline. */
  #paintArea({ rings, box, isCorridor }) {
    const { context } = this;
    context.beginPath();
    for (const ring of rings) this.#trace(ring, box);
    Object.assign(context, { fillStyle: this.colors.area, strokeStyle: this.colors.area, lineWidth: 1.5 });
    context.globalAlpha = isCorridor ? 0.3 : 0.13;
    context.fill();
    context.globalAlpha = 0.8;
    if (!isCorridor) context.stroke();
    context.globalAlpha = 1;
  }

  /** @param {Line} track It begins at a ring, and ends at a dot. */
  #paintTrack(track) {
    const { accent, card } = this.colors;
    this.#stroke([track], card, 7);
    this.#stroke([track], accent, 4);
    const [start, end] = [0, track.points.length - 1].map((at) => this.view.toScreen(track.points[at]));
    this.#circle(start, 7, accent);
    this.#circle(start, 4, card);
    this.#circle(end, 7, card);
    this.#circle(end, 5, accent);
  }

  /** @param {Dot} dot @param {Point} at @param {number} crowd How many are in view. */
  #paintDevice({ color, device }, at, crowd) {
    const [isAlarm, fill] = [device?.state === "firing", this.colors[color]];
    if (crowd > MOST_ROUND) {
      const side = isAlarm ? 6 : 3;
      this.context.fillStyle = fill;
      this.context.fillRect(Math.round(at[0] - side / 2), Math.round(at[1] - side / 2), side, side);
      return;
    }
    const radius = (crowd > MOST_LABELLED ? 3.5 : 6) + (isAlarm ? 1.5 : 0);
    if (isAlarm && crowd <= MOST_LABELLED) this.#circle(at, radius + 7, fill, 0.2);
    this.#circle(at, radius + (crowd > MOST_LABELLED ? 1 : 2), this.colors.card);
    this.#circle(at, radius, fill);
    if (crowd <= MOST_LABELLED) this.#taken.push([at[0] - radius, at[1] - radius, at[0] + radius, at[1] + radius]);
  }

  /** @param {Dot} dot @param {Point} at @param {number} largest The count of the largest in view. */
  #paintCluster({ color, count }, at, largest) {
    this.#circle(at, 2 + 7 * Math.sqrt(count / largest), this.colors[color], 0.45);
  }

  /**
   * Writes at the first of some places that is free.
   * @param {string} text
   * @param {{font: string, color: string, isForced?: boolean}} style
   * @param {(width: number) => Point[]} places Each is the middle of the text's left edge.
   */
  #label(text, { font, color, isForced }, places) {
    const { context, view } = this;
    const shown = text.length > LABEL_LENGTH ? `${text.slice(0, LABEL_LENGTH)}…` : text;
    Object.assign(context, { font: `${font} ${this.family}`, textBaseline: "middle" });
    const { width } = context.measureText(shown);
    /** @type {Box[]} */
    const boxes = places(width).map(([x, y]) => [x, y - LABEL_HEIGHT / 2, x + width, y + LABEL_HEIGHT / 2]);
    const isFree = (/** @type {Box} */ [left, top, right, bottom]) => left >= 0 && right <= view.width &&
      this.#taken.every((it) => it[0] > right || it[2] < left || it[1] > bottom || it[3] < top);
    const box = boxes.find(isFree) ?? (isForced ? boxes[0] : null);
    if (!box) return;
    this.#taken.push(box);
    Object.assign(context, { strokeStyle: this.colors.land, lineWidth: 4, fillStyle: color });
    context.strokeText(shown, box[0], box[1] + LABEL_HEIGHT / 2);
    context.fillText(shown, box[0], box[1] + LABEL_HEIGHT / 2);
  }

  /** @param {string} text @param {Point} at @param {boolean} isForced */
  #labelDevice(text, [x, y], isForced) {
    this.#label(text, { font: "600 12px", color: this.colors.text, isForced }, (width) =>
      [[x + 13, y], [x - 13 - width, y], [x - width / 2, y - 19], [x - width / 2, y + 19]]);
  }

  /** @param {Area} area */
  #labelArea({ name, box }) {
    const [left, top, right, bottom] = this.#onScreen(box);
    if (right - left < LEAST_LABELLED_PIXELS / 2) return;
    this.#label(name, { font: "italic 500 12px", color: this.colors.area }, (width) => {
      const x = (left + right - width) / 2;
      /** @type {Point[]} */
      const outside = [[x, bottom + 10], [x, top - 10]];
      return right - left > width + LEAST_LABELLED_PIXELS ? [[x, (top + bottom) / 2], ...outside] : outside;
    });
  }
}
