// A list that is drawn again after each action, without a reload. What the user had open stays open, and the focus and
// the scroll position stay where they were.
import { dangerButton, toast } from "../lib/actions.js";
import { ApiError } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { t } from "../lib/messages.js";

/** @import { Child } from "../../types.js" */

/**
 * Sends a request, draws the list again, and shows `done` as a toast.
 * @typedef {(request: () => Promise<unknown>, done: string) => Promise<void>} Perform
 */

/**
 * Marks an element as the same one in each drawing of the list.
 * @template {HTMLElement} Marked
 * @param {string} key
 * @param {Marked} element
 */
export function keyed(key, element) {
  element.dataset.key = key;
  return element;
}

/**
 * A button that asks for confirmation and then removes something from the list.
 * @param {Perform} perform
 * @param {{ label: string, name: string, question: string, consequence: string, done: string }} texts
 * @param {() => Promise<unknown>} request
 */
export function removalButton(perform, { label, done, ...confirmation }, request) {
  return dangerButton(label, confirmation, () => perform(request, done));
}

/**
 * The marked elements in `container`, by their keys.
 * @param {HTMLElement} container
 */
function keyedElements(container) {
  const elements = [...container.querySelectorAll("[data-key]")].filter((element) => element instanceof HTMLElement);
  return new Map(elements.map((element) => [element.dataset.key, element]));
}

/** @param {HTMLElement} element */
function focus(element) {
  const target = element instanceof HTMLDetailsElement ? (element.querySelector("summary") ?? element) : element;
  if (target.tabIndex < 0) target.tabIndex = -1;
  target.focus({ preventScroll: true });
}

/**
 * @param {HTMLElement} container
 * @param {() => Child} draw
 */
function redraw(container, draw) {
  const before = [...keyedElements(container)];
  const focused = document.activeElement;
  const aroundFocus = before.filter(([, element]) => element.contains(focused));
  const tops = new Map(aroundFocus.map(([key, element]) => [key, element.getBoundingClientRect().top]));
  const hadFocus = container.contains(focused);
  const position = scrollY;

  fill(container, draw());
  const after = keyedElements(container);
  for (const [key, old] of before) {
    after.get(key)?.toggleAttribute("open", old.hasAttribute("open"));
  }
  scrollTo(scrollX, position);
  if (!hadFocus) return;

  // If the focused element is gone, the closest one around it takes its place.
  const closestKey = [...tops.keys()].findLast((key) => after.has(key));
  const closest = closestKey === undefined ? undefined : after.get(closestKey);
  if (closest) scrollBy(0, closest.getBoundingClientRect().top - (tops.get(closestKey) ?? 0));
  focus(focused instanceof HTMLElement && focused.isConnected ? focused : (closest ?? container));
}

/**
 * @template Data
 * @param {() => Promise<Data>} load
 * @param {(data: Data, perform: Perform) => Child} draw
 */
export async function liveList(load, draw) {
  const container = h("div.stack");
  let latestLoad = 0;

  async function refresh() {
    latestLoad += 1;
    const thisLoad = latestLoad;
    const data = await load();
    if (thisLoad === latestLoad) redraw(container, () => draw(data, perform));
  }

  /** @type {Perform} */
  async function perform(request, done) {
    let outcome = done;
    try {
      await request();
    } catch (error) {
      if (!(error instanceof ApiError && error.status === 404)) throw error;
      outcome = t("account-already-gone");
    }
    try {
      await refresh();
      toast(outcome);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      toast(`${outcome} ${t("account-list-outdated")}`, true);
    }
  }

  fill(container, draw(await load(), perform));
  return container;
}
