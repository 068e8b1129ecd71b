import { call } from "../lib/api.js";
import { card, columns, heading, linkButton, note, table } from "../lib/blocks.js";
import { fill, h } from "../lib/dom.js";
import { fileField, form, textField } from "../lib/form.js";

function exportCard() {
  const download = linkButton("Download", "/api/data", "primary");
  download.download = `grantry-${new Date().toISOString().slice(0, 10)}.json`;
  return card("Export", note("Clients, scopes, approvals and the digests of live tokens, as one JSON document. It holds clients' secrets: keep it as you would a password."), h("div.actions", download));
}

function report({ imported, skipped, altered }) {
  const details = (item) => Object.entries(item.details).map(([name, uris]) => h("div.soft", `${name}: ${uris.join(", ")}`));
  const remarks = { Section: (item) => item.section, Count: (item) => String(item.count), Reason: (item) => [item.reason, h("div.soft", item.names.join(", ")), ...details(item)] };
  return [
    card("Imported", table({ Section: ([section]) => section, Count: ([, number]) => String(number) }, Object.entries(imported).filter(([, number]) => number), "Nothing was new.")),
    skipped.length > 0 && card("Skipped", table(remarks, skipped)),
    altered.length > 0 && card("Imported with changes", table(remarks, altered)),
  ];
}

export function data() {
  const result = h("div.stack", { "aria-live": "polite" });
  const fields = {
    body: fileField("Document", { hint: "An export of Grantry or of MITREid Connect.", errorPattern: /^(?!there is no enabled identity provider)/ }),
    provider: textField("Identity provider", "", { hint: "For MITREid's users: the provider that they belong to.", errorPattern: /provider/ }),
  };
  const upload = async ({ body, provider }) => {
    fill(result, note("Importing…"));
    try {
      fill(result, report(await call("POST", "/api/data", { body, query: { provider } })));
    } catch (error) {
      fill(result);
      throw error;
    }
  };
  return [
    heading("Export and import"),
    columns(exportCard(), card("Import", note("It only adds, and it adds all or nothing."), form(fields, "Import", upload))),
    result,
  ];
}
