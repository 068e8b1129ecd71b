// Exporting the database, and importing an export.
import { button } from "../lib/actions.js";
import { call, get } from "../lib/api.js";
import { card, columns, heading, note, table } from "../lib/blocks.js";
import { fill, h, url } from "../lib/dom.js";
import { fileField, textField } from "../lib/fields.js";
import { form } from "../lib/form.js";

/** @import { Cells, Schemas } from "../../types.js" */

async function download() {
  // The browser streams the export to a file, so this page cannot see that request fail. A small request comes first,
  // and shows the error if the session has ended.
  await get("/api/keys");
  h("a", { href: url("/api/data"), download: `grantry-${new Date().toISOString().slice(0, 10)}.json` }).click();
}

function exportCard() {
  const contents = "Clients, scopes, approvals and the digests of live tokens, as one JSON document. It holds clients' secrets: keep it as you would a password.";
  return card("Export", note(contents), h("div.actions", button("Download", download, ".primary")));
}

/** @type {Cells<Schemas["Remark"]>} */
const REMARKS = {
  Section: (remark) => remark.section,
  Count: (remark) => remark.count,
  Reason: (remark) => [
    remark.reason,
    h("div.soft", remark.names.join(", ")),
    Object.entries(remark.details).map(([name, uris]) => h("div.soft", `${name}: ${uris.join(", ")}`)),
  ],
};

/** @param {Schemas["ImportReport"]} report */
function showReport({ imported, skipped, altered }) {
  const counts = Object.entries(imported).filter(([, number]) => number > 0);
  return [
    card("Imported", table({ Section: ([section]) => section, Count: ([, number]) => number }, counts, "Nothing was new.")),
    skipped.length > 0 && card("Skipped", table(REMARKS, skipped)),
    altered.length > 0 && card("Imported with changes", table(REMARKS, altered)),
  ];
}

export function data() {
  const result = h("div.stack", { "aria-live": "polite" });
  const fields = {
    body: fileField("Document", { hint: "An export of Grantry or of MITREid Connect.", errorPattern: /^(?!there is no enabled identity provider)/ }),
    provider: textField("Identity provider", "", { hint: "For MITREid's users: the provider that they belong to.", errorPattern: /provider/ }),
  };
  const upload = form(fields, "Import", async ({ body, provider }) => {
    fill(result, note("Importing…"));
    try {
      fill(result, showReport(await call("post", "/api/data", { body, query: { provider: provider ?? undefined } })));
    } catch (error) {
      fill(result);
      throw error;
    }
  });
  return [heading("Export and import"), columns(exportCard(), card("Import", note("It only adds, and it adds all or nothing."), upload)), result];
}
