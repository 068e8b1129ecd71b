// What the overview says about the replicas' config files: whether they are refused or wait, and which teams are held back.
import { note } from "../lib/blocks.js";
import { h } from "../lib/dom.js";
import { badge, chips, code, prose } from "../lib/format.js";

/** @import { Schemas } from "../../types.js" */

/** @typedef {Schemas["ReplicaState"]} Replica */

/**
 * An error, in the shape of `grantry check --format json`.
 * @typedef {{ file?: string, line?: number, column?: number, message: string, remedy?: string, source?: string }} Diagnostic
 */

/**
 * Whether the replica refuses its files as a whole. Its `config` cannot tell, because a held-back team also makes that "error".
 * @param {Replica} replica
 */
const refusesFiles = (replica) => !replica.holds;

/** @param {Replica} replica */
const heldBackOn = (replica) => replica.held_back ?? [];

/** @param {Replica[]} replicas */
const namesOf = (replicas) => replicas.map((replica) => replica.name).join(", ");

/**
 * @param {number} number
 * @param {string} noun
 */
const counted = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

/**
 * The state of a replica's files. `prefix` goes before a state that is a single word.
 * @param {Replica} replica
 */
export function configBadge(replica, prefix = "") {
  const heldBack = heldBackOn(replica).length;
  if (refusesFiles(replica)) return badge(`${prefix}error`, "bad");
  if (replica.waits_because) return badge(`${prefix}waiting`, "warn");
  if (heldBack > 0) return badge(`${counted(heldBack, "team")} held back`, "warn");
  return badge(`${prefix}${replica.config}`, replica.config === "ok" ? "good" : "warn");
}

/** @param {Diagnostic} diagnostic */
function configError({ file, line, column, message, remedy, source }) {
  return h(
    "div.diagnostic",
    h("p", file && [code([file, line, column].filter(Boolean).join(":")), " "], h("strong", message)),
    source && h("pre", h("span.soft", `${line} │ `), source),
    remedy && note(prose(remedy)),
  );
}

/**
 * Shows each error once, although several replicas report it.
 * @param {unknown[]} errors
 */
function distinctErrors(errors) {
  const distinct = new Map(errors.map((error) => [JSON.stringify(error), /** @type {Diagnostic} */ (error)]));
  return [...distinct.values()].map(configError);
}

/** @param {Replica[]} running */
function refusedFiles(running) {
  const refusing = running.filter((replica) => refusesFiles(replica) && replica.errors.length > 0);
  if (refusing.length === 0) return null;
  return h(
    "section.card.alarm",
    h("h2", "The config is not applied"),
    note(`The last good revision is served. The files are refused on ${namesOf(refusing)}.`),
    distinctErrors(refusing.flatMap((replica) => replica.errors)),
  );
}

/**
 * @param {string} team
 * @param {Replica[]} running
 */
function heldBackTeam(team, running) {
  const holding = running.filter((replica) => heldBackOn(replica).some((held) => held.team === team));
  const reports = holding.flatMap(heldBackOn).filter((held) => held.team === team);
  const total = Math.max(...reports.map((held) => held.error_count));
  const errors = distinctErrors(reports.flatMap((held) => held.errors));
  return h(
    "div.team",
    h("h3", code(team), h("span.soft", ` has ${counted(total, "error")}`)),
    holding.length < running.length && note(`It is held back only on ${namesOf(holding)}.`),
    errors,
    total > errors.length && note(`These are the first ${errors.length}. The server's log has them all.`),
  );
}

/** @param {Replica[]} running */
function heldBackTeams(running) {
  const teams = [...new Set(running.flatMap(heldBackOn).map((held) => held.team))].sort();
  if (teams.length === 0) return null;
  // A replica that refuses its files goes on reporting the teams of the last files that it accepted.
  const effectOnOthers = running.every(refusesFiles)
    ? "These errors are from the last files that were accepted."
    : "A held-back team does not hold up the platform or other teams.";
  return h(
    "section.card.held-back",
    h("h2", `${counted(teams.length, "team")} ${teams.length === 1 ? "is" : "are"} held back`),
    note(
      "No change in a team's folder is applied while the folder has errors. The team's last good objects, if it has any, ",
      "are served within the platform's current scopes and rules. ",
      effectOnOthers,
    ),
    teams.map((team) => heldBackTeam(team, running)),
  );
}

/** @param {Replica[]} running */
function gitProblems(running) {
  const stuck = running.filter((replica) => replica.git?.reason);
  if (stuck.length === 0) return null;
  return h(
    "section.card.alarm",
    h("h2", "New commits do not arrive"),
    note("The last good commit is served."),
    stuck.map((replica) => h("div.diagnostic", h("p", code(replica.name), " ", replica.git?.reason ?? ""))),
  );
}

/**
 * The problems with Git, config errors, held-back teams, waiting revisions and pending restarts of the live replicas.
 * @param {Replica[]} replicas
 */
export function configWarnings(replicas) {
  const running = replicas.filter((replica) => replica.live);
  const waiting = running.filter((replica) => replica.waits_because);
  const restarting = running.filter((replica) => replica.restart.length > 0);
  return [
    gitProblems(running),
    refusedFiles(running),
    heldBackTeams(running),
    waiting.map((replica) => h("p.hint", `The files of ${replica.name} wait: ${replica.waits_because}.`)),
    restarting.map((replica) => h("p.hint", `${replica.name} awaits a restart for `, chips(replica.restart))),
  ];
}
