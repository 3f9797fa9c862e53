// A span of time: the last so many hours or days, or between two dates.

/** @typedef {{from: number, to: number}} Span */

import { h, update } from "../dom.js";
import { DAY, HOUR, fromLocal, now, written, zone } from "../time.js";

/** @type {Record<string, number>} */
const PRESETS = { "1h": HOUR, "6h": 6 * HOUR, "24h": DAY, "7d": 7 * DAY, "30d": 30 * DAY };
const SHORTEST = 10;
/** The year 2100. */
const LATEST = 4_102_444_800;

/**
 * @param {number} from
 * @param {number} to
 * @returns {Span | null}
 */
function checked(from, to) {
  if (!(from > 0 && to > from && to < LATEST)) return null;
  return { from: Math.floor(from), to: Math.ceil(Math.max(to, from + SHORTEST)) };
}

/**
 * @param {URLSearchParams} params With `last`, or with `from` and `to`.
 * @param {string} usual
 * @param {() => void} onChange
 */
export function createRange(params, usual, onChange) {
  let last = Object.keys(PRESETS).find((name) => name === params.get("last")) ?? usual;
  let dates = checked(Number(params.get("from")), Number(params.get("to")));
  const tabs = h("div", { class: "tabs", role: "group", "aria-label": "Span of time" });
  const inputs = ["From", "To"].map((label) => h("input", { type: "datetime-local", "aria-label": label }));
  const form = h("div", { class: "dates" }, inputs[0], h("span", {}, "to"), inputs[1], h("small", {}, zone()));
  const span = () => dates ?? { from: Math.floor(now()) - PRESETS[last], to: Math.ceil(now()) };

  function draw() {
    const tab = (/** @type {string} */ text, /** @type {boolean} */ isChosen, /** @type {() => void} */ onclick) =>
      h("button", { type: "button", "aria-pressed": String(isChosen), onclick }, text);
    update(tabs,
      Object.keys(PRESETS).map((name) => tab(name, !dates && name === last, () => choose(null, name))),
      tab("Dates", dates !== null, () => choose(span())));
    form.hidden = !dates;
    [span().from, span().to].forEach((time, at) => (inputs[at].value = written(time).slice(0, -":00".length)));
  }

  /** @param {Span | null} chosen */
  function choose(chosen, preset = last) {
    [dates, last] = [chosen, preset];
    draw();
    onChange();
  }

  form.addEventListener("change", () => {
    const [from, to] = inputs.map(({ valueAsNumber }) => valueAsNumber && fromLocal(valueAsNumber / 1000));
    const typed = checked(from, to);
    for (const input of inputs) input.setAttribute("aria-invalid", String(!typed));
    if (!typed) return;
    dates = typed;
    onChange();
  });
  draw();

  return {
    element: h("div", { class: "range" }, tabs, form),
    span,
    /** Whether it ends now, and so moves on. */
    isLive: () => !dates,
    /** For the API. A live span has no end, as a device's clock may be ahead. */
    query: () => ({ from: span().from, to: dates?.to }),
    /** For the page's address. */
    params: () => dates ?? { last: last !== usual && last },
    /** @param {Span} wanted */
    set: ({ from, to }) => choose(checked(from, to) ?? dates),
  };
}
