// The user's grants, approvals and tokens, grouped by application.
import { button, dangerButton, finish } from "../lib/actions.js";
import { call, get } from "../lib/api.js";
import { card, empty, heading, note, table } from "../lib/blocks.js";
import { h, outsideLink } from "../lib/dom.js";
import { form, textField } from "../lib/form.js";
import { badge, chips, code, count, lines, time } from "../lib/format.js";

function removal(label, path, name, confirmation, done) {
  return dangerButton(label, { ...confirmation, name }, async () => {
    await call("DELETE", path);
    finish(done);
  });
}

function attributes(grant, path) {
  const editable = grant.attributes.filter((attribute) => !attribute.readonly);
  const fields = Object.fromEntries(editable.map((attribute, index) => [index, textField(attribute.name, attribute.value, { errorPattern: { test: (text) => text.includes(`'${attribute.name}'`) } })]));
  const save = async (typed) => {
    await call("PUT", path, { body: { attributes: editable.map(({ name }, index) => ({ name, value: typed[index] ?? "" })) } });
    finish("Saved.");
  };
  return [lines(grant.attributes.map((attribute) => `${attribute.name}: ${attribute.value}`)), editable.length > 0 && h("details", h("summary", "Edit"), form(fields, "Save", save))];
}

function grants(name, all) {
  const path = (grant) => `/api/grants/${encodeURIComponent(grant.id)}`;
  const turn = (grant) => async () => {
    await call("PUT", path(grant), { body: { isEnabled: !grant.isEnabled } });
    finish(grant.isEnabled ? "Its tokens do not work until you switch it on." : "Its tokens work again.");
  };
  const ending = { question: "End this grant?", consequence: `${name} loses the tokens of this sign-in for good. Its other grants stay.` };
  const cells = {
    Grant: (grant) => badge(grant.isEnabled ? "on" : "off"),
    "Last used": (grant) => time(grant.tokens.map((token) => token.lastUsed).sort().at(-1)),
    ...(all.some((grant) => grant.attributes.length) && { Attributes: (grant) => attributes(grant, path(grant)) }),
    Actions: (grant) => h("div.actions", button(grant.isEnabled ? "Switch off" : "Switch on", turn(grant), ".small", `a grant of ${name}`), removal("End", path(grant), `a grant of ${name}`, ending, "The grant is ended.")),
  };
  return all.length > 0 && [h("h3", "Grants"), note("One for each time that you let it in."), table(cells, all)];
}

function approvals(name, all) {
  const forgetting = { question: "Forget this approval?", consequence: `${name} has to ask you again at your next sign-in. The tokens that it has go on working.` };
  const cells = {
    Approved: (approval) => [time(approval.creationDate), approval.whitelistedSite && " by your organisation"],
    Scopes: (approval) => chips(approval.allowedScopes),
    Actions: (approval) => !approval.whitelistedSite && removal("Forget", `/api/approved/${approval.id}`, `the approval of ${name}`, forgetting, "The approval is forgotten."),
  };
  return all.length > 0 && [h("h3", "Remembered approval"), table(cells, all)];
}

function tokens(name, all) {
  const confirmation = (token) => ({
    question: "Revoke this token?",
    consequence: token.list === "refresh" ? `${name} loses it, and the access tokens that came with it.` : `${name} can no longer use it. With a refresh token it can get a new one.`,
  });
  const isIdToken = (token) => token.scopes[0] === "id-token";
  const cells = {
    Token: (token) => (isIdToken(token) ? "ID" : token.list),
    Scopes: (token) => !isIdToken(token) && chips(token.scopes),
    Expires: (token) => time(token.expiration),
    Actions: (token) => removal("Revoke", `/api/tokens/${token.list}/${token.id}`, `a token of ${name}`, confirmation(token), "The token is revoked."),
  };
  return all.length > 0 && [h("h3", "Tokens"), table(cells, all)];
}

function application(app, accessLists) {
  const { name, client_id: id } = app;
  const [itsGrants, itsApprovals, itsTokens] = accessLists.map((list) => list.filter((item) => item.clientId === id));
  let afterwards = "To get in again, it has to ask you.";
  if (app.whitelisted) afterwards = "Your organisation trusts it, so it gets in again if you sign in to it.";
  if (app.unattended) afterwards = "Your organisation lets it act for you, so it may get in again without asking.";
  const withdraw = async () => {
    await call("DELETE", `/api/applications/${encodeURIComponent(id)}`);
    finish(`${name} has no access any more.`);
  };
  const confirmation = { question: `Withdraw ${name}?`, consequence: `It loses its access to your account, and its tokens stop working. ${afterwards}` };
  const scopes = Object.entries(app.scopes).map(([scope, text]) => h("li", text ?? code(scope), text && scope.includes(":") && [" ", h("span.soft", code(scope))]));
  return card(
    null,
    h("div.heading", h("div", h("h2", name), note("Last used ", time(app.last_used), app.client_uri && [" · ", outsideLink(app.client_uri)])), dangerButton("Withdraw", { ...confirmation, name }, withdraw)),
    app.suspended && h("p.hint", "It is suspended. Unless you withdraw it, it gets its access back when that ends."),
    h("ul.abilities", scopes.length ? scopes : h("li", "Know who you are")),
    h("details", h("summary", `${count(itsGrants.length, "grant")}, ${count(itsTokens.length, "token")}`), grants(name, itsGrants), approvals(name, itsApprovals), tokens(name, itsTokens)),
  );
}

export async function applications() {
  const tokensIn = async (list) => (await get(`/api/tokens/${list}`, { reveal: "false" })).map((token) => ({ ...token, list }));
  const [all, granted, approved, refresh, access] = await Promise.all([get("/api/applications"), get("/api/grants"), get("/api/approved"), tokensIn("refresh"), tokensIn("access")]);
  const accessLists = [granted.grants, approved, [...refresh, ...access]];
  return [
    heading("Your applications", { lead: "These can use your account." }),
    all.length ? all.map((app) => application(app, accessLists)) : card(null, empty("No application can use your account.")),
  ];
}
