// Calls to the daemon: once, repeated, and streamed.

/** @import { Published, Status } from "./types.js" */
/** @typedef {Record<string, string | number | boolean | null | undefined>} Query */

import { byId, h } from "./dom.js";

const TOKEN = "telerule-token";
const PERIOD_MS = 1000;
/** After a slow answer we wait this many times as long, so that watching a huge fleet takes little from it. */
const REST_FACTOR = 20;
const LONGEST_REST_MS = 15_000;
/** In a fleet of more devices, what the daemon finds by walking them all is asked for less often. */
const LARGE_FLEET = 1000;
const LARGE_FLEET_SECONDS = 5;
/** After so many events the stream is closed for a while, as nobody could read them and each costs the daemon. */
const EVENTS_OF_A_TURN = 300;
const TURN_MS = 5000;
/** A connection that has died in silence would otherwise be waited on for minutes. */
const PATIENCE_MS = 60_000;

/** Says `status` whenever `daemon.status` is new, and `locked` when a token is needed. */
export const daemon = Object.assign(new EventTarget(), { status: /** @type {Status | null} */ (null) });

/** The daemon has no such device, rule or source. */
export class NotFound extends Error {}

/** @param {string} token Kept until the tab closes. */
export function useToken(token) {
  sessionStorage.setItem(TOKEN, token);
}

/** @param {Query} query Empty values are left out. */
export function queryString(query) {
  const pairs = Object.entries(query).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  return pairs.length ? `?${new URLSearchParams(pairs)}` : "";
}

/**
 * @param {string} path
 * @param {RequestInit} options
 */
async function request(path, options) {
  const token = sessionStorage.getItem(TOKEN);
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(`api/v1/${path}`, { ...options, headers }).catch((cause) => {
    throw new Error("The daemon is not answering. Is it running?", { cause });
  });
  if (response.status === 401) daemon.dispatchEvent(new Event("locked"));
  if (response.ok) return response;
  // A proxy's own page of error is not JSON.
  const { error } = await response.json().catch(() => ({}));
  if (!error) throw new Error(`The daemon is not answering: something in front of it said ${response.status}.`);
  throw response.status === 404 ? new NotFound(error) : new Error(error);
}

/**
 * @template T
 * @param {string} path
 * @param {Query} [query]
 * @param {number} [patience] In milliseconds.
 * @returns {Promise<T>}
 */
export async function get(path, query = {}, patience = PATIENCE_MS) {
  return (await request(path + queryString(query), { signal: AbortSignal.timeout(patience) })).json();
}

/**
 * @template T
 * @param {"POST" | "PUT" | "DELETE"} method
 * @param {string} path
 * @param {object | string} [body] A string is sent as it is.
 * @returns {Promise<T>}
 */
export async function send(method, path, body) {
  return (await request(path, { method, body: typeof body === "object" ? JSON.stringify(body) : body })).json();
}

/**
 * Saves an answer as a file. A plain link could not send the token.
 * @param {string} path
 * @param {Query} query
 * @param {string} name
 */
export async function download(path, query, name) {
  const href = URL.createObjectURL(await (await request(path + queryString(query), {})).blob());
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), LONGEST_REST_MS);
}

