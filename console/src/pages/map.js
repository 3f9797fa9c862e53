// Where everything is: the map, a search beside it, and the chosen device's trips.

/** @import { Alarms, Device, Devices, Interval, Intervals, Setup, Visit } from "../types.js" */
/** @typedef {{id: string, source: string | null}} Chosen */

import { byFleetSize, devicePath, get, once, poll } from "../api.js";
import { h, update } from "../dom.js";
import { count } from "../format.js";
import { createLiveMap } from "../map/live.js";
import { address, ago, empty, facts, heading, remember, value } from "../parts/common.js";
import { usualColumns } from "../parts/device-table.js";
import { icon } from "../parts/icons.js";
import { drawChoice, drawFacts, keyOf, trackOf } from "../parts/intervals.js";
import { SEVERITIES, severityBadge, stateBadge, toneOf } from "../parts/states.js";

const TYPING_MS = 150;
const TRIPS = 30;
const EARTH = "-180,-90,180,90";
const POSITION = ["position.latitude", "position.longitude"];

function drawLegend() {
  const entry = (/** @type {string} */ name) => h("span", {}, h("span", { class: `dot tone-${name}` }), name);
  return h("div", { class: "legend" }, [...SEVERITIES, "pending", "failing", "quiet"].map(entry));
}

/**
 * The search, and the devices with a position that it finds.
 * @param {AbortSignal} signal
 * @param {(device: {id: string, source: string}) => void} choose
 */
function createFinder(signal, choose) {
  const search = h("input", { type: "search", placeholder: "Find a device", "aria-label": "Find a device" });
  const body = h("div", { class: "found" });
  const element = h("div", { class: "finder" }, h("div", { class: "padded" }, search), body);
  let typing = 0;
  /** @type {string | null} The search whose results are shown, which lags behind the typing. */
  let listed = null;

  /** @param {Devices["devices"][number]} device */
  const drawFound = (device) => h("li", {}, h("button", { onclick: () => choose(device) },
    h("span", { class: `dot ${toneOf(device)}` }),
    h("span", { class: "clipped" }, h("b", {}, h("bdi", {}, device.name ?? device.id)),
      h("small", {}, h("bdi", {}, [device.name && device.id, ...device.firing].filter(Boolean).join(" · ")))),
    ago(device.seen)));

  async function load() {
    if (element.hidden) return null;
    const query = { search: search.value, in_names: true, bbox: EARTH, order: "natural" };
    return { asked: query.search, .../** @type {Devices} */ (await get("devices", query)) };
  }

  const refresh = poll(signal, load, (found) => {
    if (!found) return;
    const { asked, devices, total } = found;
    listed = asked;
    update(body,
      h("ul", { class: "choices" }, devices.map(drawFound)),
      total > devices.length && empty(`Search to find the other ${count(total - devices.length)}.`),
      !total && empty(search.value ? "No device with a position matches." : "No device has sent a position yet."));
  }, byFleetSize(3));
  search.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(refresh, TYPING_MS);
  });
  search.addEventListener("keydown", async (event) => {
    if (event.key !== "Enter") return;
    // Choosing moves the focus to a button, which the same key would then press.
    event.preventDefault();
    if (listed !== search.value) {
      clearTimeout(typing);
      await refresh();
    }
    if (listed === search.value && !element.hidden) body.querySelector("button")?.click();
  });
  return { element, refresh, focus: () => search.focus({ preventScroll: true }) };
}

/**
 * @param {Device} device
 * @param {Alarms["alarms"]} alarms
 * @param {string[]} fields
 */
function drawDevice({ id, source, name, state, severity, seen, values }, alarms, fields) {
  const readings = fields.flatMap((field) => values.filter((it) => it.name === field));
  return h("div", { class: "padded stack" },
    h("div", {},
      h("h2", {}, h("a", { href: address("devices", { id, source }) }, h("bdi", {}, name ?? id))),
      h("p", { class: "badges" }, stateBadge(state, severity), name && h("small", {}, h("bdi", {}, id)), ago(seen))),
    alarms.map(({ severity, summary, rule }) =>
      h("p", {}, severityBadge(severity), " ", h("bdi", {}, summary ?? rule))),
    facts(readings.map((it) => [it.name, value(it.value, it.name)])));
}

/**
 * @param {Visit} visit
 * @param {Setup} setup
 */
