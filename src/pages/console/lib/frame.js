// Renders the page that the URL selects into the HTML shell. Each link loads the shell again.
import { showPendingToast } from "./actions.js";
import { ApiError } from "./api.js";
import { card, heading, linkButton } from "./blocks.js";
import { base, fill, h, shellElement, url } from "./dom.js";
import { explain } from "./errors.js";
import { t } from "./messages.js";
import { forgetAll, forgetOtherUser, recall, remember, takeUserChange } from "./storage.js";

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
  const key = () => `scroll ${location.pathname}${location.search}`;
  const [navigation] = /** @type {PerformanceNavigationTiming[]} */ (performance.getEntriesByType("navigation"));
  if (navigation.type !== "navigate") scrollTo(0, Number(recall(key())));
  const rememberPosition = () => remember(key(), String(scrollY));
  addEventListener("pagehide", rememberPosition);
  shellElement(".sign-out").addEventListener("click", () => removeEventListener("pagehide", rememberPosition));
}

/** Says why the page has been reloaded, if that was because somebody else signed in. */
function showUserChange() {
  if (!takeUserChange()) return;
  const username = shellElement(".who").textContent ?? "";
  main.prepend(h("p.hint", { role: "alert" }, t("console-other-user", { username })));
  scrollTo(0, 0);
}

/**
 * @param {Record<string, string>} sections The path of each entry of the menu, under its label.
 * @param {Record<string, Page>} routes The pages, under the patterns of their paths.
 */
export async function start(sections, routes) {
  forgetOtherUser();
  shellElement(".sign-out").addEventListener("click", forgetAll);

  const path = location.pathname.slice(base.length).replace(/\/$/, "");
  const paths = Object.values(sections);
  const current = paths.findLast((candidate) => `${path}/`.startsWith(`${candidate}/`)) ?? paths[0];
  showMenu(sections, current);

  const section = Object.keys(sections)[paths.indexOf(current)];
  const wayOn = h("div.actions", linkButton(t("console-go-to", { section }), current));
  const pattern = Object.keys(routes).find((candidate) => path.match(`^${candidate}$`));
  try {
    if (pattern) show(await routes[pattern](...(path.match(`^${pattern}$`) ?? []).slice(1)));
    else show(heading(t("console-no-such-page")), wayOn);
  } catch (error) {
    show(heading(t("console-page-failed")), card(null, h("p.notice", explain(error))), wayOn);
    if (!(error instanceof ApiError)) console.error(error);
  }
  main.removeAttribute("aria-busy");
  keepScrollPosition();
  showUserChange();
  showPendingToast();
  // A page from the back/forward cache may predate a change or a logout.
  addEventListener("pageshow", (event) => event.persisted && location.reload());
}
