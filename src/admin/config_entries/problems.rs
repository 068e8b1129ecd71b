//! Finds what is invalid or risky in an object, with the checks and the messages of `grantry check`.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    config::{FieldProblem, lint_client, lint_whitelisted_client},
    model::{Blacklist, CredentialRole, Declaration, DeclaredObject, Origin, Record},
    oauth::Engine,
    policy::{self, BanPolicy, BlacklistPattern, Catalog, Severity, Violation, suggest_or},
    registry::{RegisteredClient, Registry},
};

/// Something that does not work, or is risky, in one key of an object.
#[derive(Serialize, JsonSchema)]
pub struct EntryWarning {
    /// The key, as in `tokens.access_lifetime`.
    pub field: String,
    /// What is wrong, and then the remedy.
    pub message: String,
}

impl From<FieldProblem> for EntryWarning {
    fn from(FieldProblem { field, message }: FieldProblem) -> Self {
        Self { field, message }
    }
}

fn violations(engine: &Engine, catalog: &Catalog<'_>, declaration: &Declaration) -> Vec<Violation> {
    let mut violations = Vec::new();
    match declaration {
        Declaration::Client(client) => {
            violations.extend(policy::check_client(client, catalog));
            violations.extend(lint_client(client));
        }
        Declaration::Scope(scope) => violations.extend(policy::check_scope(scope)),
        Declaration::Blacklist(entry) => violations.extend(BlacklistPattern::parse(&entry.uri).err()),
        Declaration::Whitelist(entry) => {
            if let Some(client) = engine.registry.client(&entry.client_id) {
                violations.extend(policy::check_whitelist(entry, client, catalog));
                violations.extend(lint_whitelisted_client(client));
            }
        }
        _ => {}
    }
    violations
}

/// The first reason to refuse `declaration`, which replaces `old`.
///
/// The vendors' APIs accept undeclared scopes. An object may keep those that it has, so that it can still be edited.
pub fn first_error(engine: &Engine, declaration: &Declaration, old: Option<&Record>) -> Option<Violation> {
    let had_scope = |name: &String| match old.map(|old| &old.declared.declaration) {
        Some(Declaration::Client(client)) => client.scopes.contains(name),
        Some(Declaration::Whitelist(entry)) => entry.allowed_scopes.contains(name),
        _ => false,
    };
    let is_kept_scope = |violation: &Violation| {
        violation.is_unknown_reference
            && ["scopes", "allowed_scopes"].contains(&violation.field)
            && violation.item.as_ref().is_some_and(had_scope)
    };
    let found = violations(engine, &engine.catalog(), declaration);
    found.into_iter().find(|violation| violation.severity == Severity::Error && !is_kept_scope(violation))
}

pub fn unknown_client(engine: &Engine, client_id: &str) -> FieldProblem {
    let known = engine.registry.clients().map(|client| client.client_id.as_str());
    let remedy = suggest_or(client_id, known, "create the client first");
    FieldProblem::new("client_id", &format!("there is no client {client_id:?}"), &remedy)
}

/// Everything that is wrong with a stored object. That can include errors, because other objects have changed since it
/// was checked.
pub fn warnings(engine: &Engine, catalog: &Catalog<'_>, record: &Record) -> Vec<EntryWarning> {
    let declared = &record.declared;
    let mut problems: Vec<FieldProblem> =
        violations(engine, catalog, &declared.declaration).into_iter().map(Into::into).collect();

    let now = engine.services.clock.now();
    let overlap = engine.settings().reconcile.secret_overlap;
    let secrets: Vec<_> = declared.credentials_for(CredentialRole::Secret).collect();
    if !secrets.is_empty() && secrets.iter().all(|secret| !secret.is_accepted(overlap, now)) {
        problems.push(FieldProblem::new(
            "secret",
            "the client has no secret that is still valid",
            "add a new one",
        ));
    }

    if let Declaration::Whitelist(entry) = &declared.declaration {
        let client = engine.registry.client(&entry.client_id);
        if client.and_then(|client| engine.registry.whitelist(client)).is_none() {
            let cause = "the client that this entry was made for is gone, so the entry has no effect";
            problems.push(FieldProblem::new("client_id", cause, "delete the entry"));
        }
    }
    problems.into_iter().map(Into::into).collect()
}

/// The clients of the files that have a redirect URI which `entry` forbids, ordered by id.
pub fn file_clients_blacklisted_by<'r>(
    registry: &'r Registry,
    entry: &Blacklist,
) -> Vec<&'r Arc<RegisteredClient>> {
    let declared =
        DeclaredObject::new(Declaration::Blacklist(Arc::new(entry.clone())), Vec::new(), Origin::Api);
    let this_entry = BanPolicy::default().rebuilt_from([&declared]);
    let mut clients: Vec<_> = registry.clients().filter(|client| client.origin.is_file()).collect();
    clients.retain(|client| this_entry.ban_reason_for_redirect_uris(client).is_some());
    clients.sort_by_key(|client| &client.client_id);
    clients
}
