// A table that is searched and paged by the server.
import { button, toast } from "./actions.js";
import { get } from "./api.js";
import { card, rows, table } from "./blocks.js";
import { fill, h } from "./dom.js";
import { sentence } from "./format.js";

const PAGE = 50;
const TYPING_PAUSE = 200;

/** `query` is sent with every page. `next` returns the parameters of the page after an item. The search text is kept in the URL as `q`. */
export async function searchableList({ path, query, search, cells, whenEmpty, next = (last) => ({ after: last.id }) }) {
  const input = h("input", { type: "search", "aria-label": search, placeholder: search, spellcheck: "false" });
  input.value = new URLSearchParams(location.search).get("q") ?? "";
  const results = h("div");
  const more = h("div.more");
  let searches = 0;

  async function load(q, last) {
    const searchNumber = last ? searches : ++searches;
    const found = await get(path, { ...query, q, limit: PAGE + 1, ...(last && next(last)) });
    if (searchNumber !== searches) return;
    const items = found.slice(0, PAGE);
    if (last) results.querySelector("tbody").append(...rows(cells, items));
    else fill(results, table(cells, items, q ? `Nothing matches “${q}”.` : whenEmpty));
    fill(more, found.length > PAGE && button("Show more", () => load(q, items.at(-1))));
  }

  let waiting;
  const searchIn = (pause) => {
    clearTimeout(waiting);
    waiting = setTimeout(() => {
      const q = input.value.trim();
      history.replaceState(null, "", q ? `?${new URLSearchParams({ q })}` : location.pathname);
      load(q).catch((error) => toast(sentence(error.message), true));
    }, pause);
  };
  input.addEventListener("input", () => searchIn(TYPING_PAUSE));
  input.addEventListener("keydown", (event) => event.key === "Enter" && searchIn(0));
  await load(input.value);
  return card(null, h("div", { role: "search" }, input), results, more);
}
