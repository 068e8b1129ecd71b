// The first page of the console: the state of the config, the replicas, the plugins and the keys.
import { get } from "../lib/api.js";
import { card, columns, heading, table } from "../lib/blocks.js";
import { chart } from "./chart.js";
import { configBadge, configWarnings } from "./config-state.js";
import { h, issuer, link } from "../lib/dom.js";
import { badge, chips, code, origin, time } from "../lib/format.js";
import { history, revisionName } from "./history.js";

/** @import { Cells, Schemas } from "../../types.js" */

/** @type {Cells<Schemas["ReplicaState"]>} */
const REPLICAS = {
  Replica: (replica) => [replica.name, replica.answering && h("span.soft", " (this one)")],
  Config: (replica) => (replica.live ? configBadge(replica) : badge(replica.stopped ? "shut down" : "silent")),
  Serves: (replica) => revisionName(replica.serves),
  Version: (replica) => replica.version,
  Started: (replica) => time(replica.started_at),
};

/** @param {Schemas["PluginState"]} plugin */
function health(plugin) {
  if (plugin.running_workers === 0) return badge("down");
  return plugin.failed_calls || plugin.lost_workers ? badge("has failed", "warn") : badge("healthy");
}

/** @type {Cells<Schemas["PluginState"]>} */
const PLUGINS = {
  Plugin: (plugin) => [h("strong", plugin.name), h("span.soft", ` ${plugin.version}`)],
  Health: health,
  Offers: (plugin) => chips([...plugin.grant_types, ...plugin.token_formats, ...plugin.hooks]),
  "Failed calls": (plugin) => String(plugin.failed_calls),
  Workers: (plugin) => (plugin.running_workers === undefined ? "in process" : `${plugin.running_workers} running, ${plugin.lost_workers} lost`),
};

/** @param {Schemas["SigningKey"]} key */
function keySchedule(key) {
  if (key.state === "next") return ["signs ", time(key.signs_from)];
  if (key.state === "revoked") return time(key.published_until);
  if (key.state === "retired") return key.published_until ? ["leaves the JWKS ", time(key.published_until)] : "only verifies";
  return key.signs_until ? ["retires ", time(key.signs_until)] : key.signs_from && ["began ", time(key.signs_from)];
}

/** @type {Cells<Schemas["SigningKey"]>} */
const KEYS = {
  Key: (key) => code(key.kid),
  Algorithm: (key) => key.algorithm,
  State: (key) => badge(key.state),
  Origin: (key) => key.origin,
  Schedule: keySchedule,
};

/** @type {Cells<Schemas["Expiring"]>} */
const SECRETS = {
  Of: (secret) => link(secret.name, `/admin/${secret.kind}s`, { q: secret.name }),
  Secret: (secret) => secret.source ?? secret.field,
  Expires: (secret) => time(secret.expires),
  "Last used": (secret) => time(secret.last_used) ?? "not lately",
  Origin: (secret) => origin(secret.origin),
};

export async function overview() {
  const [status, activity, keys] = await Promise.all([get("/api/status"), get("/api/activity"), get("/api/keys")]);
  const lead = status.revision ? [issuer, " serves revision ", revisionName(status.revision)] : issuer;
  const expiring = card("Secrets about to expire", table(SECRETS, status.expiring_secrets, "None expires within 14 days."));
  const answering = status.replicas.find((replica) => replica.answering);
  const isUrgent = status.expiring_secrets.length > 0;
  return [
    heading("Overview", { lead, state: answering && configBadge(answering, "config ") }),
    configWarnings(status.replicas),
    columns(chart("Tokens issued", activity, "tokens"), chart("Refusals", activity, "refusals")),
    isUrgent && expiring,
    history(status.history),
    card("Replicas", table(REPLICAS, status.replicas)),
    card("Plugins", table(PLUGINS, status.plugins, "No plugin is configured.")),
    card("Signing keys", table(KEYS, keys, "There is no key yet.")),
    !isUrgent && expiring,
  ];
}
