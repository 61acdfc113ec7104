// Builds elements. Strings become text nodes, so nobody's name can become markup.

/** @typedef {Node | string} Child */

const SVG = new Set(["svg", "g", "path", "rect", "text", "title"]);

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 * @returns {Element}
 */
export function element(tag, attributes = {}, ...children) {
  const made = SVG.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.append(...children);
  return made;
}

/**
 * @param {string} id
 * @returns {HTMLElement}
 */
export function byId(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`The page has no #${id}.`);
  return found;
}

/**
 * @param {string} label
 * @param {string} key Tells it from other buttons with this label.
 * @param {() => void} press
 * @param {boolean} primary
 * @returns {Element}
 */
export function button(label, key, press, primary = false) {
  const made = element("button", { type: "button", id: `${label} ${key}`.replaceAll(" ", "-"), class: primary ? "primary" : "" }, label);
  made.addEventListener("click", press);
  return made;
}

/**
 * @param {string[]} columns
 * @param {Child[][]} rows
 * @param {string} whenEmpty
 * @returns {Element}
 */
export function table(columns, rows, whenEmpty) {
  if (rows.length === 0) return element("p", { class: "empty" }, whenEmpty);
  const head = element("tr", {}, ...columns.map((column) => element("th", { scope: "col" }, column)));
  const body = rows.map((row) => element("tr", {}, ...row.map((cell, index) => element("td", { "data-column": columns[index] ?? "" }, cell))));
  return element("table", {}, element("thead", {}, head), element("tbody", {}, ...body));
}

/**
 * Replaces what a place shows if that has changed, and keeps the keyboard's focus.
 * @param {string} id
 * @param {Child[]} children
 */
export function show(id, ...children) {
  const [place, fresh, focus] = [byId(id), element("div", {}, ...children), document.activeElement?.id];
  if (place.innerHTML === fresh.innerHTML) return;
  place.replaceChildren(...fresh.childNodes);
  if (focus) document.getElementById(focus)?.focus();
}

/**
 * Cuts an amount to four decimals, unless that would leave nothing.
 * @param {string} amount
 * @returns {string}
 */
export function about(amount) {
  const cut = amount.replace(/(\.\d{4})\d+$/, "$1");
  return /[1-9]/.test(cut) ? cut : amount;
}

/**
 * @param {import("./peer.js").Terms} terms
 * @returns {string}
 */
export function describe({ owed, limit, currency, rate }) {
  return `${about(owed)} of ${limit} ${currency} at ${rate}%`;
}
