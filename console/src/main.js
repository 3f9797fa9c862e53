// The frame around the pages: navigation, the broker link, and which page is open.

/** @import { Status, Visit } from "./types.js" */

import { daemon, get, poll } from "./api.js";
import { byId, h, update } from "./dom.js";
import { capitalized, count } from "./format.js";
import { signIn } from "./pages/sign-in.js";
import { icon } from "./parts/icons.js";
import { zone } from "./time.js";

/**
 * Each is the function `open` of its file under pages/. One with `under` has no link of its own.
 * @type {{path: string, title: string, under?: string}[]}
 */
const PAGES = [
  { path: "overview", title: "Overview" },
  { path: "alarms", title: "Alarms" },
  { path: "log", title: "Alarm log", under: "alarms" },
  { path: "map", title: "Map" },
  { path: "devices", title: "Devices" },
  { path: "device", title: "Device", under: "devices" },
  { path: "intervals", title: "Intervals" },
  { path: "boards", title: "Boards" },
  { path: "wall", title: "Wall", under: "boards" },
  { path: "rules", title: "Rules" },
  { path: "playground", title: "Playground" },
  { path: "deliveries", title: "Deliveries" },
  { path: "setup", title: "Set-up" },
];
/** Without a status for this long, the page says that the daemon is not answering. */
const STATUS_PATIENCE_MS = 10_000;

let visit = new AbortController();
let session = new AbortController();
let current = PAGES[0];
/** On a phone, whether the links beyond the first four are shown. */
let isMenuOpen = false;
/** A browser remembers that a script did not come, so only a new document asks for it again. */
let mustReload = false;

/**
 * Leaves the page that is open.
 * @param {{path: string, title: string}} page
 * @param {URLSearchParams} params
 * @returns {Visit}
 */
function enter({ path, title }, params) {
  visit.abort();
  visit = new AbortController();
  document.title = `${title} · telerule`;
  document.body.dataset.page = path;
  document.querySelector("dialog")?.close();
  byId("page").replaceChildren();
  return { root: byId("page"), params, signal: visit.signal };
}

/** @param {boolean} isOpen */
function setMenu(isOpen) {
  isMenuOpen = isOpen;
  drawLinks();
}

function drawLinks() {
  const waiting = { alarms: daemon.status?.alarms, deliveries: daemon.status?.dead_letters };
  const links = PAGES.filter((page) => !page.under).map(({ path, title }) => {
    const number = waiting[/** @type {keyof waiting} */ (path)];
    const isCurrent = path === (current.under ?? current.path);
    const href = path === "overview" ? "#/" : `#/${path}`;
    return h("a", { href, "aria-current": isCurrent && "page", onclick: () => setMenu(false) },
      icon(path), title, Boolean(number) && h("span", { class: "tally" }, count(number ?? 0)));
  });
  const toggle = { "aria-expanded": String(isMenuOpen), onclick: () => setMenu(!isMenuOpen) };
  update(byId("pages"), links.slice(0, 4), h("button", toggle, icon("more"), "More"), h("div", {}, links.slice(4)));
}

async function route() {
  if (session.signal.aborted) return;
  const [, named, query] = /^#?\/?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  const params = new URLSearchParams(query);
  const path = named === "devices" && params.has("id") ? "device" : named;
  current = PAGES.find((page) => page.path === path) ?? PAGES[0];
  setMenu(false);
  const entered = enter(current, params);
  // A page needs the status, for the time and its zone.
  const status = daemon.status ?? new Promise((resolve) => daemon.addEventListener("status", resolve, { once: true }));
  /** @type {{open: (visit: Visit) => void} | null} */
  const page = await import(`./pages/${current.path}.js`).catch((error) => {
    if (!(error instanceof TypeError)) throw error;
    mustReload = true;
    return null;
  });
  await status;
  if (!entered.signal.aborted) page?.open(entered);
}

/** @param {Status} status */
function showStatus(status) {
  if (mustReload) return location.reload();
  daemon.status = status;
  update(byId("link"),
    h("span", { class: `dot ${status.ready ? "good" : "bad"}` }), status.ready ? "Connected" : "Not ready",
    h("small", {}, `v${status.version}`));
  const trouble = status.connected ? "No messages are being taken." : "The broker is away, so nothing here is new.";
  update(byId("away"), !status.ready && [h("b", {}, trouble), ` ${capitalized(status.link)}`]);
  update(byId("zone"), `Times are in ${zone()}.`);
  drawLinks();
  daemon.dispatchEvent(new Event("status"));
}

function start() {
  session = new AbortController();
  daemon.status = null;
  const load = () => get("status", {}, STATUS_PATIENCE_MS).catch((error) => {
    update(byId("link"), !session.signal.aborted && [h("span", { class: "dot bad" }), "No answer"]);
    throw error;
  });
  poll(session.signal, load, showStatus);
  route();
}

daemon.addEventListener("locked", () => {
  if (session.signal.aborted) return;
  session.abort();
  for (const id of ["pages", "away", "zone"]) update(byId(id));
  signIn(enter({ path: "sign-in", title: "Sign in" }, new URLSearchParams()), start);
});
window.addEventListener("hashchange", () => {
  route();
  window.scrollTo(0, 0);
  byId("page").focus({ preventScroll: true });
});
start();
