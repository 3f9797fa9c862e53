// Moving a map with a mouse, fingers or keys.

/** @import { Point } from "./geometry.js" */
/** @import { View } from "./view.js" */

/** In pixels. Less is a click. */
const SHORTEST_DRAG = 5;
const KEY_PIXELS = 80;
const WHEEL_PIXELS_OF_A_STEP = 200;

/** @type {Record<string, (view: View) => void>} */
const KEYS = {
  ArrowLeft: (view) => view.pan(KEY_PIXELS, 0),
  ArrowRight: (view) => view.pan(-KEY_PIXELS, 0),
  ArrowUp: (view) => view.pan(0, KEY_PIXELS),
  ArrowDown: (view) => view.pan(0, -KEY_PIXELS),
  "+": (view) => view.zoomBy(1),
  "=": (view) => view.zoomBy(1),
  "-": (view) => view.zoomBy(-1),
};

/**
 * @param {HTMLCanvasElement} canvas
 * @param {View} view
 * @param {object} options
 * @param {boolean} options.takesWheel A map within a page leaves the wheel to the page, unless Ctrl is down.
 * @param {() => void} options.onMove
 * @param {(at: Point) => void} options.onClick
 * @param {(at: Point) => void} options.onHover
 */
export function listen(canvas, view, { takesWheel, onMove, onClick, onHover }) {
  /** @type {Map<number, Point>} */
  const pointers = new Map();
  let travelled = 0;
  /** @param {MouseEvent} event @returns {Point} */
  const placeOf = (event) => [event.offsetX, event.offsetY];
  const distance = (/** @type {Point} */ a, /** @type {Point} */ b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    if (!pointers.size) travelled = 0;
    pointers.set(event.pointerId, placeOf(event));
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    const [before, place] = [pointers.get(event.pointerId), placeOf(event)];
    if (!before) return onHover(place);
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    pointers.set(event.pointerId, place);
    travelled += distance(before, place);
    view.pan((place[0] - before[0]) / pointers.size, (place[1] - before[1]) / pointers.size);
    if (other) {
      const steps = Math.log2(Math.max(distance(place, other), 1) / Math.max(distance(before, other), 1));
      view.zoomBy(steps, [(place[0] + other[0]) / 2, (place[1] + other[1]) / 2]);
    }
    onMove();
  });
  canvas.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && travelled < SHORTEST_DRAG) onClick(placeOf(event));
  });
  canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  canvas.addEventListener("dblclick", (event) => {
    view.zoomBy(event.shiftKey ? -1 : 1, placeOf(event));
    onMove();
  });
  canvas.addEventListener("wheel", (event) => {
    if (!takesWheel && !event.ctrlKey) return;
    event.preventDefault();
    const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : event.deltaY * 30;
    view.zoomBy(Math.min(Math.max(-pixels / WHEEL_PIXELS_OF_A_STEP, -1), 1), placeOf(event));
    onMove();
  }, { passive: false });
  canvas.addEventListener("keydown", (event) => {
    if (!Object.hasOwn(KEYS, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    KEYS[event.key](view);
    onMove();
  });
}
