// The frame around the pages: navigation, the broker link, and which page is open.

/** @import { Status, Visit } from "./types.js" */

import { daemon, get, poll } from "./api.js";
import { byId, h, update } from "./dom.js";
import { capitalized, count } from "./format.js";
import { alarms } from "./pages/alarms.js";
import { boards } from "./pages/boards.js";
import { deliveries } from "./pages/deliveries.js";
import { device } from "./pages/device.js";
import { devices } from "./pages/devices.js";
import { intervals } from "./pages/intervals.js";
import { log } from "./pages/log.js";
import { map } from "./pages/map.js";
import { overview } from "./pages/overview.js";
import { playground } from "./pages/playground.js";
import { rules } from "./pages/rules.js";
import { setup } from "./pages/setup.js";
import { signIn } from "./pages/sign-in.js";
import { wall } from "./pages/wall.js";
import { icon } from "./parts/icons.js";
import { zone } from "./time.js";

/**
 * A page with `under` has no link of its own.
 * @type {{path: string, title: string, open: (visit: Visit) => void, under?: string}[]}
 */
const PAGES = [
  { path: "", title: "Overview", open: overview },
  { path: "alarms", title: "Alarms", open: alarms },
  { path: "log", title: "Alarm log", open: log, under: "alarms" },
  { path: "map", title: "Map", open: map },
  { path: "devices", title: "Devices", open: (visit) => (visit.params.has("id") ? device : devices)(visit) },
  { path: "intervals", title: "Intervals", open: intervals },
  { path: "boards", title: "Boards", open: boards },
  { path: "wall", title: "Wall", open: wall, under: "boards" },
  { path: "rules", title: "Rules", open: rules },
  { path: "playground", title: "Playground", open: playground },
  { path: "deliveries", title: "Deliveries", open: deliveries },
  { path: "setup", title: "Set-up", open: setup },
];

let visit = new AbortController();
let session = new AbortController();
let current = PAGES[0];
/** On a phone, whether the links beyond the first four are shown. */
let isMenuOpen = false;

/**
 * @param {{path: string, title: string, open: (visit: Visit) => void}} page
 * @param {string} [query]
 */
function enter({ path, title, open }, query) {
  visit.abort();
  visit = new AbortController();
  document.title = `${title} · telerule`;
  document.body.dataset.page = path;
  document.querySelector("dialog")?.close();
  byId("page").replaceChildren();
  open({ root: byId("page"), params: new URLSearchParams(query), signal: visit.signal });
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
    return h("a", { href: `#/${path}`, "aria-current": isCurrent && "page", onclick: () => setMenu(false) },
      icon(path || "overview"), title, Boolean(number) && h("span", { class: "tally" }, count(number ?? 0)));
  });
  const toggle = { "aria-expanded": String(isMenuOpen), onclick: () => setMenu(!isMenuOpen) };
  update(byId("pages"), links.slice(0, 4), h("button", toggle, icon("more"), "More"), h("div", {}, links.slice(4)));
}

/** A page needs the status, for the time and its zone. */
function route() {
  if (session.signal.aborted || !daemon.status) return;
  const [, path, query] = /^#?\/?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  current = PAGES.find((page) => page.path === path) ?? PAGES[0];
  setMenu(false);
  enter(current, query);
}

/** @param {Status} status */
function showStatus(status) {
  const isFirst = !daemon.status;
  daemon.status = status;
  update(byId("link"),
    h("span", { class: `dot ${status.ready ? "good" : "bad"}` }), status.ready ? "Connected" : "Not ready",
    h("small", {}, `v${status.version}`));
  const trouble = status.connected ? "No messages are being taken." : "The broker is away, so nothing here is new.";
  update(byId("away"), !status.ready && [h("b", {}, trouble), ` ${capitalized(status.link)}`]);
  update(byId("zone"), `Times are in ${zone()}.`);
  if (isFirst) route();
  else drawLinks();
  daemon.dispatchEvent(new Event("status"));
}

function start() {
  session = new AbortController();
  daemon.status = null;
  const load = () => get("status").catch((error) => {
    update(byId("link"), !session.signal.aborted && [h("span", { class: "dot bad" }), "No answer"]);
    throw error;
  });
  poll(session.signal, load, showStatus);
}

daemon.addEventListener("locked", () => {
  if (session.signal.aborted) return;
  session.abort();
  for (const id of ["pages", "away", "zone"]) update(byId(id));
  enter({ path: "sign-in", title: "Sign in", open: (visit) => signIn(visit, start) });
});
window.addEventListener("hashchange", () => {
  route();
  window.scrollTo(0, 0);
  byId("page").focus({ preventScroll: true });
});
start();
