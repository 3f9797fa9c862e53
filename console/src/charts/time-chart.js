// A chart of one field over time, which one reads by pointing and zooms by dragging or with keys.

/** @import { History } from "../types.js" */
/** @import { Span, createRange } from "../parts/range.js" */
/** @typedef {{from: number, to: number, tone: string, label: string, pick?: () => void}} Band */
/** @typedef {{name: string, bands: Band[]}} Lane */
/** @typedef {{field: string, span: Span, points: [number, number | boolean][], bands: Band[], lanes: Lane[]}} Series */

import { devicePath, get } from "../api.js";
import { h, update } from "../dom.js";
import { brief, member, rounded } from "../format.js";
import { icon } from "../parts/icons.js";
import { clock, fullDate, now } from "../time.js";
import { drawPlot, scalesOf } from "./plot.js";

const POINTS = 1200;
/** This share of the span is loaded beyond each end, so that the line reaches the edges. */
const OVERHANG = 0.05;
/** In pixels. Less is a click. */
const SHORTEST_DRAG = 8;

/**
 * @param {{device: string, source: string}} about
 * @param {string} field
 * @param {Span} span
 * @returns {Promise<Series["points"]>}
 */
export async function loadPoints({ device, source }, field, { from, to }) {
  const more = Math.ceil((to - from) * OVERHANG);
  const query = { source, fields: field, from: Math.max(from - more, 1), to: to + more, points: POINTS };
  /** @type {History} */
  const { messages } = await get(`${devicePath(device)}/history`, query);
  return messages.flatMap((message) => {
    const value = member(message, field);
    return typeof value === "number" || typeof value === "boolean" ? [[message.timestamp, value]] : [];
  });
}

/** @param {Series} series */
function pointsWithin({ points, span }) {
  return points.filter(([time]) => time >= span.from && time <= span.to);
}

/** @param {Series} series Thinning keeps the extremes, so these are exact, where a mean would not be. */
function summary(series) {
  const values = pointsWithin(series).flatMap(([, value]) => (typeof value === "number" ? [value] : []));
  if (!values.length) return "";
  const [least, most] = [Math.min(...values), Math.max(...values)].map((it) => rounded(it, series.field));
  return `Lowest ${least} · highest ${most}`;
}

/**
 * @param {AbortSignal} signal
 * @param {ReturnType<typeof createRange>} range It is set to zoom, and its owner then shows the new series.
 */
export function createTimeChart(signal, range) {
  /** @type {Series | null} */
  let series = null;
  /** @type {import("./plot.js").Scales | null} */
  let scales = null;
  /** @type {number | null} Where a drag began, in pixels. */
  let dragged = null;
  const [picture, note] = [h("div"), h("small")];
  const [cursor, selection, tip] = ["cursor", "selection", "tip"].map((it) => h("div", { class: it, hidden: true }));
  const plot = h("div", { class: "plot", tabindex: 0, role: "img" }, picture, selection, cursor, tip);

  /** @param {number} factor Of the span's length. @param {number} shift As a share of it. */
  function move(factor, shift) {
    const { from, to } = range.span();
    const [half, middle] = [((to - from) * factor) / 2, (from + to) / 2 + shift * (to - from)];
    const end = Math.min(middle + half, Math.max(now(), to));
    range.set({ from: end - 2 * half, to: end });
  }

  /** @type {[string, string, string, () => void][]} A key, an icon, a label and what they do. */
  const moves = [
    ["ArrowLeft", "earlier", "Earlier", () => move(1, -0.5)],
    ["-", "minus", "Zoom out", () => move(2, 0)],
    ["+", "plus", "Zoom in", () => move(0.5, 0)],
    ["ArrowRight", "later", "Later", () => move(1, 0.5)],
  ];

  function draw() {
    if (!series || !plot.clientWidth) return;
    scales = scalesOf(series, plot.clientWidth);
    const { field, span } = series;
    update(picture, drawPlot(series, scales));
    update(note, summary(series));
    plot.ariaLabel = `${field} from ${fullDate(span.from)} to ${fullDate(span.to)}. ${summary(series)}`;
  }

  /** @param {PointerEvent} event */
  function xOf(event) {
    return Math.min(Math.max(event.clientX - plot.getBoundingClientRect().left, scales?.left ?? 0), scales?.right ?? 0);
  }

  /** @param {HTMLElement} element @param {number} from @param {number} to */
  function stretch(element, from, to) {
    const { top = 0, bottom = 0 } = scales ?? {};
    const box = { left: Math.min(from, to), width: Math.abs(to - from), top, height: bottom - top };
    for (const [side, pixels] of Object.entries(box)) element.style.setProperty(side, `${pixels}px`);
    element.hidden = false;
  }

  /** @param {number} x */
  function point(x) {
    const points = series ? pointsWithin(series) : [];
    if (!series || !scales || !points.length) return;
    const wanted = scales.timeAt(x);
    const [time, value] = points.reduce((a, b) => (Math.abs(a[0] - wanted) <= Math.abs(b[0] - wanted) ? a : b));
    const alarms = series.bands.filter(({ from, to }) => from <= time && time <= to);
    update(tip, h("small", {}, clock(time)), h("b", {}, brief(value, series.field)),
      alarms.map(({ tone, label }) => h("span", {}, h("span", { class: `dot ${tone}` }), label)));
    const at = scales.x(time);
    stretch(cursor, at, at);
    cursor.style.setProperty("--at", `${scales.y(Number(value)) - scales.top}px`);
    tip.hidden = false;
    tip.style.left = `${at > scales.width / 2 ? at - tip.offsetWidth - 12 : at + 12}px`;
  }

  function leave() {
    dragged = null;
    cursor.hidden = selection.hidden = tip.hidden = true;
  }

  plot.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || event.clientY - plot.getBoundingClientRect().top > (scales?.bottom ?? 0)) return;
    dragged = xOf(event);
    plot.setPointerCapture(event.pointerId);
    point(dragged);
  });
  plot.addEventListener("pointermove", (event) => {
    point(xOf(event));
    if (dragged !== null) stretch(selection, dragged, xOf(event));
  });
  plot.addEventListener("pointerup", (event) => {
    const [from, to] = [dragged ?? xOf(event), xOf(event)].sort((a, b) => a - b);
    [dragged, selection.hidden] = [null, true];
    if (!scales || to - from < SHORTEST_DRAG) return;
    leave();
    range.set({ from: scales.timeAt(from), to: scales.timeAt(to) });
  });
  // A finger leaves as soon as it is lifted, and what it pointed at should stay.
  plot.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && leave());
  for (const name of ["pointercancel", "blur"]) plot.addEventListener(name, leave);
  plot.addEventListener("dblclick", () => move(2, 0));
  plot.addEventListener("keydown", (event) => {
    const found = moves.find(([key]) => key === (event.key === "=" ? "+" : event.key));
    if (!found || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    found[3]();
  });
  const sizes = new ResizeObserver(() => plot.clientWidth !== scales?.width && requestAnimationFrame(draw));
  sizes.observe(plot);
  signal.addEventListener("abort", () => sizes.disconnect());

  const buttons = moves.map(([, name, label, onclick]) =>
    h("button", { type: "button", "aria-label": label, title: label, onclick }, icon(name)));
  return {
    element: h("div", { class: "time-chart" }, plot,
      h("footer", {}, note, h("small", { class: "hint" }, "Drag to zoom"), h("div", { class: "joined" }, buttons))),

    /** @param {Series} shown */
    show(shown) {
      series = shown;
      draw();
    },
  };
}
