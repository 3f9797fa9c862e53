// A map of geofences, tracks and devices, with pan, zoom and a scale.

/** @import { Geofence, Marker, Placed } from "../types.js" */
/** @import { Box, Point } from "./geometry.js" */
/** @import { Dot, Scene } from "./scene.js" */

import { daemon, get, once } from "../api.js";
import { h, update } from "../dom.js";
import { count, counted } from "../format.js";
import { icon } from "../parts/icons.js";
import { listen } from "./gestures.js";
import { boxOf, metresAcross, project } from "./geometry.js";
import { Painter, readLooks } from "./painter.js";
import { areaOf, dotsOf, lineOf } from "./scene.js";
import { createTiles } from "./tiles.js";
import { View } from "./view.js";

const HOW_TO_MOVE = "Arrow keys move it; + and - zoom.";
const RULER_PIXELS = 110;
/** A click this near to a dot is on it. */
const REACH_PIXELS = 16;
/** Going to a device zooms in at least so far. */
const NEAR_ZOOM = 14;

/** @param {View} view @returns {[number, string]} The pixels of a round distance, and that distance. */
function rulerOf(view) {
  const metresOfAPixel = metresAcross(view.y) / view.scale;
  const power = 10 ** Math.floor(Math.log10(RULER_PIXELS * metresOfAPixel));
  const metres = power * ([5, 2].find((step) => step * power <= RULER_PIXELS * metresOfAPixel) ?? 1);
  return [metres / metresOfAPixel, metres < 1000 ? `${count(metres)} m` : `${count(metres / 1000)} km`];
}

/**
 * @param {AbortSignal} signal
 * @param {{label: string, isPage?: boolean, onPick?: (device: Marker) => void, onMove?: () => void}} options
 *   A map that is its page takes the wheel and every touch.
 */
