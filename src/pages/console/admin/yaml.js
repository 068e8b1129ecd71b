import { copyable } from "../lib/actions.js";
import { get } from "../lib/api.js";
import { card, note } from "../lib/blocks.js";
import { sentence } from "../lib/format.js";

export async function yamlCard(path) {
  try {
    const { yaml } = await get(`${path}/config`);
    const adopts = /^ {2}adopt: true$/m.test(yaml);
    const hint = adopts && note("Put this in your config, and the files take it over as it is.");
    return card("As config", hint, copyable(yaml.trimEnd(), "Copy as YAML"));
  } catch (error) {
    return card("As config", note(sentence(error.message)));
  }
}
