//! The dry run of a request: the plan, with its effect on stored tokens.

use schemars::JsonSchema;
use serde::Serialize;

use super::{
    EntryError, EntryRequest, edits,
    problems::{self, EntryWarning},
};
use crate::{
    admin::write::check_without_writing,
    config::FieldProblem,
    model::{Declaration, ObjectKind},
    oauth::Engine,
    reconcile::review::{ReviewedChange, review_edits},
    telemetry::Actor,
};

/// The most clients of the files that a plan names as affected by a blacklist entry.
const MAX_NAMED_CLIENTS: usize = 20;

/// What a request would do.
#[derive(Serialize, JsonSchema)]
pub struct EditPlan {
    /// The number of objects that change. It is 0 if the request changes nothing.
    total: usize,
    /// The first 100 changes, as `grantry plan --format json` describes them.
    changes: Vec<ReviewedChange>,
    /// Whether a client or a user may lose access that it has.
    restricts: bool,
    /// What would not work, or would be risky, afterwards.
    warnings: Vec<EntryWarning>,
}

/// Makes every check that `apply` makes, and stores nothing.
pub async fn preview(engine: &Engine, by: &Actor, request: &EntryRequest) -> Result<EditPlan, EntryError> {
    let planned = edits::plan(engine, by, request).map_err(|error| request.attribute_name_conflict(error))?;
    let checked = check_without_writing(engine, planned.edits).await;
    let proposed = checked.map_err(|error| request.attribute_name_conflict(error.into()))?;
    let review = review_edits(engine, &proposed).await?;
    let after = &review.engine_after;

    let mut warnings = Vec::new();
    let mut restricts = review.restricts;
    if let Some(entry) = request.entry() {
        let (kind, name) = entry.declaration.key();
        if let Some(record) = after.registry.records.named(kind, name) {
            warnings = problems::warnings(after, &after.catalog(), record);
        }
        if let Declaration::Blacklist(_) = entry.declaration {
            let blocked = newly_blocked_file_clients(engine, after);
            restricts |= !blocked.is_empty();
            warnings.extend(blocked);
        }
    }
    Ok(EditPlan { total: review.total, changes: review.changes, restricts, warnings })
}

/// A blacklist entry does not disable a client of the files, so such a client has no change in the plan. Its
/// blacklisted redirect URIs stop working all the same.
fn newly_blocked_file_clients(before: &Engine, after: &Engine) -> Vec<EntryWarning> {
    let mut warnings = Vec::new();
    for record in before.registry.records.all(ObjectKind::Client) {
        let origin = &record.declared.origin;
        let Declaration::Client(client) = &record.declared.declaration else { continue };
        let is_blocked =
            |engine: &Engine| engine.registry.bans.ban_reason_for_redirect_uris(client).is_some();
        if origin.is_file() && is_blocked(after) && !is_blocked(before) {
            let cause =
                format!("client {:?} could no longer send users to a redirect URI there", client.client_id);
            warnings.push(FieldProblem::new("uri", &cause, &format!("it is declared in {origin}")).into());
        }
    }

    let unnamed = warnings.len().saturating_sub(MAX_NAMED_CLIENTS);
    if unnamed > 0 {
        warnings.truncate(MAX_NAMED_CLIENTS);
        let message = format!("the same applies to {unnamed} more clients of the files");
        warnings.push(EntryWarning { field: "uri".into(), message });
    }
    warnings
}
