// Renders the page that the URL selects into the HTML shell. Each link loads the shell again.
import { showPendingToast } from "./actions.js";
import { ApiError } from "./api.js";
import { card, heading, linkButton } from "./blocks.js";
import { base, fill, h, shellElement, url } from "./dom.js";
import { explain } from "./errors.js";

/** @import { Child } from "../../types.js" */

/** @typedef {(...groups: string[]) => Child | Promise<Child>} Page It gets the groups of its route's pattern. */

const brand = document.title;
const main = shellElement("main");

/**
 * Replaces the content of the page.
 * @param {Child[]} contents
 */
export function show(...contents) {
  fill(main, contents);
  document.title = `${main.querySelector("h1")?.textContent} · ${brand}`;
}

/**
 * @param {Record<string, string>} sections
 * @param {string} current
 */
function showMenu(sections, current) {
  const links = Object.entries(sections).map(([label, section]) => h("a", { href: url(section), "aria-current": section === current && "page" }, label));
  const menu = shellElement("nav");
  fill(menu, links);
  // On a phone the menu is one row that scrolls sideways.
  const currentLink = links[Object.values(sections).indexOf(current)];
  menu.scrollLeft = currentLink.offsetLeft - (menu.clientWidth - currentLink.clientWidth) / 2;
}

/**
 * Scrolls to where the user was before they followed a link or reloaded. The browser cannot do so itself, because the
 * page is empty when it tries.
 */
function keepScrollPosition() {
  const key = () => `grantry-scroll ${location.pathname}${location.search}`;
  const [navigation] = /** @type {PerformanceNavigationTiming[]} */ (performance.getEntriesByType("navigation"));
  if (navigation.type !== "navigate") scrollTo(0, Number(sessionStorage.getItem(key())));
  addEventListener("pagehide", () => sessionStorage.setItem(key(), String(scrollY)));
}

/**
 * @param {Record<string, string>} sections The path of each entry of the menu, under its label.
 * @param {Record<string, Page>} routes The pages, under the patterns of their paths.
 */
export async function start(sections, routes) {
  const path = location.pathname.slice(base.length).replace(/\/$/, "");
  const paths = Object.values(sections);
  const current = paths.findLast((section) => `${path}/`.startsWith(`${section}/`)) ?? paths[0];
  showMenu(sections, current);

  const wayOn = h("div.actions", linkButton(`Go to ${Object.keys(sections)[paths.indexOf(current)]}`, current));
  const pattern = Object.keys(routes).find((candidate) => path.match(`^${candidate}$`));
  try {
    if (pattern) show(await routes[pattern](...(path.match(`^${pattern}$`) ?? []).slice(1)));
    else show(heading("There is no such page"), wayOn);
  } catch (error) {
    show(heading("This page cannot be shown"), card(null, h("p.notice", explain(error))), wayOn);
    if (!(error instanceof ApiError)) console.error(error);
  }
  main.removeAttribute("aria-busy");
  keepScrollPosition();
  showPendingToast();
  // A page from the back/forward cache may predate a change or a logout.
  addEventListener("pageshow", (event) => event.persisted && location.reload());
}
