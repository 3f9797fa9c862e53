// A device's metadata, and a form that writes it as keys and typed values.

/** @import { Device, Fields } from "../types.js" */
/** @typedef {"number" | "text" | "boolean" | "json"} Type */

import { messageOf, send } from "../api.js";
import { h, update } from "../dom.js";
import { badge, card, empty, select, table, value } from "./common.js";
import { icon } from "./icons.js";

const TYPES = [["number", "Number"], ["text", "Text"], ["boolean", "True or false"], ["json", "JSON"]];
const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

/** @param {unknown} it A long serial number or one with leading zeros is rightly text. */
const looksLikeNumber = (it) => typeof it === "string" && /^-?(0|[1-9]\d{0,11})([.,]\d+)?$/.test(it.trim());

/** @param {unknown} it @returns {Type} */
function typeOf(it) {
  if (typeof it === "string") return "text";
  return typeof it === "number" ? "number" : typeof it === "boolean" ? "boolean" : "json";
}

/**
 * @param {string} key
 * @param {string} type
 * @param {string} text
 */
function parsed(key, type, text) {
  const trimmed = text.trim();
  if (type === "text") return text;
  if (type === "boolean") {
    if (/^(true|false)$/i.test(trimmed)) return trimmed.toLowerCase() === "true";
    throw new Error(`${key} is neither true nor false: write one of the two, or choose another type.`);
  }
  if (type === "number") {
    if (DECIMAL.test(trimmed) && Math.abs(Number(trimmed)) <= Number.MAX_SAFE_INTEGER) return Number(trimmed);
    throw new Error(`${key} is not a number of up to 15 digits: write such as 7.5, or choose Text.`);
  }
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new Error(`${key} is not JSON: write such as [1, 2], or choose Text.`, { cause });
  }
}

/**
 * One key in the form.
 * @param {string} name Empty for a new one.
 * @param {unknown} before
 * @param {boolean} isFromFile It can then be changed, but not removed.
 */
function createRow(name, before, isFromFile) {
  const shown = typeof before === "string" ? before : name ? JSON.stringify(before) : "";
  const key = h("input", { "aria-label": "Key", placeholder: "Key", value: name, readonly: isFromFile });
  const text = h("input", { "aria-label": `Value of ${name || "the new key"}`, placeholder: "Value", value: shown });
  const type = select("Type", TYPES, typeOf(before), () => review());
  const question = h("p", { class: "question" });
  const remove = { type: "button", "aria-label": `Remove ${name || "the new key"}`, disabled: isFromFile };
  /** @type {HTMLElement} */
  const element = h("div", { class: "entry" },
    key, type, text, h("button", { ...remove, onclick: () => element.remove() }, icon("close")), question);
  /** @type {string | null} The text that is meant as text, though it looks like a number. */
  let meant = typeof before === "string" ? before : null;
  const isDoubtful = () => type.value === "text" && looksLikeNumber(text.value) && text.value !== meant;

  function review() {
    const answer = (/** @type {string} */ words, /** @type {() => void} */ act) =>
      h("button", { type: "button", onclick: () => (act(), review(), text.focus()) }, words);
    update(question, isDoubtful() && [
      h("span", {}, "This looks like a number. A rule may not compare text as you expect."),
      answer("Make it a number", () => ([type.value, text.value] = ["number", text.value.replace(",", ".")])),
      answer("Keep as text", () => (meant = text.value)),
    ]);
  }
  text.addEventListener("input", review);

  return {
    element,
    isDoubtful,
    /** @returns {[string, unknown][]} What it adds to the overlay. */
    entries() {
      const isSame = text.value === shown && type.value === typeOf(before);
      if ((isFromFile && isSame) || (!key.value.trim() && !text.value)) return [];
      if (!key.value.trim()) throw new Error(`The value ${text.value} has no key: give it one, or remove it.`);
      return [[key.value.trim(), name && isSame ? before : parsed(key.value, type.value, text.value)]];
    },
  };
}

/**
 * @param {string} path The device's, in the API.
 * @param {() => void} onSaved
 */
export function createMetadata(path, onSaved) {
  /** @type {{metadata: Fields, overlay: Fields}} */
  let known = { metadata: {}, overlay: {} };
  /** @type {ReturnType<typeof createRow>[]} */
  let rows = [];
  const [view, entries] = [h("div"), h("div", { class: "stack" })];
  const fault = h("p", { class: "fault", role: "alert" });
  const edit = h("button", { onclick: () => setEditing(true) }, "Edit");
  const form = h("form", { class: "padded stack", hidden: true },
    entries,
    h("small", {}, "What you change lies over the files' metadata, and is retained on the broker."),
    fault,
    h("div", { class: "row" },
      h("button", { class: "primary" }, "Save"),
      h("button", { type: "button", onclick: addRow }, "Add a key"),
      h("button", { type: "button", onclick: () => setEditing(false) }, "Cancel")));

  function addRow() {
    const row = createRow("", "", false);
    rows.push(row);
    entries.append(row.element);
    row.element.querySelector("input")?.focus();
  }

  /** @param {boolean} isEditing */
  function setEditing(isEditing) {
    [form.hidden, edit.hidden, view.hidden, fault.textContent] = [!isEditing, isEditing, isEditing, ""];
    const all = Object.entries({ ...known.metadata, ...known.overlay });
    rows = all.map(([key, it]) => createRow(key, it, !Object.hasOwn(known.overlay, key)));
    entries.replaceChildren(...rows.map((row) => row.element));
    if (!isEditing) edit.focus();
    else if (rows.length) entries.querySelectorAll("input")[1].focus();
    else addRow();
  }

  function overlay() {
    const kept = rows.filter((row) => row.element.isConnected);
    if (kept.some((row) => row.isDoubtful())) throw new Error("Say first whether that is a number or text.");
    const pairs = kept.flatMap((row) => row.entries());
    const twice = pairs.find(([key], at) => pairs.findIndex(([other]) => other === key) !== at);
    if (twice) throw new Error(`The key ${twice[0]} is there twice: remove one.`);
    return pairs;
  }

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    try {
      const pairs = overlay();
      await send(pairs.length ? "PUT" : "DELETE", `${path}/metadata`, Object.fromEntries(pairs));
      setEditing(false);
      onSaved();
    } catch (error) {
      fault.textContent = messageOf(error);
    }
  });

  return {
    element: card("Metadata", [view, form], edit),

    /** @param {Device} device */
    show({ metadata, overlay }) {
      known = { metadata, overlay: overlay ?? {} };
      const cells = Object.entries(metadata).map(([key, it]) => [
        h("code", {}, key),
        [value(it, key), looksLikeNumber(it) && " ", looksLikeNumber(it) && badge("text, not a number", "warn")],
        h("small", {}, Object.hasOwn(known.overlay, key) ? "broker" : "file"),
      ]);
      update(view, cells.length ? table(["Key", "Value", "From"], cells) : empty("This device has no metadata."));
    },
  };
}
