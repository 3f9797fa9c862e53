// Round places on an axis.

import { DAY, HOUR, MINUTE, date, fromLocal, timeOfDay, toLocal } from "../time.js";

const TIME_STEPS = [
  ...[1, 2, 5, 10, 15, 30].flatMap((step) => [step, step * MINUTE]),
  ...[1, 2, 3, 6, 12].map((step) => step * HOUR),
  ...[1, 2, 7, 14, 30, 90, 365, 3650].map((step) => step * DAY),
].sort((a, b) => a - b);

/**
 * Round values, of which the first is at most `least` and the last at least `most`.
 * @param {number} least
 * @param {number} most
 * @param {number} steps About how many lie between them.
 */
export function valueTicks(least, most, steps) {
  const isFlat = most - least <= Math.abs(most) * 1e-9;
  const margin = isFlat ? Math.abs(most) / 10 || 1 : 0;
  const [low, high] = [least - (least === 0 ? 0 : margin), most + margin];
  // Divided first, since the difference of two doubles may not be one.
  const rough = high / steps - low / steps;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((it) => it * power >= rough) ?? 10);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  const ticks = Array.from({ length: last - first + 1 }, (_, at) => Number(((first + at) * step).toPrecision(14)));
  return ticks.length > 1 && ticks.every(Number.isFinite) ? ticks : [low, high];
}

/**
 * Round times of the configured zone. Midnight is labelled with its date.
 * @param {import("../parts/range.js").Span} span
 * @param {number} most
 */
export function timeTicks({ from, to }, most) {
  const step = TIME_STEPS.find((it) => (to - from) / it <= most) ?? to - from;
  const ticks = [];
  for (let local = Math.ceil(toLocal(from) / step) * step; local <= toLocal(to); local += step) {
    const time = fromLocal(local);
    const label = local % DAY === 0 ? date(time) : timeOfDay(time).slice(0, step < MINUTE ? undefined : "14:03".length);
    if (time >= from && time <= to) ticks.push({ time, label });
  }
  return ticks;
}