function begin({ root, params, signal }, setup) {
  const wanted = params.get("device");
  /** @type {Chosen | null} */
  let chosen = wanted === null ? null : { id: wanted, source: params.get("source") };
  let trip = params.get("trip");
  /** Whether the map has yet to go to what was chosen. */
  let mustMove = true;

  const map = createLiveMap(signal, setup, { isPage: true, onPick: (device) => choose(device, false) });
  const finder = createFinder(signal, (device) => choose(device, true));
  const back = h("button", { class: "as-link", onclick: () => choose(null, false) }, icon("earlier"), "All devices");
  const details = h("div");
  const panel = h("div", { class: "chosen" }, back, details);
  map.element.append(drawLegend());
  root.append(h("section", { class: "card atlas" }, h("aside", {}, finder.element, panel), map.element));

  /** @param {Chosen | null} device @param {boolean} shouldMove */
  function choose(device, shouldMove) {
    [chosen, trip, mustMove] = [device && { id: device.id, source: device.source }, null, shouldMove];
    update(details);
    changed();
    if (device) back.focus({ preventScroll: true });
    else (finder.refresh(), finder.focus());
  }

  function changed() {
    [finder.element.hidden, panel.hidden] = [chosen !== null, chosen === null];
    remember(signal, "map", { device: chosen?.id, source: chosen?.source, trip });
    refresh();
  }

  /** @param {Device} device The latest, and one that the address names however old it is. */
  async function loadTrips({ id, source }) {
    const calculators = setup.calculators.filter((it) => it.route && it.source === source);
    /** @param {import("../api.js").Query} query */
    const ask = async (query) =>
      /** @type {Intervals} */ (await get("intervals", { device: id, source, ...query })).intervals;
    const trips = (await Promise.all(calculators.map(({ name }) => ask({ calculator: name, limit: TRIPS })))).flat();
    const [, calculator, begin] = /^(.+)\/([\d.]+)$/.exec(trip ?? "") ?? [];
    if (calculator && !trips.some((it) => keyOf(it) === trip)) {
      trips.push(...(await ask({ calculator, from: begin, to: begin })));
    }
    return trips.filter(trackOf).sort((a, b) => b.interval.begin - a.interval.begin);
  }

  async function load() {
    if (!chosen) return null;
    /** @type {Device} */
    const device = await get(devicePath(chosen.id), { source: chosen.source });
    /** @type {[Alarms, Interval[], void]} */
    const [{ alarms }, trips] =
      await Promise.all([get("alarms", { device: device.id, source: device.source }), loadTrips(device), map.ready]);
    return { device, alarms, trips };
  }

  /** @param {Interval} it */
  function drawTrip(it) {
    const isChosen = keyOf(it) === trip;
    const item = drawChoice(it, isChosen, () => (([trip, mustMove] = [isChosen ? null : keyOf(it), true]), changed()));
    if (isChosen) item.append(drawFacts(it));
    return item;
  }

  const refresh = poll(signal, load, (loaded) => {
    const shown = loaded?.trips.find((it) => keyOf(it) === trip);
    map.choose(loaded?.device ?? null);
    map.showTrack(shown ? trackOf(shown) : null, mustMove);
    if (!loaded) return;
    const { device, alarms, trips } = loaded;
    const [latitude, longitude] = POSITION.map((name) => Number(device.values.find((it) => it.name === name)?.value));
    if (mustMove && !shown && Number.isFinite(latitude + longitude)) map.goTo(latitude, longitude);
    mustMove = false;
    const fields = usualColumns(setup.sources.filter(({ name }) => name === device.source), 4);
    update(details, drawDevice(device, alarms, fields),
      trips.length > 0 && h("ul", { class: "choices" }, trips.map(drawTrip)));
  }, () => 2);
  [finder.element.hidden, panel.hidden] = [chosen !== null, chosen === null];
  map.ready.then(() => params.has("geofence") && map.fitGeofence(params.get("geofence") ?? ""));
}

/** @param {Visit} visit */
export function open(visit) {
  const { root, signal } = visit;
  root.append(heading("Map", "Each device where it last was, in the colour of its gravest alarm."));
  once(signal, () => get("setup"), (/** @type {Setup} */ setup) => {
    if (setup.geofences || setup.sources.some((source) => source.positions)) return begin(visit, setup);
    const [latitude, longitude] = POSITION.map((name) => h("code", {}, name));
    root.append(h("section", { class: "card" }, empty("No source keeps positions. Devices show here once a rule, ",
      "a calculator or a computed field reads ", latitude, " and ", longitude, ".")));
  });
}
