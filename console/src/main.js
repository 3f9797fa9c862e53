// The frame around the pages: navigation, the broker link, and which page is open.

/** @import { Status, Visit } from "./types.js" */

import { daemon, get, poll } from "./api.js";
import { byId, h, svg, update } from "./dom.js";
import { boards } from "./pages/boards.js";
import { deliveries } from "./pages/deliveries.js";
import { device } from "./pages/device.js";
import { devices } from "./pages/devices.js";
import { overview } from "./pages/overview.js";
import { playground } from "./pages/playground.js";
import { rules } from "./pages/rules.js";
import { signIn } from "./pages/sign-in.js";

/** @type {{path: string, title: string, icon: string, open: (visit: Visit) => void}[]} */
const PAGES = [
  { path: "", title: "Overview", icon: "M3 12h4l3-8 4 16 3-8h4", open: overview },
  { path: "rules", title: "Rules", icon: "M4 5h16l-6 8v6l-4-2v-4z", open: rules },
  { path: "devices", title: "Devices", icon: "M6 6h12v12H6zM10 3v3m4-3v3m-4 12v3m4-3v3M3 10h3m-3 4h3m12-4h3m-3 4h3",
    open: (visit) => (visit.params.has("id") ? device : devices)(visit) },
  { path: "boards", title: "Boards", icon: "M3 6h18v12H3zm0 6h18M9 6v12m6-12v12", open: boards },
  { path: "playground", title: "Playground", icon: "m8 7-5 5 5 5m8-10 5 5-5 5M13.5 5l-3 14", open: playground },
  { path: "deliveries", title: "Deliveries", icon: "M21 3 3 10l7 4 4 7zM10 14l5-5", open: deliveries },
];

let visit = new AbortController();
let session = new AbortController();

/**
 * @param {string} title
 * @param {(visit: Visit) => void} open
 * @param {string} [query]
 */
function enter(title, open, query) {
  visit.abort();
  visit = new AbortController();
  document.title = `${title} · telerule`;
  byId("page").replaceChildren();
  open({ root: byId("page"), params: new URLSearchParams(query), signal: visit.signal });
}

function route() {
  if (session.signal.aborted) return;
  const [, path, query] = /^#?\/?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  const current = PAGES.find((page) => page.path === path) ?? PAGES[0];
  const links = PAGES.map((page) =>
    h("a", { href: `#/${page.path}`, "aria-current": page === current && "page" },
      svg("svg", { viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: page.icon })), page.title));
  update(byId("pages"), links);
  enter(current.title, current.open, query);
}

/** @param {Status} status */
function showStatus(status) {
  daemon.status = status;
  update(byId("link"),
    h("span", { class: `dot ${status.ready ? "good" : "bad"}` }), status.ready ? "Connected" : "Not ready",
    h("small", {}, `v${status.version}`));
  daemon.dispatchEvent(new Event("status"));
}

function start() {
  session = new AbortController();
  const load = () => get("status").catch((error) => {
    update(byId("link"), !session.signal.aborted && [h("span", { class: "dot bad" }), "No answer"]);
    throw error;
  });
  poll(session.signal, load, showStatus);
  route();
}

daemon.addEventListener("locked", () => {
  if (session.signal.aborted) return;
  session.abort();
  update(byId("pages"));
  enter("Sign in", (visit) => signIn(visit, start));
});
window.addEventListener("hashchange", () => {
  route();
  window.scrollTo(0, 0);
  byId("page").focus({ preventScroll: true });
});
start();
