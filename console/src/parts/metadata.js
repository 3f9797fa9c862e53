// A device's metadata, and a form that writes it.

/** @import { Device } from "../types.js" */

import { messageOf, send } from "../api.js";
import { h, update } from "../dom.js";
import { json } from "../format.js";
import { card, empty, table } from "./common.js";

/**
 * @param {string} path The device's, in the API.
 * @param {() => void} onSaved
 */
export function createMetadata(path, onSaved) {
  let overlay = {};
  const view = h("div");
  const box = h("textarea", { id: "overlay", rows: 5, spellcheck: "false" });
  const fault = h("p", { class: "fault", role: "alert" });
  const edit = h("button", { onclick: () => setEditing(true) }, "Edit");
  const form = h("form", { class: "padded stack", hidden: true },
    h("label", { for: "overlay" }, "A JSON object, which lies over the files' metadata and is retained on the broker"),
    box,
    fault,
    h("div", { class: "row" },
      h("button", { class: "primary" }, "Save"),
      h("button", { type: "button", onclick: () => setEditing(false) }, "Cancel")));

  /** @param {boolean} isEditing */
  function setEditing(isEditing) {
    form.hidden = !isEditing;
    edit.hidden = isEditing;
    box.value = JSON.stringify(overlay, null, 2);
    fault.textContent = "";
    (isEditing ? box : edit).focus();
  }

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    try {
      await send(box.value.trim() ? "PUT" : "DELETE", `${path}/metadata`, box.value);
      setEditing(false);
      onSaved();
    } catch (error) {
      fault.textContent = messageOf(error);
    }
  });

  return {
    element: card("Metadata", [view, form], edit),

    /** @param {Device} device */
    show(device) {
      overlay = device.overlay ?? {};
      const rows = Object.entries(device.metadata).map(([key, value]) =>
        [h("code", {}, key), h("code", {}, json(value)), Object.hasOwn(overlay, key) ? "broker" : "file"]);
      update(view, rows.length ? table(["Key", "Value", "From"], rows) : empty("This device has no metadata."));
    },
  };
}
