// The alarms that stand.

/** @import { Alarms, Visit } from "../types.js" */

import { get, poll } from "../api.js";
import { h, update } from "../dom.js";
import { counted } from "../format.js";
import { alarmTabs, allClear, drawAlarms, offerAlarmRules } from "../parts/alarm-list.js";
import { card, empty, heading, pager, remember, select } from "../parts/common.js";
import { SEVERITIES, chip, toneOf } from "../parts/states.js";

const PAGE = 50;

/** @param {Visit} visit */
export function open({ root, params, signal }) {
  /** @type {string} */
  let severity = SEVERITIES.find((it) => it === params.get("severity")) ?? "";
  let isUnseenOnly = params.get("acknowledged") === "false";
  /** @type {number[]} */
  const trail = [];
  const rule = select("Rule", [["", "Any rule"]], params.get("rule"), changed);
  const [chips, body] = [h("div", { class: "chips" }), h("div")];
  root.append(heading("Alarms", "What stands now: the gravest first, and then the newest.", alarmTabs("alarms")),
    h("div", { class: "tools spread" }, chips, rule), body);
  const criteria = () => ({ severity, rule: rule.value, acknowledged: isUnseenOnly && "false" });

  function changed() {
    trail.length = 0;
    remember(signal, "alarms", criteria());
    refresh();
  }

  /** @param {Alarms} found */
  function drawChips({ severities, unacknowledged }) {
    const all = SEVERITIES.reduce((sum, it) => sum + (severities[it] ?? 0), 0);
    const choose = (/** @type {string} */ chosen) => () => ((severity = chosen), changed());
    update(chips,
      chip({ text: "all", number: all, isChosen: !severity }, choose("")),
      SEVERITIES.map((it) => {
        const tone = toneOf({ severity: it });
        return chip({ text: it, number: severities[it] ?? 0, tone, isChosen: it === severity }, choose(it));
      }),
      chip({ text: "not acknowledged", number: unacknowledged, isChosen: isUnseenOnly },
        () => ((isUnseenOnly = !isUnseenOnly), changed())));
  }

  const load = () => get("alarms", { ...criteria(), offset: trail.at(-1), limit: PAGE });
  const refresh = poll(signal, load, (/** @type {Alarms} */ found) => {
    const [{ alarms, total }, end] = [found, (trail.at(-1) ?? 0) + PAGE];
    const isFiltered = Object.values(criteria()).some(Boolean) || trail.length > 0;
    const none = isFiltered ? empty("No alarm matches.") : allClear("The log has those that have ended.");
    drawChips(found);
    update(body, card(counted(total, "alarm"),
      [alarms.length ? drawAlarms(alarms, refresh) : none, pager(trail, end < total ? end : null, refresh)]));
  });
  offerAlarmRules(signal, rule);
}
