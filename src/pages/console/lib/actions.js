// Action buttons, confirmation dialogs and toasts.
import { fill, h, shellElement, url } from "./dom.js";
import { explain } from "./errors.js";
import { t } from "./messages.js";
import { forget, recall, remember } from "./storage.js";

/** @import { Child } from "../../types.js" */

const PENDING_TOAST_KEY = "toast";

/** @type {number | undefined} */
let toastTimer;

/**
 * Shows a message at the bottom of the window for some seconds.
 * @param {Child} message
 */
export function toast(message, isError = false) {
  const element = shellElement(".toast");
  clearTimeout(toastTimer);
  fill(element, h(isError ? "p.failed" : "p", message));
  toastTimer = setTimeout(() => fill(element), isError ? 15_000 : 5000);
}

/**
 * Navigates to `path`, or reloads this page, and shows `message` there as a toast. The promise never settles, so the
 * button that awaits it stays disabled until the next page has loaded.
 * @param {string} message
 * @param {string} [path]
 * @returns {Promise<never>}
 */
export function finish(message, path) {
  remember(PENDING_TOAST_KEY, message);
  dispatchEvent(new Event("finished"));
  // The page that is left is replaced in the history, so that Back does not lead to a form that has been sent.
  if (path) location.replace(url(path));
  else location.reload();
  return new Promise(() => {});
}

export function showPendingToast() {
  const message = recall(PENDING_TOAST_KEY);
  forget(PENDING_TOAST_KEY);
  if (message) toast(message);
}

/**
 * Whether the event is the second click of a double click. It can land on a button that the first click made appear.
 * @param {Event} event
 */
const isRepeatedClick = (event) => event instanceof MouseEvent && event.detail > 1;

/**
 * A button that ignores clicks while `work` runs, and shows its error as a toast.
 * @param {string} label
 * @param {() => unknown} work
 * @param {string} [style] A list of classes, as in ".primary".
 * @param {string} [name] It distinguishes buttons with the same label for screen readers.
 * @returns {HTMLButtonElement}
 */
export function button(label, work, style = "", name = undefined) {
  const element = h("button", { class: `button${style.replaceAll(".", " ")}`, type: "button", "aria-label": name && `${label}: ${name}` }, label);
  element.addEventListener("click", async (event) => {
    if (element.ariaDisabled || isRepeatedClick(event)) return;
    element.ariaDisabled = "true";
    try {
      await work();
    } catch (error) {
      toast(explain(error), true);
    }
    element.ariaDisabled = null;
  });
  return element;
}

/**
 * Asks a question in a dialog, and returns whether the user pressed the button labelled `verb`.
 * @param {string} question
 * @param {Child} consequence
 * @param {string} verb
 * @returns {Promise<boolean>}
 */
export function confirmed(question, consequence, verb) {
  return new Promise((resolve) => {
    /**
     * @param {string} answer
     * @returns {(event: Event) => void}
     */
    const answerWith = (answer) => (event) => {
      if (!isRepeatedClick(event)) dialog.close(answer);
    };
    const dialog = h(
      "dialog",
      { "aria-labelledby": "question", "aria-describedby": "consequence" },
      h("h2", { id: "question" }, question),
      h("div", { id: "consequence" }, typeof consequence === "string" ? h("p", consequence) : consequence),
      h(
        "div.actions",
        h("button.button", { autofocus: true, onclick: answerWith("no") }, t("console-cancel")),
        h("button.button.danger.primary", { onclick: answerWith("yes") }, verb),
      ),
    );
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
    document.body.append(dialog);
    dialog.showModal();
  });
}

/**
 * A button for a destructive action. It first asks `question`, and explains the `consequence`.
 * @param {string} label
 * @param {{ question: string, consequence: Child, name?: string }} confirmation
 * @param {() => unknown} work
 */
export function dangerButton(label, { question, consequence, name }, work) {
  const askFirst = async () => {
    if (await confirmed(question, consequence, label)) await work();
  };
  return button(label, askFirst, name ? ".danger.small" : ".danger", name);
}

/**
 * Text with a button that copies it.
 * @param {string} text
 */
export function copyable(text, label = t("console-copy")) {
  const block = h("pre", text);
  const copy = async () => {
    getSelection()?.selectAllChildren(block);
    // The Clipboard API is not available on a plain http origin.
    if (!navigator.clipboard) return toast(t("console-selected"));
    await navigator.clipboard.writeText(text);
    toast(t("console-copied"));
  };
  return h("div.copyable", block, button(label, copy, ".small"));
}
