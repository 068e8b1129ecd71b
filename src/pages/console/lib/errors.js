// Turns an error into the text that the user reads.
import { SessionEndedError } from "./api.js";
import { h } from "./dom.js";
import { prose, sentence } from "./format.js";
import { richMessage, t } from "./messages.js";

/** @import { Child } from "../../types.js" */

/**
 * The message of an error, and the way on where there is one.
 * @param {unknown} error
 * @returns {Child}
 */
export function explain(error) {
  const message = prose(sentence(error instanceof Error ? error.message : String(error)));
  if (!(error instanceof SessionEndedError)) return message;
  // The link opens another tab, so that this one keeps what was typed.
  const link = h("a", { href: location.href, target: "_blank" }, t("console-sign-in-again"));
  return [message, " ", richMessage("console-then-repeat", { link })];
}
