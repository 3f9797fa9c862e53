// Trying an expression or a board template on recent messages.

/** @import { BuiltIn, Fields, Message, Panel, Problem, Tried, Visit } from "../types.js" */

import { get, latest, send } from "../api.js";
import { h, update } from "../dom.js";
import { clock, counted, json } from "../format.js";
import { drawBoard } from "../parts/board.js";
import { address, card, empty, engineBadge, heading, list } from "../parts/common.js";
import { createEditor } from "../parts/editor.js";
import { drawParts, drawResult } from "../parts/explanation.js";
import { createPicker } from "../parts/picker.js";

const TYPING_MS = 120;
const TEMPLATE = "template";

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

/** @param {[string, unknown][]} fields */
function exampleField(fields) {
  const numeric = fields.filter(([, value]) => typeof value === "number").map(([name]) => name);
  const usable = numeric.filter((name) => /^(?!timestamp)[a-z_][\w.]*$/i.test(name));
  return usable.find((name) => /speed|temp/.test(name)) ?? usable[0] ?? "value";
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
export function playground({ root, params, signal }) {
  let mode = Object.keys(MODES).find((name) => name === params.get("dialect")) ?? "flespi";
  /** @type {Record<string, string | null>} What was typed in each mode. */
  const drafts = { [mode]: params.get("expr") };
  /** @type {BuiltIn[]} */
  let builtIns = [];
  /** @type {[string, unknown][]} */
  let seen = [];
  let typing = 0;

  const editor = createEditor(() => {
    drafts[mode] = editor.text();
    clearTimeout(typing);
    typing = setTimeout(run, TYPING_MS);
  });
  /** @param {string} text In a template it gets braces, unless the caret is already between some. */
  const pick = (text) => {
    const isBare = mode === TEMPLATE && !/\{\{[^}]*$/.test(editor.beforeCaret());
    editor.insert(isBare ? `{{= ${text} }}` : text);
  };
  const [fields, functions] = [createPicker("Fields", pick), createPicker("Functions", pick)];
  const [tabs, output] = [h("div", { class: "tabs", role: "group", "aria-label": "Language" }), h("div")];
  const device = h("select", { "aria-label": "Device" });
  const size = h("select", { "aria-label": "Board size" }, ["6x22", "3x15"].map((text) => h("option", {}, text)));

  const load = () => attempt(mode, editor.text(), { device: device.value || undefined, size: size.value });
  const run = latest(signal, load, ({ problems, drawn }) => {
    editor.mark(problems);
    update(output, drawn);
    history.replaceState(null, "", address("playground", { dialect: mode, expr: editor.text() }));
  });

  /** @param {string} chosen */
  function choose(chosen) {
    mode = chosen;
    const isTemplate = mode === TEMPLATE;
    size.hidden = !isTemplate;
    update(tabs, Object.entries(MODES).map(([name, { title }]) =>
      h("button", { "aria-pressed": String(name === mode), onclick: () => choose(name) }, title)));
    fields.offer(seen.map(([name, value]) =>
      ({ label: name, note: json(value, 40), text: isTemplate ? `message.${name}` : name })));
    functions.offer(builtIns.filter(({ dialect }) => dialect === (isTemplate ? "board" : mode))
      .map(({ name, signature, summary }) => ({ label: signature, note: summary, text: `${name}()` })));
    editor.replace(drafts[mode] ?? MODES[mode].example(exampleField(seen)));
  }

  for (const select of [device, size]) select.addEventListener("change", run);
  const again = h("button", { class: "primary", onclick: run }, "Run again");
  root.append(
    heading("Playground", "Try an expression or a board on recent real messages, before it goes into a file."),
    h("div", { class: "workbench" },
      h("div", { class: "cards" },
        h("section", { class: "card padded stack" },
          h("div", { class: "tools spread" }, tabs, h("div", { class: "row" }, size, device, again)), editor.element),
        output),
      h("div", { class: "cards" }, fields.element, functions.element)));

  /** @returns {Promise<[{functions: BuiltIn[]}, {messages: Message[]}]>} */
  const loadLists = () => Promise.all([get("functions"), get("messages")]);
  latest(signal, loadLists, ([all, { messages }]) => {
    builtIns = all.functions;
    seen = [...new Map(messages.toReversed().flatMap(({ data }) => flattened(data)))];
    seen.sort(([a], [b]) => a.localeCompare(b));
    const ids = [...new Set(messages.map((message) => message.device))].sort();
    update(device, h("option", { value: "" }, "Any device"), ids.map((id) => h("option", { value: id }, id)));
    choose(mode);
  })();
}
