// A bar for each half hour. Tokens and refusals get a chart each, since one may be a thousand times the other.
import { h } from "../lib/dom.js";
import { count } from "../lib/format.js";

const HEIGHT = 100;

const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString(undefined, { timeStyle: "short" });

/** `key` is `tokens` or `refusals`. */
export function chart(title, intervals, key) {
  const values = intervals.map((interval) => interval[key]);
  const [peak, noun] = [Math.max(...values), key.slice(0, -1)];
  const total = values.reduce((sum, value) => sum + value);
  const bars = intervals.map(({ start, [key]: value }, index) => {
    const height = value ? Math.max((value / peak) * HEIGHT, 4) : 1.5;
    const shape = { x: index + 0.12, width: 0.76, y: HEIGHT - height, height };
    return h(value ? `rect.${key}` : "rect", shape, h("title", `From ${clock(start)}: ${count(value, noun)}`));
  });
  const summary = peak ? `At most ${peak.toLocaleString("en")} in half an hour` : "None in the last day";
  const picture = { viewBox: `0 0 ${values.length} ${HEIGHT}`, preserveAspectRatio: "none", role: "img" };
  return h(
    "section.card.chart",
    h("h2", title),
    h("p.figure", h("strong", total.toLocaleString("en")), h("span", summary)),
    h("svg", { ...picture, "aria-label": `${count(total, noun)} in the last day` }, bars),
    h("p.axis", h("span", "24 hours ago"), h("span", "now")),
  );
}
