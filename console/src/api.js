// Calls to the daemon: once, repeated, and streamed.

/** @import { Published, Status } from "./types.js" */
/** @typedef {Record<string, string | number | boolean | null | undefined>} Query */

import { byId } from "./dom.js";

const TOKEN = "telerule-token";
const PERIOD_MS = 1000;
/** After a slow answer we wait this many times as long, so that watching a huge fleet takes little from it. */
const REST_FACTOR = 10;

/** Says `status` whenever `daemon.status` is new, and `locked` when a token is needed. */
export const daemon = Object.assign(new EventTarget(), { status: /** @type {Status | null} */ (null) });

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
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

/**
 * @template T
 * @param {string} path
 * @param {Query} [query]
 * @returns {Promise<T>}
 */
export async function get(path, query = {}) {
  return (await request(path + queryString(query), {})).json();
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
 * Keeps something up to date while its page is in view. Gives a function that refreshes it at once.
 * @template T
 * @param {AbortSignal} signal
 * @param {() => Promise<T>} load
 * @param {(loaded: T) => void} show
 */
export function poll(signal, load, show) {
  const refresh = latest(signal, load, show);
  (async () => {
    for (let isFirst = true; !signal.aborted; isFirst = false) {
      const began = performance.now();
      if (isFirst || !document.hidden) await refresh();
      await pause(Math.min(Math.max(PERIOD_MS, REST_FACTOR * (performance.now() - began)), 15 * PERIOD_MS));
    }
  })();
  return refresh;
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
    if (!document.hidden) await readEvents(AbortSignal.any([signal, hidden.signal]), take).catch(() => {});
    hidden.abort();
    await pause(PERIOD_MS);
  }
}

/**
 * @param {AbortSignal} signal
 * @param {(events: Published[]) => void} take
 */
async function readEvents(signal, take) {
  const reader = (await request("events", { signal })).body?.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk = await reader?.read(); chunk?.value; chunk = await reader?.read()) {
    const blocks = (unfinished + chunk.value).split("\n\n");
    unfinished = blocks.pop() ?? "";
    take(blocks.filter((block) => block.startsWith("data:")).map((block) => JSON.parse(block.slice("data:".length))));
  }
}
