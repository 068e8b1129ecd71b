import { get } from "../lib/api.js";
import { card, columns, heading, note, table } from "../lib/blocks.js";
import { chart } from "./chart.js";
import { h, issuer, link } from "../lib/dom.js";
import { badge, chips, code, origin, prose, time } from "../lib/format.js";
import { history, revisionName } from "./history.js";

function configError({ file, line, column, message, remedy, source }) {
  return h(
    "div.diagnostic",
    h("p", file && [code([file, line, column].filter(Boolean).join(":")), " "], h("strong", message)),
    source && h("pre", h("span.soft", `${line} │ `), source),
    remedy && note(prose(remedy)),
  );
}

/** The config errors, waiting revisions and pending restarts of the live replicas. */
function replicaWarnings(replicas) {
  const running = replicas.filter((replica) => replica.live);
  const [broken, waiting, restarting] = [(replica) => replica.errors.length, (replica) => replica.waits_because, (replica) => replica.restart.length].map((has) => running.filter(has));
  const errors = new Map(broken.flatMap((replica) => replica.errors).map((error) => [JSON.stringify(error), error]));
  return [
    broken.length > 0 &&
      h(
        "section.card.alarm",
        h("h2", "The config is not applied"),
        note(`The last good revision is served. The files are refused on ${broken.map((replica) => replica.name).join(", ")}.`),
        [...errors.values()].map(configError),
      ),
    waiting.map((replica) => h("p.hint", `The files of ${replica.name} wait: ${replica.waits_because}.`)),
    restarting.map((replica) => h("p.hint", `${replica.name} awaits a restart for `, chips(replica.restart))),
  ];
}

const REPLICAS = {
  Replica: (replica) => [replica.name, replica.answering && h("span.soft", " (this one)")],
  Config: (replica) => (replica.live ? badge(replica.config) : badge(replica.stopped ? "shut down" : "silent")),
  Serves: (replica) => revisionName(replica.serves),
  Version: (replica) => replica.version,
  Started: (replica) => time(replica.started_at),
};

function health(plugin) {
  if (plugin.running_workers === 0) return badge("down");
  return badge(plugin.failed_calls || plugin.lost_workers ? "has failed" : "healthy", plugin.failed_calls || plugin.lost_workers ? "warn" : "good");
}

const PLUGINS = {
  Plugin: (plugin) => [h("strong", plugin.name), h("span.soft", ` ${plugin.version}`)],
  Health: health,
  Offers: (plugin) => chips([...plugin.grant_types, ...plugin.token_formats, ...plugin.hooks]),
  "Failed calls": (plugin) => String(plugin.failed_calls),
  Workers: (plugin) => (plugin.running_workers === undefined ? "in process" : `${plugin.running_workers} running, ${plugin.lost_workers} lost`),
};

function keySchedule(key) {
  if (key.state === "next") return ["signs ", time(key.signs_from)];
  if (key.state === "revoked") return time(key.published_until);
  if (key.state === "retired") return key.published_until ? ["leaves the JWKS ", time(key.published_until)] : "only verifies";
  return key.signs_until ? ["retires ", time(key.signs_until)] : key.signs_from && ["began ", time(key.signs_from)];
}

const KEYS = {
  Key: (key) => code(key.kid),
  Algorithm: (key) => key.algorithm,
  State: (key) => badge(key.state),
  Origin: (key) => key.origin,
  Schedule: keySchedule,
};

const SECRETS = {
  Of: (secret) => link(secret.name, `/admin/${secret.kind}s`, { q: secret.name }),
  Secret: (secret) => secret.source ?? secret.field,
  Expires: (secret) => time(secret.expires),
  "Last used": (secret) => time(secret.last_used) ?? "not lately",
  Origin: (secret) => origin(secret.origin),
};

export async function overview() {
  const [status, activity, keys] = await Promise.all(["/api/status", "/api/activity", "/api/keys"].map((path) => get(path)));
  const lead = status.revision ? [issuer, " serves revision ", revisionName(status.revision)] : issuer;
  const expiring = card("Secrets about to expire", table(SECRETS, status.expiring_secrets, "None expires within 14 days."));
  const isUrgent = status.expiring_secrets.length > 0;
  return [
    heading("Overview", { lead, state: badge(`config ${status.config}`, { ok: "good", waiting: "warn", error: "bad" }[status.config]) }),
    replicaWarnings(status.replicas),
    columns(chart("Tokens issued", activity, "tokens"), chart("Refusals", activity, "refusals")),
    isUrgent && expiring,
    history(status.history),
    card("Replicas", table(REPLICAS, status.replicas)),
    card("Plugins", table(PLUGINS, status.plugins, "No plugin is configured.")),
    card("Signing keys", table(KEYS, keys, "There is no key yet.")),
    !isUrgent && expiring,
  ];
}
