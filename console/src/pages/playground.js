// Trying an expression, a board or a webhook's body before it goes into a file.

/** @import { BuiltIn, Fields, Log, Message, Panel, Problem, Setup, Tried, Visit } from "../types.js" */
/** @typedef {{name: string, note: string, isNumber: boolean}} Field */

import { get, latest, once, send } from "../api.js";
import { h, update } from "../dom.js";
import { counted, json, naturally } from "../format.js";
import { createBacktest } from "../parts/backtest.js";
import { drawBoard } from "../parts/board.js";
import { card, empty, engineBadge, heading, list, remember } from "../parts/common.js";
import { createEditor } from "../parts/editor.js";
import { drawParts, drawResult } from "../parts/explanation.js";
import { createPicker } from "../parts/picker.js";
import { createWebhookDraft } from "../parts/webhook-draft.js";
import { clock } from "../time.js";

const TYPING_MS = 120;
const [TEMPLATE, WEBHOOK] = ["template", "webhook"];

/** @type {Record<string, {title: string, example: (field: string) => string}>} */
const MODES = {
  flespi: { title: "flespi", example: (field) => `${field} > previous('${field}')` },
  blaze: { title: "Blaze", example: (field) => `"high" if ${field} > 50 else "low"` },
  board: { title: "Board", example: (field) => `IF(${field} > 50, "HIGH", "LOW")` },
  [TEMPLATE]: {
    title: "Template",
    example: (field) =>
      `{center}{{device.id}}\n\n{{= COLOR(IF(message.${field} > 50, "red", "green")) }} NOW{{fill_space}}` +
      `{{message.${field}}}`,
  },
  [WEBHOOK]: { title: "Webhook", example: () => '{"text": "%payload.severity%: %payload.rule% on %payload.device%"}' },
};

/**
 * @param {Fields} data
 * @returns {[string, unknown][]} Each value, under its dotted name.
 */
function flattened(data, prefix = "") {
  return Object.entries(data).flatMap(([key, value]) =>
    value && typeof value === "object" && !Array.isArray(value)
      ? flattened(/** @type {Fields} */ (value), `${prefix}${key}.`)
      : [[prefix + key, value]]);
}

/**
 * @param {Fields} data
 * @returns {Field[]}
 */
function fieldsOf(data, prefix = "") {
  return flattened(data, prefix)
    .map(([name, value]) => ({ name, note: json(value, 40), isNumber: typeof value === "number" }));
}

/**
 * Those of the recent messages, and those that the files read or compute.
 * @param {Message[]} messages Newest first.
 * @param {Setup["sources"]} sources
 */
function knownFields(messages, sources) {
  const named = (/** @type {string[]} */ names, /** @type {string} */ note) =>
    names.map((name) => ({ name, note, isNumber: false }));
  const all = [
    ...sources.flatMap((source) => named(source.fields, "in no recent message")),
    ...messages.toReversed().flatMap(({ data }) => fieldsOf(data)),
    ...sources.flatMap((source) => named(source.computed_fields, "computed")),
  ];
  return [...new Map(all.map((field) => [field.name, field])).values()].sort((a, b) => naturally(a.name, b.name));
}

/** @param {Field[]} fields */
function exampleField(fields) {
  const usable = fields.filter(({ name }) => /^(?!timestamp)[a-z_][\w.]*$/i.test(name));
  const found = (/** @type {RegExp} */ pattern) => usable.find(({ name }) => pattern.test(name));
  return (found(/speed/) ?? found(/temp/) ?? usable.find(({ isNumber }) => isNumber))?.name ?? "value";
}

/** @param {Tried} tried */
function drawTried({ runs, results }) {
  if (!runs) return card("Results", empty("Mend the expression to see its results."));
  const items = results.map(({ message, explanation }) =>
    h("li", {}, h("details", {},
      h("summary", {},
        h("time", {}, clock(message.time)), h("bdi", {}, message.device), drawResult(explanation.result)),
      drawParts(explanation),
      h("pre", {}, JSON.stringify(message.data, null, 2)))));
  const passed = results.filter(({ explanation }) => explanation.result.shown === "true").length;
  const tally = `${passed ? `true for ${passed} of ` : ""}${counted(results.length, "message")}`;
  const body = h("div", { class: "results" }, list(items, "No message has come since the daemon started."));
  return card("Results", body, [tally, engineBadge(runs)]);
}

/**
 * @param {string} mode
 * @param {string} text
 * @param {{device?: string, size: string}} options
 * @returns {Promise<{problems: Problem[], drawn: HTMLElement}>}
 */
async function attempt(mode, text, { device, size }) {
  if (mode === TEMPLATE) {
    /** @type {Panel & {problems: Problem[]}} */
    const preview = await send("POST", "boards/preview", { lines: text.split("\n"), size, device });
    return { problems: preview.problems, drawn: card("Preview", drawBoard(preview), preview.device) };
  }
  if (!text.trim()) return { problems: [], drawn: card("Results", empty("Type an expression, or pick a field.")) };
  /** @type {Tried} */
  const tried = await send("POST", "eval/recent", { expr: text, dialect: mode, device });
  return { problems: tried.problems, drawn: drawTried(tried) };
}

