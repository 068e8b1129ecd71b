// Scopes, whitelists and blacklists, which are listed and edited alike.
import { confirmed, dangerButton, finish } from "../lib/actions.js";
import { call, get } from "../lib/api.js";
import { card, facts, fileNotice, heading, linkButton } from "../lib/blocks.js";
import { h, link } from "../lib/dom.js";
import { checkField, form, linesField, numberField, textField, wordsField } from "../lib/form.js";
import { chips, code, isInFile, origin } from "../lib/format.js";
import { searchableList } from "../lib/list.js";
import { yamlCard } from "./yaml.js";

const DUPLICATE_ERRORS = "exists already|is kept for|is declared in";

const admitsNobody = (scope) => scope.grantry?.roles?.length === 0;

const KINDS = {
  scopes: {
    title: "Scopes",
    noun: "scope",
    lead: "What a client can ask for, and a user can grant.",
    path: "/api/scopes",
    name: (scope) => scope.value,
    cells: { Description: (scope) => scope.description, Audience: (scope) => code(scope.grantry.audience) },
    more: (scope) => ({
      Claims: chips(scope.grantry.claims),
      Roles: admitsNobody(scope) ? "nobody" : chips(scope.grantry.roles),
      "Usage limit": scope.grantry.usage_limit,
      "Given by default": scope.defaultScope ? "yes" : "no",
      "Open to registration": scope.allowDynReg ? "yes" : "no",
    }),
    fields: (old) => ({
      value: textField("Name", old.value, { required: true, errorPattern: new RegExp(`^name|built in|would keep|${DUPLICATE_ERRORS}`) }),
      description: textField("Description", old.description, { hint: "Users see it when they consent.", errorPattern: /^description/ }),
      audience: textField("Audience", old.grantry?.audience, { hint: "The API that it is for.", errorPattern: /^audience/ }),
      claims: linesField("Claims", old.grantry?.claims, { rows: 2, hint: "The user's claims that it releases, one on each line.", errorPattern: /^claims/ }),
      roles: linesField("Roles", old.grantry?.roles, { rows: 2, hint: "Only a user with one of these can grant it, one on each line. Leave it empty for anyone.", errorPattern: /^roles/ }),
      ...(admitsNobody(old) && { nobody: checkField("While it has no roles, no user can grant it", true) }),
      limit: numberField("Usage limit", old.grantry?.usage_limit, { hint: "How often a token with it validates.", errorPattern: /usage_limit/ }),
      defaultScope: checkField("Give it to clients that list no scopes", old.defaultScope, { errorPattern: /^default/ }),
      allowDynReg: checkField("Open it to clients that register themselves", old.allowDynReg, { errorPattern: /^dynamic_registration/ }),
    }),
    body: ({ audience, claims, roles, nobody, limit, ...typed }) => ({
      ...typed,
      grantry: { audience, claims, roles: roles.length || nobody ? roles : null, usage_limit: limit },
    }),
    consequence: "Tokens lose its audience and claims. Clients of the API keep its bare name, and a file that names it is refused.",
  },
  whitelists: {
    title: "Whitelists",
    noun: "whitelist entry",
    lead: "Clients that get these scopes without asking the user.",
    path: "/api/whitelist",
    name: (item) => item.clientId,
    cells: { Scopes: (item) => chips(item.allowedScopes), "Made by": (item) => item.creatorUserId },
    fields: (old) => ({
      clientId: textField("Client ID", old.clientId, { required: true, errorPattern: new RegExp(`^client_id|no client|${DUPLICATE_ERRORS}`) }),
      allowedScopes: wordsField("Scopes", old.allowedScopes, { hint: "Separated by spaces.", errorPattern: /^allowed_scopes/ }),
    }),
    consequence: "The approvals that it made end, and the client's users are asked for consent from now on. Their tokens go on working.",
  },
  blacklists: {
    title: "Blacklists",
    noun: "blacklist entry",
    lead: "Sites to which no client may send users.",
    path: "/api/blacklist",
    name: (item) => item.uri,
    cells: {},
    fields: (old) => ({
      uri: textField("URI", old.uri, {
        required: true,
        hint: "As in https://bad.example/ or https://*.bad.example/.",
        errorPattern: /./,
      }),
    }),
    warning: ({ uri }) => [`Blacklist ${uri}?`, "Clients of the APIs that have a redirect URI there are disabled at once, and their tokens stop working.", "Blacklist"],
    consequence: "Clients can send users there again, and those that it disabled work again.",
  },
};

export async function entries(section) {
  const { title, noun, lead, path, name, cells } = KINDS[section];
  const all = { Name: (item) => link(name(item), `/admin/${section}/${item.id}`), ...cells, Origin: (item) => origin(item.grantry.origin) };
  return [
    heading(title, { lead, actions: [linkButton(`New ${noun}`, `/admin/${section}/new`, "primary")] }),
    await searchableList({ path, search: "Search by name", cells: all, whenEmpty: `There is no ${noun} yet.` }),
  ];
}

export async function entry(section, id) {
  const kind = KINDS[section];
  const [list, path] = [`/admin/${section}`, id ? `${kind.path}/${id}` : kind.path];
  const [old, yaml] = id ? await Promise.all([get(path), yamlCard(path)]) : [{}];
  const [back, name, where] = [[kind.title, list], kind.name(old), old.grantry?.origin ?? ""];
  if (isInFile(where)) {
    const shown = Object.fromEntries(Object.entries(kind.cells).map(([title, cell]) => [title, cell(old)]));
    return [heading(name, { back }), fileNotice(where), card(null, facts({ Name: code(name), ...shown, ...kind.more?.(old) })), yaml];
  }
  const save = async (typed) => {
    if (kind.warning && !(await confirmed(...kind.warning(typed)))) return;
    const saved = await call(id ? "PUT" : "POST", path, { body: { ...old, ...(kind.body?.(typed) ?? typed) } });
    finish(`${kind.name(saved)} is saved.`, list);
  };
  const remove = async () => {
    await call("DELETE", path);
    finish(`${name} is deleted.`, list);
  };
  const confirmation = { question: `Delete the ${kind.noun} ${name}?`, consequence: kind.consequence };
  return [
    heading(name ?? `New ${kind.noun}`, { back, actions: [where === "the API" && dangerButton("Delete", confirmation, remove)] }),
    where === "built in" && h("p.hint", "It is built in: it can be edited, but not renamed or deleted."),
    card(null, form(kind.fields(old), "Save", save, linkButton("Cancel", list))),
    yaml,
  ];
}
