// The emergency stop of a client or a user.
import { button, dangerButton, finish } from "../lib/actions.js";
import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { exactTime } from "../lib/format.js";

/** @import { Schemas } from "../../types.js" */

/** @typedef {"disable" | "enable" | "revoke-tokens"} StopAction */

/**
 * @typedef {object} StopOptions
 * @property {string} name
 * @property {boolean} isDisabled
 * @property {string} disabling The consequence of disabling.
 * @property {string} revoking The consequence of revoking all tokens.
 */

const OFFLINE = "An API that verifies JWTs by itself accepts them until they expire.";

/**
 * @param {(action: StopAction) => Promise<unknown>} post
 * @param {StopOptions} options
 */
function stopButtons(post, { name, isDisabled, disabling, revoking }) {
  /**
   * @param {StopAction} action
   * @param {string} done
   */
  const perform = (action, done) => async () => {
    await post(action);
    await finish(done);
  };
  const disable = { question: `Disable ${name}?`, consequence: `${disabling} No reload undoes this; enabling does. ${OFFLINE}` };
  const revoke = { question: `Revoke all tokens of ${name}?`, consequence: `${revoking} This cannot be undone. ${OFFLINE}` };
  return [
    isDisabled ? button("Enable", perform("enable", `${name} is enabled.`)) : dangerButton("Disable", disable, perform("disable", `${name} is disabled.`)),
    dangerButton("Revoke tokens", revoke, perform("revoke-tokens", `All tokens of ${name} are revoked.`)),
  ];
}

/** @param {StopOptions & { id: number }} options `id` is the id of the client's record. */
export function clientStopButtons({ id, ...options }) {
  return stopButtons((action) => call("post", `/api/clients/{id}/${action}`, { parameters: { id } }), options);
}

/** @param {StopOptions & { sub: string }} options */
export function userStopButtons({ sub, ...options }) {
  return stopButtons((action) => call("post", `/api/users/{sub}/${action}`, { parameters: { sub } }), options);
}

/**
 * Says who disabled a client or user, and when.
 * @param {Schemas["Attribution"] | null | undefined} stop It is missing unless a stop holds whose author is known.
 */
export function stopNotice(stop) {
  if (!stop) return null;
  const where = stop.via === "command" && " from the command line";
  return h("p.notice", "Disabled by an emergency stop, made by ", h("strong", stop.by_name ?? stop.by), where, " on ", exactTime(stop.at), ".");
}