/** @param {string} id */
export function devicePath(id) {
  return `devices/${encodeURIComponent(id)}`;
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/** @type {Map<unknown, string>} */
const troubles = new Map();

/**
 * The banner shows a job's error until that job succeeds or its page is left.
 * @param {unknown} job
 * @param {string} [message]
 */
function report(job, message) {
  if (message) troubles.set(job, message);
  else troubles.delete(job);
  const [first = ""] = troubles.values();
  if (byId("trouble").textContent !== first) byId("trouble").textContent = first;
}

/**
 * Gives a function that loads and shows. When calls overlap, only the last one's answer is shown.
 * @template T
 * @param {AbortSignal} signal
 * @param {() => Promise<T>} load
 * @param {(loaded: T) => void} show
 */
export function latest(signal, load, show) {
  let calls = 0;
  signal.addEventListener("abort", () => report(load));
  return async () => {
    const call = ++calls;
    const isWanted = () => call === calls && !signal.aborted;
    try {
      const loaded = await load();
      if (!isWanted()) return;
      show(loaded);
      report(load);
    } catch (error) {
      if (isWanted()) report(load, messageOf(error));
    }
  };
}

/** @param {number} milliseconds */
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/**
 * Loads what a page needs only once, and tries until it has come.
 * @template T
 * @param {AbortSignal} signal
 * @param {() => Promise<T>} load
 * @param {(loaded: T) => void} show
 */
export async function once(signal, load, show) {
  let hasCome = false;
  const attempt = latest(signal, load, (loaded) => ((hasCome = true), show(loaded)));
  while (!signal.aborted) {
    await attempt();
    if (hasCome) return;
    await pause(PERIOD_MS);
  }
}

/**
 * Keeps something up to date while its page is in view. Gives a function that refreshes it at once.
 * @template T
 * @param {AbortSignal} signal
 * @param {() => Promise<T>} load
 * @param {(loaded: T) => void} show
 * @param {() => number} [seconds] The least time between two loads.
 */
export function poll(signal, load, show, seconds = () => 1) {
  const refresh = latest(signal, load, show);
  (async () => {
    for (let isFirst = true; !signal.aborted; isFirst = false) {
      const began = performance.now();
      if (isFirst || !document.hidden) await refresh();
      const rest = Math.min(REST_FACTOR * (performance.now() - began), LONGEST_REST_MS);
      await pause(Math.max(seconds() * PERIOD_MS, isFirst ? 0 : rest));
    }
  })();
  return refresh;
}

/**
 * The time between two polls of a route that walks every device.
 * @param {number} seconds For a small fleet.
 */
export function byFleetSize(seconds) {
  const devices = () => daemon.status?.sources.reduce((sum, source) => sum + source.devices, 0) ?? 0;
  return () => (devices() > LARGE_FLEET ? LARGE_FLEET_SECONDS : seconds);
}

/**
 * Follows the event stream while the tab is in view: a browser has only six connections to share among its tabs.
 * EventSource cannot send a token, so this reads the stream itself.
 * @param {AbortSignal} signal
 * @param {(events: Published[]) => void} take
 */
export async function follow(signal, take) {
  while (!signal.aborted) {
    const hidden = new AbortController();
    document.addEventListener("visibilitychange", () => hidden.abort(), { signal: hidden.signal });
    // The poll of the status reports a daemon that has gone.
    const reading = !document.hidden && readEvents(AbortSignal.any([signal, hidden.signal]), take);
    const wasFlooded = await Promise.resolve(reading).catch(() => false);
    hidden.abort();
    await pause(wasFlooded ? TURN_MS : PERIOD_MS);
  }
}

/**
 * @param {AbortSignal} signal
 * @param {(events: Published[]) => void} take
 * @returns {Promise<boolean>} Whether it ended because too many came.
 */
async function readEvents(signal, take) {
  const reader = (await request("events", { signal })).body?.pipeThrough(new TextDecoderStream()).getReader();
  let [unfinished, turnBegan, events] = ["", performance.now(), 0];
  for (let chunk = await reader?.read(); chunk?.value; chunk = await reader?.read()) {
    const blocks = (unfinished + chunk.value).split("\n\n");
    unfinished = blocks.pop() ?? "";
    take(blocks.filter((block) => block.startsWith("data:")).map((block) => JSON.parse(block.slice("data:".length))));
    if (performance.now() - turnBegan > TURN_MS) [turnBegan, events] = [performance.now(), 0];
    events += blocks.length;
    if (events > EVENTS_OF_A_TURN) return true;
  }
  return false;
}
