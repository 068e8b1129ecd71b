// A client's website: the single-page app at /spa, and a plain page at every other path.
import { readFileSync } from "node:fs";
import { sendPage, startSite } from "./site.js";

const SCRIPT = readFileSync(new URL("../fixtures/spa/app.js", import.meta.url), "utf8");

export function startApplication() {
  return startSite((request, response) => {
    const { pathname, searchParams } = new URL(request.url, "http://localhost");
    if (pathname === "/spa") {
      sendPage(response, "Single-page app", `<output></output><script type="module">${SCRIPT}</script>`);
    } else {
      const next = searchParams.get("next");
      sendPage(response, "Application", next ? `<a href="${new URL(next).href}">Continue</a>` : "");
    }
  });
}
