// The fields for a client's secrets and its API key. A stored secret is written as `{generate: true}` with its version,
// so the form can keep it without knowing its value.
import { textField } from "../lib/fields.js";
import { code, prose } from "../lib/format.js";
import { mappingField, rowsField } from "./compound-fields.js";
import { asText, isMapping, itemsOf } from "./json.js";

/** @import { Config, Field, JsonSchema } from "../../types.js" */

const METHODS_WITHOUT_SECRET = ["none", "private_key_jwt"];

/** @param {unknown} method A value of `token_endpoint_auth_method`. */
const needsSecret = (method) => !METHODS_WITHOUT_SECRET.includes(asText(method));

/** @param {unknown} secret */
const versionOf = (secret) => (isMapping(secret) && typeof secret.version === "number" ? secret.version : 1);

/**
 * A client's keys with `secret` as a list under `secrets`, so that the form has one field for both.
 * @param {Config} config
 * @returns {Config}
 */
export function withSecretsAsList({ secret, ...config }) {
  return { ...config, secrets: config.secrets ?? itemsOf(secret) };
}

/**
 * Returns the function that makes the row of one secret. A new secret gets a version that no stored one has.
 * @param {string} noun
 * @param {unknown[]} stored
 * @returns {(secret: unknown) => Field<unknown>}
 */
function rowMaker(noun, stored) {
  let lastVersion = Math.max(0, ...stored.map(versionOf));
  return (secret) => {
    const isNew = !isMapping(secret);
    if (isNew) lastVersion += 1;
    const version = isNew ? lastVersion : versionOf(secret);
    const value = textField("Value", "", { hint: "Leave it empty to have one generated." });
    const expires = textField("Expires", isNew ? "" : asText(secret.expires), { hint: "A date such as 2030-03-01. Leave it empty for never." });
    const row = mappingField(isNew ? `New ${noun}` : `Stored ${noun}, version ${version}`, isNew ? { value, expires } : { expires }, {});
    const read = () => {
      if (!value.read()) return { generate: true, version, expires: expires.read() ?? undefined };
      if (expires.read()) throw new Error(`A typed ${noun} cannot get its expiry in the same step. Save it first, and then set the date.`);
      return value.read();
    };
    return { ...row, read };
  };
}

/**
 * @param {JsonSchema} schema The schema of a client.
 * @param {Config} config The client, with its secrets as a list.
 * @param {Field<unknown>} method The field of `token_endpoint_auth_method`.
 * @returns {{ secrets: Field<unknown>, api_key: Field<unknown> }}
 */
export function secretFields(schema, config, method) {
  const storedSecrets = itemsOf(config.secrets);
  const hint = "All of these are valid at once. To rotate a secret, add a new one, and remove the old one once nothing uses it.";
  const secrets = rowsField(code("secrets"), storedSecrets, rowMaker("secret", storedSecrets), { hint, addLabel: "Add a secret" });
  const followMethod = () => {
    secrets.element.hidden = !needsSecret(method.read());
  };
  const offerSecret = () => {
    if (needsSecret(method.read()) && secrets.isEmpty()) secrets.addRow();
  };
  method.element.addEventListener("change", followMethod);
  method.element.addEventListener("change", offerSecret);
  followMethod();
  if (config.client_id === undefined) offerSecret();

  const storedKeys = itemsOf(config.api_key);
  const keyHint = prose(schema.properties?.api_key.description ?? "");
  const apiKey = rowsField(code("api_key"), storedKeys, rowMaker("API key", storedKeys), { hint: keyHint, addLabel: "Add an API key", maxRows: 1 });
  return {
    secrets: { ...secrets, read: () => (needsSecret(method.read()) ? secrets.read() : []) },
    api_key: { ...apiKey, read: () => apiKey.read().at(0) },
  };
}
