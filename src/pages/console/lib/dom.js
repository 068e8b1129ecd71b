// Building elements. Whatever is passed as a child becomes text, never markup.

export const { base, issuer } = document.body.dataset;

const SVG_TAGS = new Set(["svg", "rect", "title"]);

const isShown = (child) => child !== null && child !== undefined && child !== false && child !== "";

export const fill = (element, ...children) => element.replaceChildren(...children.flat(Infinity).filter(isShown));

/** `h("p.lead", { id: "x", onclick }, "text")`; the attributes may be left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  element.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (isShown(value)) element.setAttribute(name, value);
  }
  fill(element, children);
  return element;
}

/** The URL of one of the server's routes. Parameters without a value are left out. */
export function url(path, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => isShown(value))).toString();
  return `${base}${path}${query && "?"}${query}`;
}

export const link = (label, path, parameters) => h("a", { href: url(path, parameters) }, label);

/** A URI that a client supplied is a link only if it leads to the web. */
export function outsideLink(uri) {
  return /^https?:\/\//i.test(uri ?? "") ? h("a", { href: uri, target: "_blank", rel: "noopener noreferrer" }, uri) : uri;
}
