// The revisions that were served, each with its plan.
import { changeList } from "../editor/plan.js";
import { card, empty } from "../lib/blocks.js";
import { h } from "../lib/dom.js";
import { badge, code, count, time } from "../lib/format.js";

/** @import { Schemas } from "../../types.js" */

const SHOWN_AT_FIRST = 5;

/** @param {string | null | undefined} hash */
export const revisionName = (hash) => code(hash?.slice(0, 12));

/**
 * Shortens the id of a commit, and keeps a suffix such as "-dirty".
 * @param {string} commit
 */
const abbreviated = (commit) => commit.replace(/^([0-9a-f]{10})[0-9a-f]{30,}/, "$1");

/**
 * @param {Schemas["PastRevision"]} revision
 * @param {number} index
 */
function revisionItem({ revision, applied_at: at, applied_by: by, commit, plan }, index) {
  // The plan is stored as JSON, in the shape that a dry run returns.
  const summarized = /** @type {Pick<Schemas["EditPlan"], "total" | "changes">} */ (plan ?? { total: 0, changes: [] });
  const summary = h(
    "summary",
    revisionName(revision),
    index === 0 && badge("served", "good"),
    h("span", count(summarized.total, "change")),
    h("span.soft", time(at), ` by ${by}`, commit && [", commit ", code(abbreviated(commit))]),
  );
  const details = h("details.revision", summary);
  details.addEventListener("toggle", () => details.append(h("div", changeList(summarized))), { once: true });
  return details;
}

/** @param {Schemas["PastRevision"][]} revisions */
export function history(revisions) {
  const all = revisions.map(revisionItem);
  const older = all.splice(SHOWN_AT_FIRST);
  return card(
    "Revisions",
    all.length ? all : empty("No config has been applied yet."),
    older.length > 0 && h("details.revision", h("summary", count(older.length, "older revision")), older),
  );
}
