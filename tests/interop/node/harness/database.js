// Reads a server's SQLite database.
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";

/** Counts the rows that `source` selects, as in "grants WHERE expires_at > ?". */
export function countRows(grantry, source, ...parameters) {
  const database = new DatabaseSync(join(grantry.folder, "data/grantry.db"), { readOnly: true, timeout: 5000 });
  const { rows } = database.prepare(`SELECT count(*) AS rows FROM ${source}`).get(...parameters);
  database.close();
  return rows;
}
