// Asks for the token, where the daemon has one.

import { get, useToken } from "../api.js";
import { h } from "../dom.js";
import { card } from "../parts/common.js";

/**
 * @param {import("../types.js").Visit} visit
 * @param {() => void} onAccepted
 */
export function signIn({ root }, onAccepted) {
  const token = h("input", {
    id: "token",
    type: "password",
    autocomplete: "current-password",
    required: true,
    pattern: "\\s*[!-~]+\\s*",
  });
  const fault = h("p", { class: "fault", role: "alert" });
  const form = h("form", { class: "padded stack" },
    h("label", { for: "token" }, "The ", h("code", {}, "token"), " under ", h("code", {}, "[http]"), " in your files"),
    token,
    fault,
    h("button", { class: "primary" }, "Open the console"));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    useToken(token.value.trim());
    get("status").then(onAccepted, () => (fault.textContent = "The daemon did not accept this token."));
  });
  root.append(h("div", { class: "sign-in" }, card("Sign in", form)));
  token.focus();
}
