// Building elements. Whatever is passed as a child becomes text, never markup.

/** @import { Attributes, Child, ElementOf } from "../../types.js" */

/** The path of the issuer, which precedes every route, and the issuer's URL. */
export const { base = "", issuer = "" } = document.body.dataset;

const SVG_TAGS = new Set(["svg", "rect", "title"]);

/** @param {unknown} value */
const isShown = (value) => value !== null && value !== undefined && value !== false && value !== "";

/**
 * @param {Child} child
 * @returns {(Node | string)[]}
 */
function nodesOf(child) {
  if (Array.isArray(child)) return child.flatMap(nodesOf);
  if (!isShown(child)) return [];
  return [child instanceof Node ? child : String(child)];
}

/**
 * Replaces the content of an element.
 * @param {Element} element
 * @param {Child[]} children
 */
export function fill(element, ...children) {
  element.replaceChildren(...nodesOf(children));
}

/**
 * Builds an element, as in `h("p.lead", { id: "x", onclick }, "text")`. The attributes may be left out.
 * @template {string} Selector
 * @param {Selector} selector
 * @param {Attributes | Child} [first]
 * @param {Child[]} rest
 * @returns {ElementOf<Selector>}
 */
export function h(selector, first, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  element.classList.add(...classes);

  const hasAttributes = first instanceof Object && first.constructor === Object;
  const attributes = hasAttributes ? /** @type {Attributes} */ (first) : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    else if (value === true) element.setAttribute(name, "");
    else if (isShown(value)) element.setAttribute(name, String(value));
  }
  fill(element, hasAttributes ? null : /** @type {Child} */ (first), rest);
  return /** @type {ElementOf<Selector>} */ (element);
}

/**
 * An element of the HTML shell, such as "main".
 * @param {string} selector
 * @returns {HTMLElement}
 */
export function shellElement(selector) {
  const element = document.querySelector(selector);
  if (!(element instanceof HTMLElement)) throw new Error(`The page has no ${selector}.`);
  return element;
}

/**
 * The URL of one of the server's routes. Parameters without a value are left out.
 * @param {string} path
 * @param {object} [parameters]
 */
export function url(path, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value !== null && value !== undefined && value !== "");
  const query = new URLSearchParams(given).toString();
  return query ? `${base}${path}?${query}` : `${base}${path}`;
}

/**
 * A parameter in the query of this page's URL.
 * @param {string} name
 */
export const pageParameter = (name) => new URLSearchParams(location.search).get(name);

/**
 * @param {Child} label
 * @param {string} path
 * @param {object} [parameters]
 */
export const link = (label, path, parameters) => h("a", { href: url(path, parameters) }, label);

/**
 * A URI that a client supplied. It is a link only if it leads to the web.
 * @param {string | null | undefined} uri
 */
export function outsideLink(uri) {
  return /^https?:\/\//i.test(uri ?? "") ? h("a", { href: uri, target: "_blank", rel: "noopener noreferrer" }, uri) : uri;
}