export function createMap(signal, { label, isPage = false, onPick, onMove }) {
  const view = new View();
  /** @type {Scene} */
  const scene = { areas: [], trails: [], track: null, dots: [], chosen: null };
  /** @type {Box | null} What is kept in view as the map's size changes, until the reader moves it. */
  let fitted = null;
  /** @type {Box | null} Of all devices. */
  let extent = null;
  /** @type {ReturnType<typeof readLooks> | null} */
  let looks = null;
  let [isFrameAsked, showsEverything] = [false, false];

  const tiles = daemon.status?.tiles;
  const paintTiles = tiles && createTiles(tiles.url, redraw);
  const base = h("canvas", { class: "base", "aria-hidden": "true", hidden: !tiles });
  const canvas = h("canvas", { tabindex: 0, role: "img", "aria-label": `${label}. ${HOW_TO_MOVE}` });
  const ruler = h("span", { class: "ruler" });
  const button = (/** @type {string} */ name, /** @type {string} */ title, /** @type {() => void} */ onclick) =>
    h("button", { title, "aria-label": title, onclick }, icon(name));
  const controls = h("div", { class: "controls" },
    button("plus", "Zoom in", () => (view.zoomBy(1), moved())),
    button("minus", "Zoom out", () => (view.zoomBy(-1), moved())),
    button("fit", "Show everything", fitEverything));
  const element = h("div", { class: isPage ? "map whole" : "map" },
    base, canvas, controls, ruler, tiles?.credit && h("small", { class: "credit" }, tiles.credit));

  /** @param {HTMLCanvasElement} layer */
  function cleared(layer) {
    const [width, height] = [view.width, view.height].map((pixels) => Math.round(pixels * devicePixelRatio));
    if (layer.width !== width || layer.height !== height) Object.assign(layer, { width, height });
    const context = /** @type {CanvasRenderingContext2D} */ (layer.getContext("2d"));
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.clearRect(0, 0, view.width, view.height);
    return context;
  }

  function paint() {
    isFrameAsked = false;
    if (!view.width || signal.aborted) return;
    // Until there is something to show, the tiles of the whole world would be fetched for nothing.
    if (paintTiles && everything()) paintTiles(cleared(base), view);
    looks ??= readLooks(element);
    const { offsetLeft: left, offsetTop: top, offsetHeight: height } = controls;
    new Painter(cleared(canvas), view, looks, [[left, top, view.width, top + height]]).paint(scene);
    const [pixels, distance] = rulerOf(view);
    ruler.style.width = `${pixels}px`;
    update(ruler, distance);
  }

  function redraw() {
    if (!isFrameAsked) requestAnimationFrame(paint);
    isFrameAsked = true;
  }

  function moved() {
    [fitted, showsEverything] = [null, false];
    redraw();
    onMove?.();
  }

  /** The devices and the tracks; and the geofences too, if they are near or there is nothing else. */
  function everything() {
    const cornersOf = (/** @type {Box} */ [a, b, c, d]) => /** @type {Point[]} */ ([[a, b], [c, d]]);
    const own = [extent, scene.track?.box, ...scene.trails.map(({ box }) => box)]
      .flatMap((box) => (box ? cornersOf(box) : []));
    const [west, north, east, south] = boxOf(own);
    const reach = Math.max(east - west, south - north);
    const isNear = (/** @type {Point} */ [x, y]) =>
      x > west - reach && x < east + reach && y > north - reach && y < south + reach;
    const areas = scene.areas.flatMap(({ box }) => cornersOf(box)).filter((it) => !own.length || isNear(it));
    return own.length + areas.length ? boxOf([...own, ...areas]) : null;
  }

  /** @param {Box | null} box */
  function fit(box) {
    if (!box) return;
    [view.width, view.height] = [element.clientWidth, element.clientHeight];
    view.fit(box);
    moved();
    fitted = box;
  }

  function fitEverything() {
    fit(everything());
    showsEverything = true;
  }

  /** @param {Point} at @returns {Dot | undefined} */
  function dotAt([x, y]) {
    let [found, nearest] = [/** @type {Dot | undefined} */ (undefined), REACH_PIXELS];
    for (const dot of scene.dots) {
      const [dotX, dotY] = view.toScreen(dot.point);
      const distance = Math.hypot(dotX - x, dotY - y);
      if (distance <= nearest) [found, nearest] = [dot, distance];
    }
    return found;
  }

  listen(canvas, view, {
    takesWheel: isPage,
    onMove: moved,
    onClick(at) {
      const dot = dotAt(at);
      if (dot?.device) onPick?.(dot.device);
      else if (dot) (view.zoomBy(2, at), moved());
    },
    onHover(at) {
      const dot = dotAt(at);
      canvas.classList.toggle("pointing", Boolean(dot));
      canvas.title = dot ? (dot.device?.name ?? dot.device?.id ?? counted(dot.count, "device")) : "";
    },
  });
  const sizes = new ResizeObserver(() => {
    [view.width, view.height] = [element.clientWidth, element.clientHeight];
    if (fitted) view.fit(fitted);
    paint();
  });
  sizes.observe(element);
  signal.addEventListener("abort", () => sizes.disconnect());
  const recolor = () => ((looks = null), redraw());
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", recolor, { signal });

  /** @type {Promise<void> | undefined} */
  let geofences;
  /** Asks for them once. */
  const loadGeofences = () => (geofences ??= once(signal, () => get("geofences"),
    (/** @type {{features: Geofence[]}} */ { features }) => ((scene.areas = features.map(areaOf)), redraw())));

  return {
    element,
    controls,
    loadGeofences,
    bbox: () => view.bbox(),
    fitEverything,

    /** @param {string} name */
    fitGeofence: (name) => fit(scene.areas.find((area) => area.name === name)?.box ?? null),

    /** @param {Placed["extent"]} all The west, south, east and north of all devices. */
    setExtent(all) {
      extent = all && [...project(all[3], all[0]), ...project(all[1], all[2])];
    },

    /** @param {Placed} placed */
    showDevices(placed) {
      scene.dots = dotsOf(placed);
      canvas.ariaLabel = `${label}, with ${counted(placed.total, "device")}. ${HOW_TO_MOVE}`;
      redraw();
    },

    /** @param {string[]} polylines They are drawn faintly, under all else. */
    showTrails(polylines) {
      const areFirst = !scene.trails.length;
      scene.trails = polylines.map(lineOf).filter(({ points }) => points.length);
      if (areFirst && showsEverything) fitEverything();
      redraw();
    },

    /** @param {string | null} polyline @param {boolean} shouldFit */
    showTrack(polyline, shouldFit) {
      scene.track = polyline ? lineOf(polyline) : null;
      if (!scene.track?.points.length) scene.track = null;
      if (scene.track) loadGeofences();
      if (shouldFit) fit(scene.track?.box ?? null);
      redraw();
    },

    /** @param {Scene["chosen"]} device */
    choose(device) {
      scene.chosen = device;
      redraw();
    },

    /** @param {number} latitude @param {number} longitude */
    goTo(latitude, longitude) {
      [view.x, view.y] = project(latitude, longitude);
      view.zoom = Math.max(view.zoom, NEAR_ZOOM);
      moved();
    },
  };
}
