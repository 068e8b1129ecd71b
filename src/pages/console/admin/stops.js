// The emergency stop of a client or a user.
import { button, dangerButton, finish } from "../lib/actions.js";
import { call } from "../lib/api.js";

const OFFLINE = "An API that verifies JWTs by itself accepts them until they expire.";

/** `disabling` and `revoking` describe the consequence of each action. */
export function stopButtons(path, name, isDisabled, { disabling, revoking }) {
  const post = (action, done) => async () => {
    await call("POST", `${path}/${action}`);
    finish(done);
  };
  const disable = { question: `Disable ${name}?`, consequence: `${disabling} No reload undoes this; enabling does. ${OFFLINE}` };
  const revoke = { question: `Revoke all tokens of ${name}?`, consequence: `${revoking} This cannot be undone. ${OFFLINE}` };
  return [
    isDisabled ? button("Enable", post("enable", `${name} is enabled.`)) : dangerButton("Disable", disable, post("disable", `${name} is disabled.`)),
    dangerButton("Revoke tokens", revoke, post("revoke-tokens", `All tokens of ${name} are revoked.`)),
  ];
}
