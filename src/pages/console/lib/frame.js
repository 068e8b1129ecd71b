// Renders the page that the URL selects into the HTML shell. Each link loads the shell again.
import { showPendingToast } from "./actions.js";
import { card, heading } from "./blocks.js";
import { base, fill, h, url } from "./dom.js";
import { sentence } from "./format.js";

const brand = document.title;
const main = document.querySelector("main");

export function show(...contents) {
  fill(main, contents);
  document.title = `${main.querySelector("h1").textContent} · ${brand}`;
}

/** `sections` maps labels to paths. `routes` maps patterns to pages, which are given the pattern's groups. */
export async function start(sections, routes) {
  const path = location.pathname.slice(base.length).replace(/\/$/, "");
  const current = Object.values(sections).findLast((section) => `${path}/`.startsWith(`${section}/`));
  const links = Object.entries(sections).map(([label, section]) =>
    h("a", { href: url(section), "aria-current": section === current && "page" }, label),
  );
  fill(document.querySelector("nav"), links);
  const matches = Object.entries(routes).map(([pattern, page]) => [path.match(`^${pattern}$`), page]);
  const [match, page] = matches.find(([groups]) => groups) ?? [];
  try {
    show(page ? await page(...match.slice(1)) : heading("There is no such page"));
  } catch (error) {
    show(heading("This page cannot be shown"), card(null, h("p.notice", sentence(error.message))));
    if (error.status === undefined) console.error(error);
  }
  main.removeAttribute("aria-busy");
  showPendingToast();
  // A page from the back/forward cache may predate a change or a logout.
  addEventListener("pageshow", (event) => event.persisted && location.reload());
}
