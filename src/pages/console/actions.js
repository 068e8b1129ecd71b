// Buttons that do something: asking first, and saying how it went.
import { fill, h, url } from "./dom.js";
import { sentence } from "./format.js";

const CARRIED = "grantry-toast";
let clearing;

export function toast(text, isError = false) {
  const element = document.querySelector(".toast");
  clearTimeout(clearing);
  fill(element, h(isError ? "p.failed" : "p", text));
  clearing = setTimeout(() => fill(element), isError ? 15_000 : 5000);
}

/** Goes to `path`, or shows this page anew, and says there what was done. */
export function finish(message, path) {
  sessionStorage.setItem(CARRIED, message);
  if (path) location.assign(url(path));
  else location.reload();
}

export function showCarriedToast() {
  const message = sessionStorage.getItem(CARRIED);
  sessionStorage.removeItem(CARRIED);
  if (message) toast(message);
}

/** `style` is a list of classes, as in ".primary". `name` tells apart the buttons of one label. */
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

/** For what cuts somebody off: `consequence` says whom. */
export function dangerButton(label, { question, consequence, name }, work) {
  const guarded = async () => (await confirmed(question, consequence, label)) && work();
  return button(label, guarded, name ? ".danger.small" : ".danger", name);
}

/** Text with a button that copies it. */
export function copyable(text, label = "Copy") {
  const block = h("pre", text);
  const copy = async () => {
    getSelection().selectAllChildren(block);
    // There is none on a plain http origin.
    if (!navigator.clipboard) return toast("It is selected; copy it with your keyboard.");
    await navigator.clipboard.writeText(text);
    toast("Copied.");
  };
  return h("div.copyable", block, button(label, copy, ".small"));
}
