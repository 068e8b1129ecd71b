// The pages of dynamic registration: the choice, a new registration, and an existing one.
import { copyable, dangerButton, finish } from "../lib/actions.js";
import { ApiError, get } from "../lib/api.js";
import { card, columns, facts, heading, linkButton, note } from "../lib/blocks.js";
import { h, pageParameter } from "../lib/dom.js";
import { explain } from "../lib/errors.js";
import { selectField, textField } from "../lib/fields.js";
import { form } from "../lib/form.js";
import { chips, exactTime } from "../lib/format.js";
import { language, richMessage, t } from "../lib/messages.js";
import { open, read, recallCredentials, remove } from "./registration-api.js";
import { editRegistrationForm, newRegistrationForm, pathOf } from "./registration-form.js";

/**
 * @import { ValuesOf } from "../../types.js"
 * @import { Credentials, Kind } from "./registration-api.js"
 * @import { Options } from "./registration-form.js"
 */

const PATH = "/account/register";
/** @type {[string, string]} */
const BACK = [t("account-menu-register"), PATH];

const loadOptions = () => get("/api/account/registration-options", { query: { language } });

/**
 * @param {string | null} text
 * @returns {Kind}
 */
const kindOf = (text) => (text === "resource" ? "resource" : "register");

/**
 * @param {Credentials} credentials
 * @param {string | undefined} secret
 */
function credentialsCard({ id, token }, secret) {
  const values = {
    [t("account-client-id")]: copyable(id),
    [t("account-secret")]: secret && copyable(secret),
    [t("account-registration-token")]: copyable(token),
  };
  return card(t("account-credentials"), note(t("account-credentials-hint")), facts(values));
}

/**
 * @param {Credentials} credentials
 * @param {string} name
 */
function deleteButton(credentials, name) {
  const confirmation = { question: t("account-delete-question", { name }), consequence: t("account-delete-effect") };
  return dangerButton(t("account-delete"), confirmation, async () => {
    await remove(credentials);
    await finish(t("account-deleted", { name }), PATH);
  });
}

/** @param {Credentials} credentials */
async function existingRegistration(credentials) {
  try {
    const [{ stored, unusedUntil }, options] = await Promise.all([read(credentials), loadOptions()]);
    const name = stored.client_name ?? credentials.id;
    return [
      heading(name, { back: BACK, actions: [deleteButton(credentials, name)] }),
      Boolean(credentials.leftOut?.length) && h("p.hint", richMessage("account-left-out", { names: chips(credentials.leftOut) })),
      unusedUntil && h("p.hint", richMessage("account-unused", { date: exactTime(unusedUntil) })),
      credentialsCard(credentials, stored.client_secret ?? credentials.secret),
      card(t("account-settings"), editRegistrationForm(credentials, options, stored)),
    ];
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    // This tab may have the only copy of the credentials, so they are shown whatever went wrong.
    return [heading(credentials.id, { back: BACK }), card(null, h("p.notice", explain(error))), credentialsCard(credentials, credentials.secret)];
  }
}

function openingForm() {
  const kinds = { register: t("account-client"), resource: t("account-resource") };
  const fields = {
    kind: selectField(t("account-existing-kind"), kindOf(pageParameter("kind")), kinds),
    id: textField(t("account-client-id"), pageParameter("id"), { required: true }),
    token: textField(t("account-registration-token"), "", { required: true }),
  };
  /** @param {ValuesOf<typeof fields>} typed */
  const submit = async ({ kind, id, token }) => {
    const credentials = await open({ kind: kindOf(kind), id: id ?? "", token: token ?? "" });
    await finish("", pathOf(credentials));
  };
  return form(fields, t("account-open"), submit, { saves: true });
}

/** @param {Options} options */
function choicePage(options) {
  const existing = card(t("account-existing"), openingForm());
  if (options.mode === "closed") return [heading(t("account-register"), { lead: t("account-register-closed") }), existing];
  return [
    heading(t("account-register"), { lead: t("account-register-lead") }),
    columns(
      card(t("account-client"), note(t("account-client-about")), linkButton(t("account-client-register"), `${PATH}?kind=register`, "primary")),
      card(t("account-resource"), note(t("account-resource-about")), linkButton(t("account-resource-register"), `${PATH}?kind=resource`)),
    ),
    existing,
  ];
}

export async function registration() {
  const id = pageParameter("id");
  const credentials = id && recallCredentials(id);
  if (credentials) return existingRegistration(credentials);

  const options = await loadOptions();
  if (id || !pageParameter("kind") || options.mode === "closed") return choicePage(options);
  const kind = kindOf(pageParameter("kind"));
  const title = t(kind === "register" ? "account-client-register" : "account-resource-register");
  return [heading(title, { back: BACK }), card(null, newRegistrationForm(kind, options))];
}
