//! Managing clients by their display name instead of their `client_id`, for the MediationZone-compatible API. The
//! lengths and token settings here are those that this API documents.

use std::sync::Arc;

use super::{client_of, declare_client, with_scopes};
use crate::{
    admin::{AdminError, AdminResult, RegistryEdit, write},
    model::{
        Client, ObjectKind, Origin, Period, Record, SigningAlgorithm, TokenOverrides, WordSet, grant_type,
        random, token_format,
    },
    oauth::Engine,
    reconcile::LiveEngine,
    telemetry::Actor,
};

const ID_LENGTH: usize = 36;
const SECRET_LENGTH: usize = 50;

/// Whether a lookup by display name may find a self-registered client.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SelfRegistered {
    Include,
    Exclude,
}

/// Finds the one client with this display name. A client without a name is found by its id.
///
/// A self-registered client chose its own name, so that name must gain it nothing. Such a client is found
/// only with `SelfRegistered::Include`, and only if no other client has the name.
pub fn find_by_display_name<'e>(
    engine: &'e Engine,
    name: &str,
    lookup: SelfRegistered,
) -> AdminResult<Option<&'e Arc<Record>>> {
    let all = engine.registry.records.clients_by_display_name(name);
    let (self_registered, managed): (Vec<_>, Vec<_>) =
        all.into_iter().partition(|record| record.declared.origin == Origin::Registration);
    let candidates =
        if managed.is_empty() && lookup == SelfRegistered::Include { self_registered } else { managed };
    match candidates[..] {
        [] => Ok(None),
        [only] => Ok(Some(only)),
        ref several => Err(AdminError::Conflict(format!(
            "{} clients share the name {name:?}; rename all but one",
            several.len()
        ))),
    }
}

/// What [`edit_by_name`] does to the client.
pub enum NamedClientAction<'a> {
    /// Creates a client with these scopes. Fails if the name is taken.
    Create(&'a WordSet),
    /// Replaces the client's scopes, or creates the client if it does not exist.
    SetScopes(&'a WordSet),
    /// Gives the client a new id and secret, and revokes its tokens.
    ReplaceIdAndSecret,
}

/// Applies `action` to the client called `name`. Returns the client, and whether its id and secret are new.
pub async fn edit_by_name(
    live: &LiveEngine,
    by: &Actor,
    name: &str,
    action: NamedClientAction<'_>,
) -> AdminResult<(Arc<Record>, bool)> {
    let new_id = random::secret_of_length(ID_LENGTH);
    let secret = random::secret_of_length(SECRET_LENGTH);
    let mut id = String::new();
    let engine = write(live, by, |engine| {
        let vault = &engine.services.vault;
        if let NamedClientAction::Create(scopes) | NamedClientAction::SetScopes(scopes) = action
            && let Some(unknown) = scopes.iter().find(|scope| engine.registry.scope(scope).is_none())
        {
            return Err(AdminError::Invalid(format!("the scope {unknown:?} is not provisioned")));
        }

        let old = find_by_display_name(engine, name, SelfRegistered::Exclude)?
            .and_then(|record| Some((record, client_of(record)?.clone())));
        id = match &old {
            Some((_, client)) if !matches!(action, NamedClientAction::ReplaceIdAndSecret) => {
                client.client_id.clone()
            }
            _ => new_id.clone(),
        };
        let edit = match (&action, old) {
            (NamedClientAction::Create(_), Some(_)) => {
                return Err(AdminError::Conflict(format!("a client named {name:?} exists already")));
            }
            (NamedClientAction::ReplaceIdAndSecret, None) => {
                return Err(AdminError::not_found(ObjectKind::Client));
            }
            (NamedClientAction::Create(scopes) | NamedClientAction::SetScopes(scopes), None) => {
                let declared =
                    declare_client(vault, service_client(&new_id, name, scopes), None, Some(&secret))?;
                RegistryEdit::Create { declared, unused_until: None }
            }
            (NamedClientAction::SetScopes(scopes), Some((old, client))) => {
                let declared =
                    declare_client(vault, with_scopes(client, (*scopes).clone()), Some(old), None)?;
                RegistryEdit::Replace { old: old.clone(), declared, ends_tokens: false }
            }
            (NamedClientAction::ReplaceIdAndSecret, Some((old, client))) => {
                let client =
                    Client { client_id: new_id.clone(), client_name: Some(name.to_owned()), ..client };
                let secret =
                    if client.signs_with_secret() { client.generate_secret() } else { secret.clone() };
                let secret = client.needs_secret().then_some(secret.as_str());
                RegistryEdit::Replace {
                    old: old.clone(),
                    declared: declare_client(vault, client, Some(old), secret)?,
                    ends_tokens: true,
                }
            }
        };
        Ok(vec![edit])
    })
    .await?;
    let record = engine
        .registry
        .records
        .named(ObjectKind::Client, &id)
        .ok_or(AdminError::not_found(ObjectKind::Client))?;
    Ok((record.clone(), id == new_id))
}

/// A new client for the client credentials grant, whose access tokens are RS256 JWTs that last 30 minutes.
fn service_client(id: &str, name: &str, scopes: &WordSet) -> Client {
    Client {
        client_id: id.to_owned(),
        client_name: Some(name.to_owned()),
        grant_types: [grant_type::CLIENT_CREDENTIALS].into_iter().collect(),
        scopes: scopes.clone(),
        tokens: TokenOverrides {
            format: Some(token_format::JWT.into()),
            algorithm: Some(SigningAlgorithm::RS256),
            access_lifetime: Some(Period::from_secs(1800)),
            ..TokenOverrides::default()
        },
        ..Client::default()
    }
}
