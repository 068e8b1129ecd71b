//! The checks of the files, for an object that no file declares.

use crate::{
    admin::{AdminError, Result},
    model::{Client, Declaration, DeclaredObject, Scope, is_reserved_scope},
    oauth::Engine,
    policy::{self, BlacklistPattern, Catalog, Severity, Violation, check_identity_name},
    registry::Registry,
};

pub fn check_declaration(
    engine: &Engine,
    registry: &Registry,
    catalog: &Catalog<'_>,
    declared: &DeclaredObject,
) -> Result<()> {
    let findings = match &declared.declaration {
        Declaration::Client(client) => {
            check_subject(engine, registry, client)?;
            registry.bans.check_redirect_uris(client).map(AdminError::Banned).map_or(Ok(()), Err)?;
            policy::check_client(client, catalog)
        }
        Declaration::Scope(scope) => policy::check_scope(scope),
        Declaration::Blacklist(entry) => BlacklistPattern::parse(&entry.uri).err().into_iter().collect(),
        Declaration::Whitelist(entry) => match registry.client(&entry.client_id) {
            Some(client) => policy::check_whitelist(entry, client, catalog),
            None => return Err(AdminError::Invalid(format!("there is no client {:?}", entry.client_id))),
        },
        _ => return Err(AdminError::Invalid("only files declare this".into())),
    };
    match findings
        .into_iter()
        .find(|finding| finding.severity == Severity::Error && !is_allowed_undeclared_scope(finding))
    {
        None => check_rules(registry, declared),
        Some(Violation { field, message, remedy, .. }) => {
            let text = format!("{field}: {message}; {remedy}");
            Err(if field.ends_with("redirect_uris") {
                AdminError::InvalidRedirect(text)
            } else {
                AdminError::Invalid(text)
            })
        }
    }
}

fn check_rules(registry: &Registry, declared: &DeclaredObject) -> Result<()> {
    let Declaration::Client(client) = &declared.declaration else { return Ok(()) };
    registry.ban_on(client, &declared.origin).map(AdminError::Banned).map_or(Ok(()), Err)
}

/// Unlike a file, the admin API may name a scope that nothing declares.
fn is_allowed_undeclared_scope(finding: &Violation) -> bool {
    let is_fit = |name: &String| {
        Scope::is_well_formed(name)
            && !is_reserved_scope(name)
            && check_identity_name("scopes", name).is_none()
    };
    finding.is_unknown_reference
        && ["scopes", "allowed_scopes"].contains(&finding.field)
        && finding.item.as_ref().is_some_and(is_fit)
}

/// A client's own token must never pass for a user's or a workload's.
fn check_subject(engine: &Engine, registry: &Registry, client: &Client) -> Result<()> {
    let id = &client.client_id;
    let is_owner = |prefix: &str| {
        registry.records.named(crate::model::ObjectKind::IdentityProvider, prefix).is_some()
            || engine.setup.plugins.iter().any(|plugin| plugin.name == prefix)
    };
    if registry.user(id).is_some() || id.split_once(':').is_some_and(|(prefix, _)| is_owner(prefix)) {
        return Err(AdminError::Conflict(format!(
            "{id:?} is, or could be, the `sub` of a user or a workload"
        )));
    }
    Ok(())
}
