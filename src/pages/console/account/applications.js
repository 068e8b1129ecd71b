// The applications that have access to the user's account, each with its grants and approvals.
import { call, get } from "../lib/api.js";
import { card, empty, heading, note, table } from "../lib/blocks.js";
import { h, outsideLink } from "../lib/dom.js";
import { badge, chips, code, time } from "../lib/format.js";
import { language, locale, richMessage, t } from "../lib/messages.js";
import { grantSection } from "./grants.js";
import { keyed, liveList, removalButton } from "./live-list.js";

/**
 * @import { Cells, Schemas } from "../../types.js"
 * @import { Application, Grant } from "./grants.js"
 * @import { Perform } from "./live-list.js"
 */

/** @typedef {Schemas["ApprovedSite"]} Approval */
/** @typedef {{ application: Application, grants: Grant[], approvals: Approval[] }} Access What one application has. */

/**
 * Loads the applications in the order of their names, which no action changes. Each has its newest grant first.
 * @returns {Promise<Access[]>}
 */
async function loadAccess() {
  const [all, grants, approvals] = await Promise.all([
    get("/api/applications", { query: { language } }),
    get("/api/account/grants"),
    get("/api/approved"),
  ]);
  all.sort((left, right) => left.name.localeCompare(right.name, locale) || left.client_id.localeCompare(right.client_id));

  /** @type {Map<string, Access>} */
  const byClient = new Map(all.map((application) => [application.client_id, { application, grants: [], approvals: [] }]));
  for (const grant of grants.reverse()) byClient.get(grant.client_id)?.grants.push(grant);
  for (const approval of approvals) byClient.get(approval.clientId)?.approvals.push(approval);
  return [...byClient.values()];
}

/**
 * @param {Access} access
 * @param {Perform} perform
 */
function approvalSection({ application, approvals }, perform) {
  const values = { application: application.name };
  const effect = application.whitelisted ? t("account-forget-whitelisted", values) : t("account-forget-effect", values);
  const forgetting = {
    label: t("account-forget"),
    name: t("account-approval-name", values),
    question: t("account-forget-question"),
    consequence: `${effect} ${t("account-declined-stays")}`,
    done: t("account-forgotten"),
  };
  /** @param {Approval} approval */
  const forgetButton = ({ id }) =>
    keyed(`forget ${id}`, removalButton(perform, forgetting, () => call("delete", "/api/approved/{id}", { parameters: { id } })));

  /** @type {Cells<Approval>} */
  const cells = {
    [t("account-approved")]: ({ creationDate, whitelistedSite }) =>
      whitelistedSite ? richMessage("account-approved-by-organisation", { time: time(creationDate) }) : time(creationDate),
    [t("account-scopes")]: (approval) => chips(approval.allowedScopes),
    Actions: (approval) => !approval.whitelistedSite && forgetButton(approval),
  };
  return h("section.approval", h("h3", t("account-approval")), table(cells, approvals));
}

/**
 * @param {Application} application
 * @param {Perform} perform
 */
function withdrawButton(application, perform) {
  let afterwards = t("account-withdraw-asks");
  if (application.whitelisted) afterwards = t("account-withdraw-whitelisted");
  if (application.unattended) afterwards = t("account-withdraw-unattended");
  const texts = {
    label: t("account-withdraw"),
    name: application.name,
    question: t("account-withdraw-question", { application: application.name }),
    consequence: `${t("account-withdraw-effect")} ${afterwards}`,
    done: t("account-withdrawn", { application: application.name }),
  };
  const withdraw = () => call("delete", "/api/applications/{client_id}", { parameters: { client_id: application.client_id } });
  return keyed(`withdraw ${application.client_id}`, removalButton(perform, texts, withdraw));
}

/**
 * Why the application's tokens do not work, as a word and as a sentence. It is null if they do.
 * @param {Access} access
 */
function inactivity({ application, grants }) {
  if (application.suspended) return { word: t("account-suspended"), sentence: t("account-suspended-hint") };
  const isSwitchedOff = grants.length > 0 && grants.every((grant) => !grant.enabled);
  return isSwitchedOff ? { word: t("account-grant-off"), sentence: t("account-all-off-hint") } : null;
}

/** @param {Application} application */
function abilities(application) {
  const items = Object.entries(application.scopes).map(([scope, description]) => {
    if (!description) return h("li", code(scope));
    // The description of a structured scope does not have its value.
    return h("li", description, scope.includes(":") && [" ", h("span.soft", code(scope))]);
  });
  return h("ul.abilities", items.length ? items : h("li", t("account-knows-you")));
}

/**
 * @param {Access} access
 * @param {Perform} perform
 */
function applicationCard(access, perform) {
  const { application, grants, approvals } = access;
  const inactive = inactivity(access);
  const title = h("div.title", h("h2", application.name), inactive && badge(inactive.word, "warn"));
  const lastUsed = richMessage("account-last-used", { time: time(application.last_used) });
  const website = application.client_uri && [" · ", outsideLink(application.client_uri)];
  const tokenCount = grants.reduce((sum, grant) => sum + grant.tokens.length, 0);
  const details = h(
    "details",
    h("summary", t("account-details", { grants: grants.length, tokens: tokenCount })),
    grants.map((grant) => grantSection(application, grant, perform)),
    approvals.length > 0 && approvalSection(access, perform),
  );
  return card(
    null,
    h("div.heading", h("div", title, note(lastUsed, website)), withdrawButton(application, perform)),
    inactive && h("p.hint", inactive.sentence),
    abilities(application),
    grants.length + approvals.length > 0 && keyed(`details ${application.client_id}`, details),
  );
}

/**
 * @param {Access[]} all
 * @param {Perform} perform
 */
function applicationCards(all, perform) {
  if (!all.length) return card(null, empty(t("account-applications-none")));
  return all.map((access) => applicationCard(access, perform));
}

export async function applications() {
  return [heading(t("account-applications"), { lead: t("account-applications-lead") }), await liveList(loadAccess, applicationCards)];
}
