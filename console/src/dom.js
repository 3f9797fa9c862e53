// Building and updating the page. Strings only ever become text nodes and attribute values.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | (() => void)>} Attributes */

/**
 * @template {HTMLElement | SVGElement} E
 * @param {E} element
 * @param {Attributes} attributes A function is the element's click handler.
 * @param {(Child | Child[])[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.onclick = value;
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value !== null && value !== undefined) element.setAttribute(name, String(value));
  }
  element.append(...children.flat().filter((child) => typeof child === "string" || child instanceof Node));
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag
 * @param {Attributes} [attributes]
 * @param {...(Child | Child[])} children
 */
export function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {...(Child | Child[])} children
 */
export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * Gives `parent` these children, touching only what differs, so that focus, selection and scrolling survive a refresh.
 * An element whose `data-key` differs is replaced.
 * @param {Element} parent
 * @param {...(Child | Child[])} children
 */
export function update(parent, ...children) {
  patchChildren(parent, h("div", {}, ...children));
}

/**
 * @param {Node} shown
 * @param {Node} wanted
 */
function patchChildren(shown, wanted) {
  const children = [...wanted.childNodes];
  children.forEach((child, index) => {
    const old = shown.childNodes[index];
    if (!old) shown.appendChild(child);
    else if (child instanceof HTMLLIElement && child.dataset.key) patchItem(old, child);
    else patch(old, child);
  });
  while (shown.childNodes.length > children.length) shown.lastChild?.remove();
}

/**
 * An item keeps its element, and so the focus, when others come or go above it.
 * @param {ChildNode} first What now stands in its place.
 * @param {HTMLLIElement} wanted
 */
function patchItem(first, wanted) {
  const passed = [];
  for (let it = /** @type {ChildNode | null} */ (first); it; it = it.nextSibling) {
    if (isElement(it) && identity(it) === identity(wanted)) {
      for (const gone of passed) gone.remove();
      return patch(it, wanted);
    }
    passed.push(it);
  }
  first.before(wanted);
}

/**
 * @param {ChildNode} shown
 * @param {ChildNode} wanted
 */
function patch(shown, wanted) {
  if (shown instanceof Text && wanted instanceof Text) {
    if (shown.data !== wanted.data) shown.data = wanted.data;
  } else if (isElement(shown) && isElement(wanted) && identity(shown) === identity(wanted)) {
    for (const name of shown.getAttributeNames()) {
      // The reader opens and closes a <details>.
      if (!wanted.hasAttribute(name) && name !== "open") shown.removeAttribute(name);
    }
    for (const { name, value } of wanted.attributes) {
      if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
    }
    shown.onclick = wanted.onclick;
    patchChildren(shown, wanted);
  } else {
    shown.replaceWith(wanted);
  }
}

/** @param {Node} node */
function isElement(node) {
  return node instanceof HTMLElement || node instanceof SVGElement;
}

/** @param {HTMLElement | SVGElement} element */
function identity(element) {
  return `${element.tagName} ${element.dataset.key}`;
}

/** @param {string} id One of index.html's. */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}
