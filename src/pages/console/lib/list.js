// A table that is searched and paged by the server. The search text and the page are kept in the URL, so Back and a
// reload return to the same place.
import { toast } from "./actions.js";
import { card, table } from "./blocks.js";
import { base, fill, h, link, pageParameter } from "./dom.js";
import { explain } from "./errors.js";

/** @import { Cells } from "../../types.js" */

const PAGE_SIZE = 50;
const TYPING_PAUSE = 200;

/**
 * @template Item
 * @typedef {object} ListOptions
 * @property {(request: { q?: string, limit: number, cursor?: string }) => Promise<{ items: Item[], total?: number }>} load
 *   Requests the items that follow `cursor`. `total` counts all that match, if the API reports that.
 * @property {(item: Item) => string | number} cursorOf The cursor of the page that follows an item.
 * @property {string} search The label of the search box.
 * @property {Cells<Item>} cells
 * @property {string} whenEmpty
 */

/**
 * @template Item
 * @param {ListOptions<Item>} options
 */
export async function searchableList({ load, cursorOf, search, cells, whenEmpty }) {
  const path = location.pathname.slice(base.length);
  const input = h("input", { type: "search", value: pageParameter("q"), "aria-label": search, placeholder: search, spellcheck: "false" });
  const results = h("div");
  let latestRequest = 0;

  async function showResults() {
    const q = pageParameter("q") ?? undefined;
    const cursor = pageParameter("cursor") ?? undefined;
    const skipped = Number(pageParameter("skipped")) || 0;
    latestRequest += 1;
    const request = latestRequest;
    // One more item than is shown tells whether there is a next page.
    const found = await load({ q, limit: PAGE_SIZE + 1, cursor });
    if (request !== latestRequest) return;

    const items = found.items.slice(0, PAGE_SIZE);
    const filters = { ...Object.fromEntries(new URLSearchParams(location.search)), cursor: null, skipped: null };
    const first = cursor !== undefined && link("First page", path, filters);
    const hasNext = found.items.length > PAGE_SIZE;
    const next = hasNext && link("Next page", path, { ...filters, cursor: cursorOf(items[PAGE_SIZE - 1]), skipped: skipped + PAGE_SIZE });
    const isWorthSaying = found.total !== undefined || hasNext || skipped > 0;
    const position = items.length > 0 && isWorthSaying && h("span", { role: "status" }, describePosition(skipped, items.length, found.total));
    fill(results, table(cells, items, q ? `Nothing matches “${q}”.` : whenEmpty), h("p.paging", position, first, next));
  }

  /** @type {number | undefined} */
  let timer;
  /** @param {number} pause */
  const searchAfter = (pause) => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      const address = new URL(location.href);
      for (const name of ["q", "cursor", "skipped"]) address.searchParams.delete(name);
      if (input.value.trim()) address.searchParams.set("q", input.value.trim());
      history.replaceState(null, "", address);
      showResults().catch((error) => toast(explain(error), true));
    }, pause);
  };
  input.addEventListener("input", () => searchAfter(TYPING_PAUSE));
  input.addEventListener("keydown", (event) => event.key === "Enter" && searchAfter(0));
  await showResults();
  return card(null, h("div", { role: "search" }, input), results);
}

/**
 * As in "51–100 of 2,000".
 * @param {number} skipped
 * @param {number} shown
 * @param {number | undefined} total
 */
function describePosition(skipped, shown, total) {
  const range = `${(skipped + 1).toLocaleString("en")}–${(skipped + shown).toLocaleString("en")}`;
  return total === undefined ? range : `${range} of ${total.toLocaleString("en")}`;
}
