// What a rule would have done over the stored history, drawn over that history.

/** @import { Findings, Source } from "../types.js" */
/** @import { Band } from "../charts/time-chart.js" */

import { latest, messageOf, send } from "../api.js";
import { createTimeChart, loadPoints } from "../charts/time-chart.js";
import { h, update } from "../dom.js";
import { count, counted, duration, naturally } from "../format.js";
import { clock } from "../time.js";
import { card, empty, offer, prose, select } from "./common.js";
import { readingsOf } from "./device-table.js";
import { labelled } from "./dialog.js";
import { createRange } from "./range.js";

const MOST_LISTED = 100;
/** The keys of a rule beside `when` that the form has, each with an example. */
const KEYS = { for: "10m", clear: "", clear_for: "", only: "" };

/**
 * @param {Findings} findings
 * @param {number} end Of an alarm that never cleared.
 * @returns {[string, Band[]][]} Each device's alarms, those with the most first.
 */
function alarmsByDevice({ events }, end) {
  /** @type {Map<string, Band[]>} */
  const devices = new Map();
  const standing = new Set();
  for (const { device, timestamp, result } of events.flatMap(({ payload }) => payload ?? [])) {
    const bands = devices.get(device) ?? [];
    if (result && !standing.has(device)) {
      bands.push({ from: timestamp, to: end, tone: "tone-critical", label: "alarm" });
      devices.set(device, bands);
      standing.add(device);
    } else if (!result && standing.delete(device)) {
      bands[bands.length - 1].to = timestamp;
    }
  }
  return [...devices].sort((a, b) => b[1].length - a[1].length || naturally(a[0], b[0]));
}

/**
 * @param {import("../types.js").Visit} visit
 * @param {() => {when: string, dialect: string}} rule What the editor holds.
 */
export function createBacktest({ params, signal }, rule) {
  /** @type {Source[]} */
  let sources = [];
  /** @type {[string, Band[]][]} */
  let found = [];
  let [chosen, tested] = ["", ""];
  const inputs = Object.entries(KEYS).map(([name, example]) =>
    h("input", { name, value: params.get(name), placeholder: example && `such as ${example}`, spellcheck: "false" }));
  const source = select("Source", [], null, () => {});
  const device = h("input", { name: "device", value: params.get("device"), placeholder: "All devices" });
  const field = select("Field to draw", [], null, () => drawChart());
  const range = createRange(params, "24h", () => {});
  const view = createRange(new URLSearchParams(), "24h", () => drawChart());
  const chart = createTimeChart(signal, view);
  const [verdict, choices] = [h("div", { class: "stack", role: "status" }), h("ul", { class: "choices" })];
  const run = h("button", { class: "primary" }, "Run backtest");
  const sourceField = labelled("source", source);
  const form = h("form", { class: "padded stack" },
    h("div", { class: "fields" }, sourceField, labelled("device", device), inputs.map((it) => labelled(it.name, it))),
    h("div", { class: "row spread wrap" }, range.element, run),
    verdict);
  const results = h("div", { class: "chooser findings", hidden: true },
    choices, h("div", {}, h("div", { class: "row padded" }, field), chart.element));
  const none = empty("A backtest needs stored messages. Give a source such as ", h("code", {}, 'history = "7d"'), ".");

  const loadChart = async () => {
    const span = view.span();
    return { span, points: await loadPoints({ device: chosen, source: tested }, field.value, span) };
  };
  const drawChart = latest(signal, loadChart, ({ span, points }) => {
    const bands = found.find(([id]) => id === chosen)?.[1] ?? [];
    chart.show({ field: field.value, span, points, bands, lanes: [] });
  });

  function drawChoices() {
    update(choices, found.slice(0, MOST_LISTED).map(([id, bands]) => {
      const total = duration(Math.round(bands.reduce((sum, { from, to }) => sum + to - from, 0)));
      const onclick = () => ((chosen = id), drawChoices(), drawChart());
      return h("li", {}, h("button", { "aria-pressed": String(id === chosen), onclick },
        h("span", {}, h("b", {}, h("bdi", {}, id)), h("small", {}, `${total} in all`)), count(bands.length)));
    }));
  }

  /** @param {Findings} findings */
  function drawVerdict({ messages, stopped_at: stopped, absent_fields: absent }) {
    const alarms = found.reduce((sum, [, bands]) => sum + bands.length, 0);
    const outcome = alarms
      ? `It would have raised ${counted(alarms, "alarm")} on ${counted(found.length, "device")}`
      : "It would not have fired";
    update(verdict,
      h("p", { class: "verdict" }, h("b", {}, outcome), `, over ${counted(messages, "stored message")}.`),
      stopped !== null && h("p", { class: "outcome warn" }, `It reached its limit at ${clock(stopped)}.`),
      absent.length > 0 && h("p", { class: "outcome warn" }, `No stored message has ${absent.join(" or ")}.`));
  }

  async function test() {
    const keys = Object.fromEntries(inputs.filter((it) => it.value.trim()).map((it) => [it.name, it.value.trim()]));
    const [span, only, { when, dialect }] = [range.span(), device.value.trim() || undefined, rule()];
    const question = { source: source.value, device: only, rule: { when, dialect, ...keys }, ...range.query() };
    /** @type {Findings} */
    const findings = await send("POST", "backtest", question);
    found = alarmsByDevice(findings, findings.stopped_at ?? span.to);
    drawVerdict(findings);
    if (!found.length && only) found = [[only, []]];
    if (!found.length) return;

    const own = sources.filter(({ name }) => name === question.source);
    const stored = readingsOf(own).filter((name) => own[0].stored_fields.includes(name));
    const read = stored.filter((name) => when.includes(name)).sort((a, b) => when.indexOf(a) - when.indexOf(b));
    offer(field, stored.map((name) => [name, name]), read[0] ?? stored[0]);
    [chosen, tested, results.hidden] = [found[0][0], question.source, false];
    drawChoices();
    view.set(span);
  }

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    [run.disabled, results.hidden] = [true, true];
    update(verdict, h("p", { class: "muted" }, "Playing the history…"));
    await test().catch((error) => update(verdict, h("pre", { class: "fault" }, prose(messageOf(error)))));
    run.disabled = false;
    run.focus({ preventScroll: true });
  });

  return {
    element: card("Backtest", [form, results, none], "Would it have fired?"),
    /** For the page's address. */
    params: () => ({
      source: sources.length > 1 && source.value,
      ...Object.fromEntries([device, ...inputs].map(({ name, value }) => [name, value])),
      ...range.params(),
    }),

    /** @param {Source[]} all */
    offer(all) {
      sources = all.filter((it) => it.stored_fields.length);
      const wanted = sources.find(({ name }) => name === params.get("source"))?.name ?? null;
      offer(source, sources.map(({ name }) => [name, name]), wanted);
      [form.hidden, none.hidden, sourceField.hidden] = [!sources.length, sources.length > 0, sources.length < 2];
    },
  };
}
