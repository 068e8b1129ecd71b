//! Runs the checks that config files must pass on an object that comes from an API or an import.

use crate::{
    admin::{AdminError, AdminResult},
    model::{Client, Declaration, DeclaredObject, ObjectKind, Scope, is_reserved_scope},
    oauth::Engine,
    policy::{self, BlacklistPattern, Catalog, Severity, Violation, check_identity_name},
    registry::Registry,
};

/// Returns the first error in `declared`. Warnings are ignored.
pub fn check_declaration(
    engine: &Engine,
    registry: &Registry,
    catalog: &Catalog<'_>,
    declared: &DeclaredObject,
) -> AdminResult<()> {
    let violations = match &declared.declaration {
        Declaration::Client(client) => {
            check_client_id_is_not_a_sub(engine, registry, client)?;
            // `check_client` also finds a blacklisted URI, but would report it as invalid and not as banned.
            if let Some(ban) = registry.bans.ban_reason_for_redirect_uris(client) {
                return Err(AdminError::Banned(ban));
            }
            policy::check_client(client, catalog)
        }
        Declaration::Scope(scope) => policy::check_scope(scope),
        Declaration::Blacklist(entry) => BlacklistPattern::parse(&entry.uri).err().into_iter().collect(),
        Declaration::Whitelist(entry) => match registry.client(&entry.client_id) {
            Some(client) => policy::check_whitelist(entry, client, catalog),
            None => return Err(AdminError::Invalid(format!("there is no client {:?}", entry.client_id))),
        },
        _ => return Err(AdminError::Invalid("only config files can declare this kind of object".into())),
    };

    let is_error = |violation: &Violation| {
        violation.severity == Severity::Error && !is_allowed_undeclared_scope(violation)
    };
    if let Some(Violation { field, message, remedy, .. }) = violations.into_iter().find(is_error) {
        let text = format!("{field}: {message}; {remedy}");
        if field.ends_with("redirect_uris") {
            return Err(AdminError::InvalidRedirect(text));
        }
        return Err(AdminError::Invalid(text));
    }

    if let Declaration::Client(client) = &declared.declaration
        && let Some(ban) = registry.ban_on(client, &declared.origin)
    {
        return Err(AdminError::Banned(ban));
    }
    Ok(())
}

/// Whether the violation is only a reference to an undeclared scope. Unlike a file, the admin API allows
/// that.
fn is_allowed_undeclared_scope(violation: &Violation) -> bool {
    let is_valid_name = |name: &String| {
        Scope::is_well_formed(name)
            && !is_reserved_scope(name)
            && check_identity_name("scopes", name).is_none()
    };
    violation.is_unknown_reference
        && ["scopes", "allowed_scopes"].contains(&violation.field)
        && violation.item.as_ref().is_some_and(is_valid_name)
}

/// Refuses a client id that is, or could become, a `sub`. A client's own token must never pass for the token
/// of a user or a workload.
fn check_client_id_is_not_a_sub(engine: &Engine, registry: &Registry, client: &Client) -> AdminResult<()> {
    let id = &client.client_id;
    // The `sub` of a user from a provider or a plugin starts with that provider's or plugin's name and a colon.
    let is_subject_prefix = |prefix: &str| {
        registry.records.named(ObjectKind::IdentityProvider, prefix).is_some()
            || engine.setup.plugins.iter().any(|plugin| plugin.name == prefix)
    };
    if registry.local_user_by_sub(id).is_some()
        || id.split_once(':').is_some_and(|(prefix, _)| is_subject_prefix(prefix))
    {
        return Err(AdminError::Conflict(format!(
            "{id:?} is, or could be, the `sub` of a user or a workload"
        )));
    }
    Ok(())
}
