// The picture of a time chart: axes, the line, alarms as bands behind it, and lanes under it.

/** @import { Band, Series } from "./time-chart.js" */
/** @typedef {ReturnType<typeof scalesOf>} Scales */

import { svg } from "../dom.js";
import { duration } from "../format.js";
import { clock } from "../time.js";
import { timeTicks, valueTicks } from "./ticks.js";

const [TOP, RIGHT, AXIS_HEIGHT, LANE_HEIGHT] = [12, 16, 26, 20];
const CHARACTER_WIDTH = 6.6;
const LANE_NAME_LENGTH = 12;
/** With no more points than this, each gets a dot. */
const FEW_POINTS = 60;
/** The line breaks at a silence that is so many times as long as nearly all others. */
const GAP_FACTOR = 6;

/** @param {number} tick */
function tickLabel(tick) {
  const isExtreme = Math.abs(tick) >= 1e12 || (tick !== 0 && Math.abs(tick) < 1e-6);
  return isExtreme ? tick.toExponential() : tick.toLocaleString("en", { maximumFractionDigits: 10 });
}

/** @param {string} name */
const laneLabel = (name) => (name.length > LANE_NAME_LENGTH ? `${name.slice(0, LANE_NAME_LENGTH - 1)}…` : name);

/**
 * Alarms get a lane for each rule too, since bands that overlap are hard to tell apart.
 * @param {Series} series
 */
function lanesOf({ bands, lanes, span }) {
  const shown = bands.filter(({ from, to }) => to >= span.from && from <= span.to);
  const names = [...new Set(shown.map(({ label }) => label))].sort();
  return [...names.map((name) => ({ name, bands: shown.filter(({ label }) => label === name) })), ...lanes];
}

/**
 * @param {Series} series
 * @param {number} width In pixels.
 */
export function scalesOf(series, width) {
  const { span, points } = series;
  const isBoolean = points.length > 0 && points.every(([, value]) => typeof value === "boolean");
  const values = points.length ? points.map(([, value]) => Number(value)) : [0, 1];
  const ticks = isBoolean ? [0, 1] : valueTicks(Math.min(...values), Math.max(...values), 6);
  const labels = isBoolean ? ["false", "true"] : ticks.map(tickLabel);
  const lanes = lanesOf(series);
  const longest = Math.max(...[...labels, ...lanes.map(({ name }) => laneLabel(name))].map((it) => it.length));
  const [left, right, bottom] = [Math.round(18 + longest * CHARACTER_WIDTH), width - RIGHT, width < 600 ? 190 : 250];
  const [least, most] = [ticks[0], ticks[ticks.length - 1]];
  return {
    isBoolean, ticks, labels, lanes, left, right, bottom, width,
    top: TOP,
    height: bottom + AXIS_HEIGHT + lanes.length * LANE_HEIGHT + 6,
    x: (/** @type {number} */ time) => left + ((time - span.from) / (span.to - span.from)) * (right - left),
    y: (/** @type {number} */ value) => bottom - ((value / 2 - least / 2) / (most / 2 - least / 2)) * (bottom - TOP),
    timeAt: (/** @type {number} */ x) => span.from + ((x - left) / (right - left)) * (span.to - span.from),
  };
}

/**
 * @param {Series["points"]} points
 * @returns {Series["points"][]} The stretches between silences.
 */
function runsOf(points) {
  const gaps = points.slice(1).map(([time], at) => time - points[at][0]).sort((a, b) => a - b);
  const longest = GAP_FACTOR * (gaps[Math.floor(gaps.length * 0.97) - 1] ?? Infinity);
  /** @type {Series["points"][]} */
  const runs = [];
  points.forEach((point, at) => {
    if (at === 0 || point[0] - points[at - 1][0] > longest) runs.push([]);
    runs[runs.length - 1].push(point);
  });
  return runs;
}

/**
 * @param {Series} series
 * @param {Scales} scales
 */
function drawLine({ points }, { x, y, bottom, isBoolean }) {
  return runsOf(points).flatMap((run) => {
    const places = run.map(([time, value]) => [x(time).toFixed(1), y(Number(value)).toFixed(1)]);
    const steps = places.slice(1).map(([x, y]) => (isBoolean ? `H${x}V${y}` : `L${x} ${y}`)).join("");
    const line = `M${places[0].join(" ")}${steps}`;
    const hasDots = points.length <= FEW_POINTS || run.length === 1;
    return [
      svg("path", { class: "area", d: `${line}V${bottom}H${places[0][0]}z` }),
      svg("path", { class: "line", d: line }),
      hasDots && svg("path", { class: "dots", d: places.map(([x, y]) => `M${x} ${y}h0`).join("") }),
    ];
  });
}

/**
 * @param {Series} series
 * @param {Scales} scales
 */
export function drawPlot(series, scales) {
  const { x, y, left, right, top, bottom, width, height, ticks, labels, lanes } = scales;
  /** @param {Band} band @param {number} y @param {number} height @param {string} kind */
  const drawBand = ({ from, to, tone, label, pick }, y, height, kind) => {
    const [start, end] = [Math.max(x(from), left), Math.min(x(to), right)];
    const place = { x: Math.min(start, right - 2), width: Math.max(end - start, 2), y, height };
    return end >= start && svg("rect", { ...place, class: `${kind} ${tone}`, onclick: pick },
      kind === "span" && svg("title", {}, `${label}: ${clock(from)}, for ${duration(Math.round(to - from))}`));
  };
  const times = timeTicks(series.span, Math.max((right - left) / 80, 3));
  const grid = [
    ...ticks.map((tick) => `M${left} ${Math.round(y(tick)) + 0.5}H${right}`),
    ...times.map(({ time }) => `M${Math.round(x(time)) + 0.5} ${top}V${bottom + 4}`),
  ];
  const drawnLanes = lanes.map(({ name, bands }, at) => {
    const y = bottom + AXIS_HEIGHT + at * LANE_HEIGHT;
    return svg("g", {},
      svg("text", { x: left - 8, y: y + 11, "text-anchor": "end" }, laneLabel(name), svg("title", {}, name)),
      svg("rect", { class: "lane", x: left, y, width: right - left, height: 14 }),
      bands.map((band) => drawBand(band, y, 14, "span")));
  });
  const window = { x: left, width: right - left, height, viewBox: `${left} 0 ${right - left} ${height}` };
  return svg("svg", { width, height, "aria-hidden": "true" },
    svg("path", { class: "grid", d: grid.join("") }),
    svg("g", { class: "values" }, series.points.length > 0 &&
      ticks.map((tick, at) => svg("text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, labels[at]))),
    svg("g", { class: "times" },
      times.map(({ time, label }) => svg("text", { x: x(time), y: bottom + 17, "text-anchor": "middle" }, label))),
    svg("g", {}, series.bands.map((band) => drawBand(band, top, bottom - top, "band"))),
    svg("svg", window, drawLine(series, scales)),
    svg("g", {}, drawnLanes),
    !series.points.length && svg("text", { x: (left + right) / 2, y: bottom / 2, "text-anchor": "middle" },
      "Nothing is stored for this time"));
}
