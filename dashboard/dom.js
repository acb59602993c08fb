// Building the page. Text only ever becomes text nodes, so no id can become markup.

/** @typedef {Node | string} Child */

/** @param {string} selector @returns {any} */
export const find = (selector) => document.querySelector(selector);

/** @param {string} tag @param {object} properties @param {...Child} children @returns {HTMLElement} */
export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/**
 * A button that opens the details of a link, a group or a source.
 * @param {"link" | "group" | "source"} kind @param {string} id @param {...Child} children
 */
export function opener(kind, id, ...children) {
  const button = children.length ? element("button", {}, ...children) : element("button", { className: "name" }, id);
  Object.assign(button.dataset, { kind, id });
  return button;
}

/** @param {Child[]} cells @param {string} [tag] */
export const row = (cells, tag = "td") => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));

/**
 * Makes `parent` hold the likes of `children`. What is already alike is kept, and with it the
 * focus, a selection, or a click that is under way.
 * @param {Node} parent @param {Node[]} children
 */
export function update(parent, children) {
  while (parent.childNodes.length > children.length) parent.lastChild?.remove();
  children.forEach((child, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.appendChild(child);
    else if (!old.cloneNode().isEqualNode(child.cloneNode())) old.replaceWith(child);
    else update(old, [...child.childNodes]);
  });
}

/** A colour of the theme, or a list of them with spaces between. @param {string} name */
export const theme = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
