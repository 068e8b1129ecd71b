// An object as a config file would declare it.
import { copyable } from "../lib/actions.js";
import { card, note } from "../lib/blocks.js";
import { explain } from "../lib/errors.js";

/** @import { Schemas } from "../../types.js" */

/** @param {Promise<Schemas["AsConfig"]>} request It fails for an object that no file can declare. */
export async function yamlCard(request) {
  try {
    const { yaml } = await request;
    const adopts = /^ {2}adopt: true$/m.test(yaml);
    const hint = adopts && note("Save this as a file in your config. The files then take over each object in it, with its secrets and tokens.");
    return card("As config", hint, copyable(yaml, "Copy as YAML"));
  } catch (error) {
    return card("As config", note(explain(error)));
  }
}
