// Is it set up as I think? What the files define, and how each part is doing.

/** @import { Advice, Geofence, Setup, Visit } from "../types.js" */

import { get, once, poll } from "../api.js";
import { h, update } from "../dom.js";
import { brief, count, duration } from "../format.js";
import { drawAdvice } from "../parts/advice.js";
import { address, ago, card, empty, heading, list, numbers, table } from "../parts/common.js";
import { drawTakes, webhookDrawer } from "../parts/webhooks.js";

const MOST_GEOFENCES = 100;

/**
 * @param {string} title
 * @param {string} key Its table in the files.
 * @param {HTMLElement | false} body
 * @param {string} [aside]
 */
function section(title, key, body, aside) {
  return card(title, body || empty("The files have no ", h("code", {}, `[[${key}]]`), "."), aside);
}

/** @param {string} text @param {string} path @param {import("../api.js").Query} query */
const link = (text, path, query) => h("a", { class: "device", href: address(path, query) }, h("bdi", {}, text));

/** @param {Setup["sources"]} sources */
function drawSources(sources) {
  const rows = sources.map((it) => [
    link(it.name, "devices", { source: it.name }),
    it.group_of ? `a group of ${it.group_of.join(", ")}` : drawTakes({ topics: it.topics, source: null }),
    it.history === null ? "none" : duration(it.history),
    ...[it.rules, it.devices, it.messages, it.rejected, it.late].map(count),
  ]);
  const counts = ["Rules", "Devices", "Messages", "Rejected", "Late"].map(numbers);
  return section("Sources", "source", rows.length > 0 && table(["Source", "Topics", "History", ...counts], rows));
}

/** @param {Setup["calculators"]} calculators */
function drawCalculators(calculators) {
  const rows = calculators.map(({ name, source, counters, created }) =>
    [link(name, "intervals", { calculator: name }), source, counters.join(", "), count(created)]);
  const columns = ["Calculator", "Source", "Counters", numbers("Intervals found")];
  return section("Calculators", "calculator", rows.length > 0 && table(columns, rows));
}

/** @param {Setup["routes"]} routes */
function drawRoutes(routes) {
  const rows = routes.map((it) => [h("code", {}, it.to), drawTakes(it), count(it.forwarded), count(it.skipped)]);
  const columns = ["To", "Takes", numbers("Forwarded"), numbers("Skipped")];
  return section("Routes", "route", rows.length > 0 && table(columns, rows));
}

/** @param {Geofence[]} geofences */
function drawGeofences(geofences) {
  const rows = geofences.slice(0, MOST_GEOFENCES).map(({ properties: { name, shape, priority } }) =>
    [link(brief(name), "map", { geofence: brief(name) }), shape, count(priority)]);
  const aside = geofences.length > rows.length ? `${rows.length} of ${count(geofences.length)}` : undefined;
  const body = rows.length > 0 && table(["Geofence", "Shape", numbers("Priority")], rows);
  return section("Geofences", "geofence", body, aside);
}

/** @param {Setup["set_aside"]} all */
function drawSetAside(all) {
  const rows = all.map(({ kind, name, source, since }) => [h("b", {}, name), kind, source, ago(since)]);
  const body = rows.length
    ? table(["Name", "Kind", "Source", numbers("Since")], rows)
    : empty("Nothing is set aside.");
  return card("Set aside", body, "State whose name has left the files. It comes back with the name.");
}

/** @param {Visit} visit */
export function open({ root, signal }) {
  const [upper, geofences, lower] = [h("div", { class: "cards" }), h("div"), h("div")];
  const lead = "What the files define, and how each part has done since the daemon started.";
  root.append(heading("Set-up", lead), upper, geofences, lower);
  const drawWebhook = webhookDrawer(() => refresh());

  /** @returns {Promise<[Setup, {advice: Advice[]}]>} */
  const load = () => Promise.all([get("setup"), get("advice")]);
  const refresh = poll(signal, load, ([{ sources, calculators, webhooks, routes, set_aside: aside }, { advice }]) => {
    update(upper,
      card("Advice", list(advice.map(drawAdvice), "Nothing was found that would keep a rule from working.")),
      drawSources(sources),
      section("Webhooks", "webhook", webhooks.length > 0 && list(webhooks.map(drawWebhook), "")),
      drawRoutes(routes),
      drawCalculators(calculators));
    update(lower, drawSetAside(aside));
  }, () => 2);
  once(signal, () => get("geofences"),
    (/** @type {{features: Geofence[]}} */ { features }) => update(geofences, drawGeofences(features)));
}
