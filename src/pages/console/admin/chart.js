// A bar for each half hour. Tokens and refusals get a chart each, since one may be a thousand times the other.
import { h } from "../lib/dom.js";
import { count } from "../lib/format.js";

/** @import { Schemas } from "../../types.js" */

const HEIGHT = 100;

/** @param {number} seconds */
const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString(undefined, { timeStyle: "short" });

/**
 * @param {string} title
 * @param {Schemas["Activity"][]} intervals
 * @param {"tokens" | "refusals"} key
 */
export function chart(title, intervals, key) {
  const noun = key === "tokens" ? "token" : "refusal";
  const values = intervals.map((interval) => interval[key]);
  const peak = Math.max(...values);
  const total = values.reduce((sum, value) => sum + value);
  const bars = intervals.map(({ start, [key]: value }, index) => {
    const height = value ? Math.max((value / peak) * HEIGHT, 4) : 1.5;
    const shape = { class: value > 0 && key, x: index + 0.12, width: 0.76, y: HEIGHT - height, height };
    return h("rect", shape, h("title", `From ${clock(start)}: ${count(value, noun)}`));
  });
  const picture = { viewBox: `0 0 ${values.length} ${HEIGHT}`, preserveAspectRatio: "none", role: "img" };
  return h(
    "section.card.chart",
    h("h2", title),
    h("p.figure", h("strong", total.toLocaleString("en")), h("span", "in the last 24 hours")),
    h("svg", { ...picture, "aria-label": `${count(total, noun)} in the last 24 hours` }, bars),
    h("p.axis", h("span", "24 hours ago"), peak > 0 && h("span", `tallest bar: ${peak.toLocaleString("en")}`), h("span", "now")),
  );
}
