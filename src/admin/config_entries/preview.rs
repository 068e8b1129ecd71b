//! The dry run of a request: the plan, with its effect on stored tokens.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;

use super::{
    EntryError, EntryRequest, edits,
    problems::{self, EntryWarning, file_clients_blacklisted_by},
};
use crate::{
    admin::write::check_without_writing,
    config::FieldProblem,
    model::{Blacklist, Declaration, WordSet},
    oauth::Engine,
    policy::Invalidation,
    reconcile::review::{ProposedEdit, ReviewedChange, review_edits},
    registry::{RegisteredClient, Registry},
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
        let losses = losses_outside_plan(engine, &entry.declaration, &proposed);
        restricts |= !losses.is_empty();
        warnings.extend(losses.into_iter().map(EntryWarning::from));
    }
    Ok(EditPlan { total: review.total, changes: review.changes, restricts, warnings })
}

/// The access that is lost without any change to the object that loses it, or to a stored token.
fn losses_outside_plan(
    engine: &Engine,
    declaration: &Declaration,
    edits: &[ProposedEdit],
) -> Vec<FieldProblem> {
    let registry = &engine.registry;
    match (declaration, edits.first()) {
        (Declaration::Blacklist(entry), _) => blocked_file_clients(registry, entry),
        (Declaration::Scope(scope), Some(ProposedEdit::Create(_))) if scope.has_roles_or_usage_limit() => {
            // Until now, the name may have been an undeclared scope, or a value of a structured one.
            let old_name = registry.scope(&scope.name).map_or(&scope.name, |structured| &structured.name);
            let has_scope = |scopes: &WordSet| scopes.contains(&scope.name) || scopes.contains(old_name);
            let Some(client) = registry.clients().find(|client| has_scope(&client.scopes)) else {
                return Vec::new();
            };
            let cause = format!("clients such as {:?} can get this scope already", client.client_id);
            vec![FieldProblem::new("name", &cause, "its restrictions would apply to them")]
        }
        (_, Some(ProposedEdit::Replace(old, declared)))
            if Invalidation::between(&old.declared, declared) == Some(Invalidation::Approvals) =>
        {
            let cause =
                "the client registered itself, and would send users to other hosts than they approved";
            vec![FieldProblem::new("redirect_uris", cause, "every user would be asked for consent again")]
        }
        _ => Vec::new(),
    }
}

/// A blacklist entry does not disable a client of the files. Its blacklisted redirect URIs stop working all the same.
fn blocked_file_clients(registry: &Registry, entry: &Blacklist) -> Vec<FieldProblem> {
    let blocked = file_clients_blacklisted_by(registry, entry);
    let describe = |client: &&Arc<RegisteredClient>| {
        let cause = format!("client {:?} could not send users to its redirect URI there", client.client_id);
        FieldProblem::new("uri", &cause, &format!("it is declared in {}", client.origin))
    };
    let mut problems: Vec<_> = blocked.iter().take(MAX_NAMED_CLIENTS).map(describe).collect();
    if blocked.len() > MAX_NAMED_CLIENTS {
        let message =
            format!("the same applies to {} more clients of the files", blocked.len() - MAX_NAMED_CLIENTS);
        problems.push(FieldProblem { field: "uri".into(), message });
    }
    problems
}
