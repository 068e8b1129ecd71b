// One grant of an application: when and where the user gave it, what it allows, and its tokens.
import { button } from "../lib/actions.js";
import { call } from "../lib/api.js";
import { facts, table } from "../lib/blocks.js";
import { h } from "../lib/dom.js";
import { badge, chips, dateAndTime, lines, time } from "../lib/format.js";
import { t } from "../lib/messages.js";
import { attributeEditor } from "./attributes.js";
import { browserName } from "./browsers.js";
import { keyed, removalButton } from "./live-list.js";

/**
 * @import { Cells, Schemas } from "../../types.js"
 * @import { Perform } from "./live-list.js"
 */

/** @typedef {Schemas["AccountGrant"]} Grant */
/** @typedef {Schemas["AuthorizedApplication"]} Application */

const TOKEN_NAMES = { access: t("account-token-access"), refresh: t("account-token-refresh"), id: t("account-token-id") };

/**
 * @param {Application} application
 * @param {Grant} grant
 * @param {Perform} perform
 */
function grantActions(application, grant, perform) {
  const parameters = { grantId: grant.id };
  const values = { application: application.name, date: dateAndTime(grant.created_at) };
  const name = t("account-grant-name", values);

  const toggle = () => call("put", "/api/grants/{grantId}", { parameters, body: { isEnabled: !grant.enabled } });
  const toggled = t(grant.enabled ? "account-switched-off" : "account-switched-on");
  const toggleLabel = t(grant.enabled ? "account-switch-off" : "account-switch-on");
  const ending = {
    label: t("account-end"),
    name,
    question: t("account-end-question"),
    consequence: t("account-end-effect", values),
    done: t("account-ended"),
  };
  return h(
    "div.actions",
    keyed(`toggle ${grant.id}`, button(toggleLabel, () => perform(toggle, toggled), ".small", name)),
    keyed(`end ${grant.id}`, removalButton(perform, ending, () => call("delete", "/api/grants/{grantId}", { parameters }))),
  );
}

/**
 * @param {Application} application
 * @param {Schemas["AccountToken"]} token
 * @param {Perform} perform
 */
function revokeButton(application, token, perform) {
  const isRefreshToken = token.kind === "refresh";
  const texts = {
    label: t("account-revoke"),
    name: TOKEN_NAMES[token.kind],
    question: t("account-revoke-question"),
    consequence: t(isRefreshToken ? "account-revoke-refresh-effect" : "account-revoke-effect", { application: application.name }),
    done: t("account-revoked"),
  };
  const path = isRefreshToken ? "/api/tokens/refresh/{id}" : "/api/tokens/access/{id}";
  return keyed(`revoke ${token.id}`, removalButton(perform, texts, () => call("delete", path, { parameters: { id: token.id } })));
}

/**
 * @param {Application} application
 * @param {Grant} grant
 * @param {Perform} perform
 */
function tokenList(application, grant, perform) {
  /** @type {Cells<Schemas["AccountToken"]>} */
  const cells = {
    [t("account-token")]: (token) => TOKEN_NAMES[token.kind],
    [t("account-token-expires")]: (token) => time(token.expires_at),
  };
  if (!application.suspended) cells.Actions = (token) => revokeButton(application, token, perform);
  const summary = h("summary", t("account-tokens", { count: grant.tokens.length }));
  return keyed(`tokens ${grant.id}`, h("details", summary, table(cells, grant.tokens)));
}

/**
 * @param {Application} application
 * @param {Grant} grant
 */
function stateBadge(application, grant) {
  if (!grant.enabled) return badge(t("account-grant-off"), "warn");
  if (application.suspended) return badge(t("account-suspended"), "warn");
  return badge(t("account-grant-on"), "good");
}

/** @param {Grant} grant */
function whereGranted(grant) {
  if (grant.for_device) return t("account-grant-for-device", { browser: browserName(grant.user_agent) });
  return grant.user_agent ? browserName(grant.user_agent) : t("account-grant-no-browser");
}

/**
 * The server changes no grant of a suspended application, so such a grant has no buttons.
 * @param {Application} application
 * @param {Grant} grant
 * @param {Perform} perform
 */
export function grantSection(application, grant, perform) {
  const title = h("div.title", h("h3", t("account-grant", { date: dateAndTime(grant.created_at) })), stateBadge(application, grant));
  const section = h(
    "section.grant",
    h("div.heading", title, !application.suspended && grantActions(application, grant, perform)),
    facts({
      [t("account-browser")]: whereGranted(grant),
      [t("account-scopes")]: chips(grant.scopes) ?? t("account-none"),
      [t("account-grant-used")]: time(grant.last_used),
      [t("account-attributes")]: lines(grant.attributes.map(({ name, value }) => `${name}: ${value}`)),
    }),
    !application.suspended && attributeEditor(grant, perform),
    grant.tokens.length > 0 && tokenList(application, grant, perform),
  );
  return keyed(`grant ${grant.id}`, section);
}
