// Line icons, each a path in a square of 24.

import { svg } from "../dom.js";

/** @type {Record<string, string>} */
const PATHS = {
  overview: "M3 12h4l3-8 4 16 3-8h4",
  alarms: "M6 16V10a6 6 0 0 1 12 0v6l2 2H4zM10 21h4",
  map: "M3 6l6-2 6 2 6-2v14l-6 2-6-2-6 2zM9 4v14m6-12v14",
  devices: "M6 6h12v12H6zM10 3v3m4-3v3m-4 12v3m4-3v3M3 10h3m-3 4h3m12-4h3m-3 4h3",
  intervals: "M4 6h9M9 12h11M6 18h8M4 4v4m9-4v4M9 10v4m11-4v4M6 16v4m8-4v4",
  boards: "M3 6h18v12H3zm0 6h18M9 6v12m6-12v12",
  rules: "M4 5h16l-6 8v6l-4-2v-4z",
  playground: "m8 7-5 5 5 5m8-10 5 5-5 5M13.5 5l-3 14",
  deliveries: "M21 3 3 10l7 4 4 7zM10 14l5-5",
  setup: "M4 7h9m4 0h3M4 17h3m4 0h9M13 4.5h4v5h-4zM7 14.5h4v5H7z",
  more: "M4 7h16M4 12h16M4 17h16",
  download: "M12 4v11m-4-4 4 4 4-4M5 20h14",
  plus: "M12 5v14M5 12h14",
  minus: "M5 12h14",
  fit: "M4 9V4h5m6 0h5v5m0 6v5h-5m-6 0H4v-5",
  earlier: "m14 6-6 6 6 6",
  later: "m10 6 6 6-6 6",
  close: "M6 6l12 12M18 6 6 18",
  check: "m5 12.5 4.5 4.5L19 7.5",
  route: "M5 19h9a3.5 3.5 0 0 0 0-7h-4a3.5 3.5 0 0 1 0-7h9",
};

/** @param {string} name */
export function icon(name) {
  return svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: PATHS[name] }));
}
