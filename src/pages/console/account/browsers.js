// Names a browser by its user agent string.
import { t } from "../lib/messages.js";

// The order matters: a user agent string also names the browsers that follow its own here.
const BROWSERS = { Edge: /Edg\w*\//, Opera: /OPR\//, Firefox: /Firefox\/|FxiOS/, Chrome: /Chrome\/|CriOS/, Safari: /Safari\// };
const SYSTEMS = { Android: /Android/, iOS: /iPhone|iPad/, Windows: /Windows/, macOS: /Mac OS/, ChromeOS: /CrOS/, Linux: /Linux/ };

/**
 * @param {Record<string, RegExp>} patterns
 * @param {string} userAgent
 */
const firstMatch = (patterns, userAgent) => Object.keys(patterns).find((name) => patterns[name].test(userAgent));

/**
 * As in "Firefox on Windows".
 * @param {string | null} userAgent
 */
export function browserName(userAgent) {
  if (!userAgent) return t("account-browser-unknown");
  const browser = firstMatch(BROWSERS, userAgent);
  const system = firstMatch(SYSTEMS, userAgent);
  if (browser && system) return t("account-browser-on", { browser, system });
  return browser ?? system ?? userAgent;
}
