// A question that must be answered before something is done.

/** @import { Child } from "../dom.js" */

import { messageOf } from "../api.js";
import { h } from "../dom.js";

/**
 * It stays open, with the reason, if `act` fails.
 * @param {{title: string, body: Child[], confirm: string, isDangerous?: boolean}} question
 * @param {() => Promise<unknown>} act
 */
export function ask({ title, body, confirm, isDangerous }, act) {
  const fault = h("p", { class: "fault", role: "alert" });
  const yes = h("button", { class: isDangerous ? "primary danger" : "primary" }, confirm);
  const no = h("button", { type: "button", autofocus: isDangerous, onclick: () => dialog.close() }, "Cancel");
  const form = h("form", { class: "stack" },
    h("h2", { id: "question" }, title), body, fault, h("div", { class: "row end" }, no, yes));
  /** @type {HTMLDialogElement} */
  const dialog = h("dialog", { "aria-labelledby": "question" }, form);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    yes.disabled = true;
    try {
      await act();
      dialog.close();
    } catch (error) {
      fault.textContent = messageOf(error);
      yes.disabled = false;
    }
  });
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 */
export function labelled(label, control) {
  return h("label", { class: "field" }, h("span", {}, label), control);
}
