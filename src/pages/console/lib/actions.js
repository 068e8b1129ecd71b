// Action buttons, confirmation dialogs and toasts.
import { fill, h, url } from "./dom.js";
import { sentence } from "./format.js";

const PENDING_TOAST_KEY = "grantry-toast";
let clearing;

export function toast(text, isError = false) {
  const element = document.querySelector(".toast");
  clearTimeout(clearing);
  fill(element, h(isError ? "p.failed" : "p", text));
  clearing = setTimeout(() => fill(element), isError ? 15_000 : 5000);
}

/** Navigates to `path`, or reloads this page, and shows `message` there as a toast. */
export function finish(message, path) {
  sessionStorage.setItem(PENDING_TOAST_KEY, message);
  if (path) location.assign(url(path));
  else location.reload();
}

export function showPendingToast() {
  const message = sessionStorage.getItem(PENDING_TOAST_KEY);
  sessionStorage.removeItem(PENDING_TOAST_KEY);
  if (message) toast(message);
}

/** `style` is a list of classes, as in ".primary". `name` distinguishes buttons with the same label for screen readers. */
export function button(label, work, style = "", name = undefined) {
  const onclick = async () => {
    if (element.ariaDisabled) return;
    element.ariaDisabled = "true";
    try {
      await work();
    } catch (error) {
      toast(sentence(error.message), true);
    }
    element.ariaDisabled = null;
  };
  const element = h(`button.button${style}`, { type: "button", onclick, "aria-label": name && `${label}: ${name}` }, label);
  return element;
}

export function confirmed(question, consequence, verb) {
  return new Promise((resolve) => {
    const dialog = h(
      "dialog",
      { "aria-labelledby": "question", "aria-describedby": "consequence" },
      h("h2", { id: "question" }, question),
      h("p", { id: "consequence" }, consequence),
      h(
        "div.actions",
        h("button.button", { autofocus: true, onclick: () => dialog.close() }, "Cancel"),
        h("button.button.danger.primary", { onclick: () => dialog.close("yes") }, verb),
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

/** A button for a destructive action. It first asks `question`, and explains the `consequence`. */
export function dangerButton(label, { question, consequence, name }, work) {
  const guarded = async () => (await confirmed(question, consequence, label)) && work();
  return button(label, guarded, name ? ".danger.small" : ".danger", name);
}

/** Text with a button that copies it. */
export function copyable(text, label = "Copy") {
  const block = h("pre", text);
  const copy = async () => {
    getSelection().selectAllChildren(block);
    // The Clipboard API is not available on a plain http origin.
    if (!navigator.clipboard) return toast("It is selected; copy it with your keyboard.");
    await navigator.clipboard.writeText(text);
    toast("Copied.");
  };
  return h("div.copyable", block, button(label, copy, ".small"));
}
