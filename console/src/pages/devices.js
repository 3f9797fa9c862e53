// The devices with their states and readings: searching, filtering and paging.

/** @import { Devices, Rule, Setup, Source, Visit } from "../types.js" */

import { byFleetSize, get, once, poll } from "../api.js";
import { h, update } from "../dom.js";
import { counted } from "../format.js";
import { card, empty, heading, offer, pager, remember, select } from "../parts/common.js";
import { drawDevices, readingsOf, usualColumns } from "../parts/device-table.js";
import { ask } from "../parts/dialog.js";
import { MEANINGS, STATES, chip, stateName, toneOf } from "../parts/states.js";

const TYPING_MS = 150;
const USUAL_COLUMNS = 4;
const MOST_COLUMNS = 12;
const COLUMNS = "telerule-columns";

/**
 * @param {string[]} all
 * @param {string[]} shown
 * @param {(chosen: string[]) => void} choose
 */
function askForColumns(all, shown, choose) {
  const boxes = all.map((value) => h("input", { type: "checkbox", value, checked: shown.includes(value) }));
  const body = [
    h("p", { class: "muted" }, "Devices remember the fields that a rule, a calculator or a board reads."),
    h("div", { class: "checks" }, boxes.map((box) => h("label", {}, box, h("code", {}, box.value)))),
  ];
  ask({ title: "Which readings?", body, confirm: "Show them" }, async () => {
    const chosen = boxes.filter((box) => box.checked).map((box) => box.value);
    if (chosen.length > MOST_COLUMNS) throw new Error(`Choose at most ${MOST_COLUMNS}.`);
    choose(chosen);
  });
}

/** @param {Visit} visit */
export function open({ root, params, signal }) {
  const search = h("input", { type: "search", placeholder: "Search by id or name", "aria-label": "Search devices" });
  search.value = params.get("search") ?? "";
  const rule = select("Rule", [["", "All rules"]], params.get("rule"), restart);
  const source = select("Source", [["", "All sources"]], params.get("source"), restart);
  const mustFire = params.has("firing") || params.has("rule");
  /** @type {string} */
  let state = STATES.find((it) => it === params.get("state")) ?? (mustFire ? "firing" : "");
  /** @type {Source[] | null} */
  let sources = null;
  let chosenFields = (params.get("fields") ?? localStorage.getItem(COLUMNS))?.split(",");
  /** @type {string[]} */
  const trail = [];
  let typing = 0;

  const inView = () => sources?.filter(({ name }) => !source.value || name === source.value) ?? [];
  const fields = () => {
    const known = chosenFields?.filter((name) => readingsOf(inView()).includes(name));
    return known?.length ? known : usualColumns(inView(), USUAL_COLUMNS);
  };
  const chooseFields = () => askForColumns(readingsOf(inView()), fields(), (chosen) => {
    chosenFields = chosen;
    localStorage.setItem(COLUMNS, chosen.join(","));
    restart();
  });
  const [chips, body] = [h("div", { class: "chips" }), h("div")];
  source.hidden = true;
  root.append(heading("Devices", "Each device's state and last readings."),
    h("div", { class: "tools filters" }, search, source, rule), chips, body);

  const criteria = () => ({ search: search.value, source: source.value, rule: rule.value, state });
  function restart() {
    // With a rule and no state, the API gives those that fire.
    if (rule.value && !state) state = "firing";
    trail.length = 0;
    remember(signal, "devices", { ...criteria(), fields: chosenFields?.join(",") });
    clearTimeout(typing);
    typing = setTimeout(refresh, TYPING_MS);
  }

  /** @param {Devices["states"]} states */
  function drawChips(states) {
    const choose = (/** @type {string} */ chosen) => () => {
      if (!chosen) rule.value = "";
      state = chosen;
      restart();
    };
    const all = STATES.reduce((sum, it) => sum + states[it], 0);
    update(chips, chip({ text: "all", number: all, isChosen: !state }, choose("")), STATES.map((it) => {
      const looks = { text: stateName(it), tone: toneOf({ state: it }), title: MEANINGS[it] };
      return chip({ ...looks, number: states[it], isChosen: it === state }, choose(it));
    }));
  }

  async function load() {
    sources ??= /** @type {Setup} */ (await get("setup")).sources;
    const [shown, query] = [fields(), { ...criteria(), in_names: true, order: "natural", after: trail.at(-1) }];
    return { shown, found: /** @type {Devices} */ (await get("devices", { ...query, fields: shown.join(",") })) };
  }

  const refresh = poll(signal, load, ({ shown, found: { devices, total, next, states } }) => {
    if (source.hidden && sources && sources.length > 1) {
      offer(source, [["", "All sources"], ...sources.map(({ name }) => [name, name])], source.value);
      source.hidden = false;
    }
    const isFiltered = Object.values(criteria()).some(Boolean);
    const none = empty(isFiltered ? "No device matches." : "No device has been heard yet.");
    drawChips(states);
    update(body, card(counted(total, "device"),
      [devices.length ? drawDevices(devices, shown, inView().length > 1) : none, pager(trail, next, refresh)],
      h("button", { onclick: chooseFields }, "Columns")));
  }, byFleetSize(1));
  once(signal, () => get("rules"), (/** @type {{rules: Rule[]}} */ { rules }) =>
    offer(rule, [["", "All rules"], ...rules.map(({ name }) => [name, name])], rule.value));
  search.addEventListener("input", restart);
}
