// Devices with their states and last values.

/** @import { Devices, Source } from "../types.js" */

import { h } from "../dom.js";
import { duration, member } from "../format.js";
import { ago, deviceLink, table, value } from "./common.js";
import { drawState } from "./states.js";

/** The map shows these better than a column would. */
const PLACE = /^position\.(latitude|longitude|altitude|valid)$/;

/** A value this many seconds older than its device's last message shows its age, as its probe may be dead. */
const STALE = 600;

/**
 * The fields that some sources remember, the most telling first: what devices send, then what is computed.
 * @param {Source[]} sources
 */
export function readingsOf(sources) {
  const computed = new Set(sources.flatMap((source) => source.computed_fields));
  const rank = (/** @type {string} */ field) => (PLACE.test(field) ? 2 : computed.has(field) ? 1 : 0);
  return [...new Set(sources.flatMap((source) => source.fields))].sort((a, b) => rank(a) - rank(b));
}

/**
 * @param {Source[]} sources
 * @param {number} most
 */
export function usualColumns(sources, most) {
  return readingsOf(sources).filter((field) => !PLACE.test(field) && !field.includes(",")).slice(0, most);
}

/**
 * @param {Devices["devices"][number]} device
 * @param {string} field
 */
function drawReading({ values, ages }, field) {
  const [shown, age] = [value(member(values, field), field), Number(member(ages, field) ?? 0)];
  return age < STALE ? shown : h("span", { class: "muted" }, shown, h("small", {}, ` (${duration(age)} old)`));
}

/**
 * @param {Devices["devices"]} devices
 * @param {string[]} fields
 * @param {boolean} [showsSource]
 */
export function drawDevices(devices, fields, showsSource) {
  const columns = fields.map((title) => ({ title, isNumber: true }));
  const rows = devices.map((device) => [
    deviceLink(device.id, device.source, device.name),
    ...(showsSource ? [device.source] : []),
    drawState(device),
    ...fields.map((field) => drawReading(device, field)),
    device.heard ? ago(device.seen) : "never",
  ]);
  const heard = { title: "Last heard", isNumber: true };
  return table(["Device", ...(showsSource ? ["Source"] : []), "State", ...columns, heard], rows);
}
