// Searching and paging through devices.

/** @import { Devices, Rule, Visit } from "../types.js" */

import { get, latest, poll } from "../api.js";
import { h, update } from "../dom.js";
import { counted } from "../format.js";
import { address, ago, badge, card, deviceLink, empty, firingBadges, heading, pager, table } from "../parts/common.js";

const TYPING_MS = 150;
/** No rule has such a name. */
const ANY_RULE = "/";

/** @param {Visit} visit */
export function devices({ root, params, signal }) {
  const search = h("input", { type: "search", placeholder: "Search by id", "aria-label": "Search devices" });
  const state = h("select", { "aria-label": "Which devices" });
  const body = h("div");
  search.value = params.get("search") ?? "";
  let rule = params.get("rule") ?? (params.has("firing") ? ANY_RULE : "");
  /** @type {string[]} */
  const trail = [];
  const lead = "Every device that has been heard, in the order of their ids.";
  root.append(heading("Devices", lead), h("div", { class: "tools" }, search, state), body);

  const criteria = () => ({ search: search.value, firing: rule === ANY_RULE, rule: rule !== ANY_RULE && rule });
  /** @param {Devices} found */
  function draw({ devices, total, next }) {
    const rows = devices.map((it) =>
      [deviceLink(it.id, it.source), it.source, it.firing.length ? firingBadges(it) : badge("quiet"), ago(it.seen)]);
    const none = empty(search.value || rule ? "No device matches." : "No device has been heard yet.");
    update(body, card(counted(total, "device"), [
      rows.length ? table(["Device", "Source", "Firing", "Last heard"], rows) : none,
      pager(trail, next, refresh),
    ]));
  }
  const refresh = poll(signal, () => get("devices", { ...criteria(), after: trail.at(-1) }), draw);

  latest(signal, () => get("rules"), (/** @type {{rules: Rule[]}} */ { rules }) => {
    const named = rules.map(({ name }) => [name, `Firing: ${name}`]);
    const options = [["", "All devices"], [ANY_RULE, "Firing: any rule"], ...named];
    update(state, options.map(([value, text]) => h("option", { value, selected: value === rule }, text)));
  })();

  let typing = 0;
  const restart = () => {
    trail.length = 0;
    history.replaceState(null, "", address("devices", criteria()));
    clearTimeout(typing);
    typing = setTimeout(refresh, TYPING_MS);
  };
  search.addEventListener("input", restart);
  state.addEventListener("change", () => {
    rule = state.value;
    restart();
  });
}
