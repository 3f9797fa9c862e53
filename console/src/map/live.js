// A map that follows the devices, over the faint lines of the last day's trips.

/** @import { Intervals, Marker, Placed, Setup } from "../types.js" */

import { byFleetSize, get, poll } from "../api.js";
import { h } from "../dom.js";
import { icon } from "../parts/icons.js";
import { trackOf } from "../parts/intervals.js";
import { DAY, now } from "../time.js";
import { createMap } from "./map.js";

/** In a larger fleet the trips of some would mislead, and those of all would be too many. */
const MOST_WITH_TRAILS = 50;
const TRAILS_OF_A_DEVICE = 50;
const SETTLING_MS = 250;

/**
 * @param {AbortSignal} signal
 * @param {Setup} setup
 * @param {{isPage?: boolean, onPick: (device: Marker) => void}} options
 */
export function createLiveMap(signal, setup, { isPage, onPick }) {
  /** While the whole world's devices come as clusters, only those in view are asked for. */
  let isCrowded = false;
  let settling = 0;
  const onMove = () => {
    clearTimeout(settling);
    if (isCrowded) settling = setTimeout(refresh, SETTLING_MS);
  };
  const map = createMap(signal, { label: "A map", isPage, onPick, onMove });

  /** @type {() => void} */
  let onReady = () => {};
  /** @type {Promise<void>} Settles once the map has been fitted to its devices. */
  const ready = new Promise((resolve) => (onReady = resolve));
  let isFitted = false;

  /** @returns {Promise<Placed>} */
  async function load() {
    if (isCrowded) return get("positions", { bbox: map.bbox() });
    /** @type {[Placed, void]} */
    const [all] = await Promise.all([get("positions"), map.loadGeofences()]);
    map.setExtent(all.extent);
    if (!isFitted) map.fitEverything();
    isFitted ||= all.total > 0;
    isCrowded = all.clusters.length > 0;
    // Clusters over the whole world are too coarse to show.
    return isCrowded ? load() : all;
  }

  const refresh = poll(signal, load, (placed) => {
    map.showDevices(placed);
    onReady();
  }, byFleetSize(1));

  const calculator = setup.calculators.find(({ route }) => route);
  const devices = setup.sources.find(({ name }) => name === calculator?.source)?.devices ?? 0;
  if (calculator && devices <= MOST_WITH_TRAILS) addTrails(signal, map, calculator);
  return { ...map, ready };
}

/**
 * @param {AbortSignal} signal
 * @param {{controls: HTMLElement, showTrails: (polylines: string[]) => void}} map
 * @param {import("../types.js").Calculator} calculator
 */
function addTrails(signal, map, { name, source }) {
  let isShown = true;
  const title = "The last day's trips";
  const toggle = () => {
    isShown = !isShown;
    button.ariaPressed = String(isShown);
    refresh();
  };
  const button = h("button", { title, "aria-label": title, "aria-pressed": "true", onclick: toggle }, icon("route"));
  map.controls.append(button);
  const query = { calculator: name, source, devices: MOST_WITH_TRAILS, limit: TRAILS_OF_A_DEVICE };
  /** @returns {Promise<Intervals | null>} */
  const load = async () => (isShown ? get("intervals", { ...query, from: Math.floor(now() - DAY) }) : null);
  const show = (/** @type {Intervals | null} */ found) =>
    map.showTrails(found?.intervals.flatMap((it) => trackOf(it) ?? []) ?? []);
  const refresh = poll(signal, load, show, () => 30);
}