/** @param {Visit} visit */
export function open(visit) {
  const { root, params, signal } = visit;
  let mode = Object.keys(MODES).find((name) => name === params.get("dialect")) ?? "flespi";
  /** @type {Record<string, string | null>} What was typed in each mode. */
  const drafts = { [mode]: params.get("expr") };
  /** @type {BuiltIn[]} */
  let builtIns = [];
  /** @type {Field[]} */
  let seen = [];
  /** @type {Field[]} Of the message that triggers a webhook. */
  let triggering = [];
  let typing = 0;

  const editor = createEditor(() => {
    drafts[mode] = editor.text();
    clearTimeout(typing);
    typing = setTimeout(run, TYPING_MS);
  });
  const backtest = createBacktest(visit, () => ({ when: editor.text(), dialect: mode }));
  const webhook = createWebhookDraft(() => run());
  /** @param {string} text In a template it gets a placeholder's signs, unless the caret is already between some. */
  const pick = (text) => {
    const before = editor.beforeCaret();
    if (mode === TEMPLATE && !/\{\{[^}]*$/.test(before)) return editor.insert(`{{= ${text} }}`);
    if (mode !== WEBHOOK) return editor.insert(text);
    if (webhook.dialect.value === "blaze") return editor.insert(/\{=[^}]*$/.test(before) ? text : `{=${text}}`);
    editor.insert(before.split("%").length % 2 ? `%${text}%` : text);
  };
  const [fields, functions] = [createPicker("Fields", pick), createPicker("Functions", pick)];
  const [tabs, output] = [h("div", { class: "tabs", role: "group", "aria-label": "Language" }), h("div")];
  const device = h("select", { "aria-label": "Device" });
  const size = h("select", { "aria-label": "Board size" }, ["6x22", "3x15"].map((text) => h("option", {}, text)));

  const load = () => mode === WEBHOOK
    ? webhook.attempt(editor.text())
    : attempt(mode, editor.text(), { device: device.value || undefined, size: size.value });
  const keepAddress = () =>
    remember(signal, "playground", { dialect: mode, expr: editor.text(), ...backtest.params() });
  const run = latest(signal, load, ({ problems, drawn }) => {
    editor.mark(problems);
    update(output, drawn);
    keepAddress();
  });

  /** @param {string} chosen */
  function choose(chosen) {
    mode = chosen;
    const [isTemplate, isWebhook] = [mode === TEMPLATE, mode === WEBHOOK];
    [size.hidden, device.hidden, backtest.element.hidden] = [!isTemplate, isWebhook, isTemplate || isWebhook];
    webhook.element.hidden = webhook.dialect.hidden = !isWebhook;
    const language = isTemplate ? "board" : isWebhook ? webhook.dialect.value : mode;
    update(tabs, Object.entries(MODES).map(([name, { title }]) =>
      h("button", { "aria-pressed": String(name === mode), onclick: () => choose(name) }, title)));
    fields.offer((isWebhook ? triggering : seen).map(({ name, note }) =>
      ({ label: name, note, text: isTemplate ? `message.${name}` : name })));
    functions.offer(builtIns.filter(({ dialect }) => dialect === language)
      .map(({ name, signature, summary }) => ({ label: signature, note: summary, text: `${name}()` })));
    editor.replace(drafts[mode] ?? MODES[mode].example(exampleField(seen)));
  }

  for (const select of [device, size]) select.addEventListener("change", run);
  webhook.dialect.addEventListener("change", () => choose(mode));
  backtest.element.addEventListener("submit", keepAddress);
  backtest.element.hidden = webhook.element.hidden = true;
  const again = h("button", { onclick: run }, "Run again");
  root.append(
    heading("Playground", "Try a rule, a board or a webhook on real messages, before it goes into a file."),
    h("div", { class: "workbench" },
      h("div", { class: "cards" },
        h("section", { class: "card padded stack" },
          h("div", { class: "tools spread" }, tabs, h("div", { class: "row" }, size, webhook.dialect, device, again)),
          editor.element),
        output,
        webhook.element),
      h("div", { class: "cards" }, fields.element, functions.element)),
    backtest.element);

  /** @returns {Promise<[{functions: BuiltIn[]}, {messages: Message[]}, Setup, Log]>} */
  const loadLists = () =>
    Promise.all([get("functions"), get("messages"), get("setup"), get("alarms/log", { limit: 20 })]);
  once(signal, loadLists, ([all, { messages }, { sources }, { entries }]) => {
    backtest.offer(sources);
    triggering = fieldsOf(webhook.begin(entries.find(({ event }) => event === "raised")), "payload.");
    builtIns = all.functions;
    seen = knownFields(messages, sources);
    const ids = [...new Set(messages.map((message) => message.device))].sort(naturally);
    update(device, h("option", { value: "" }, "Any device"), ids.map((id) => h("option", { value: id }, id)));
    choose(mode);
  });
}
