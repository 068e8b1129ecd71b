//! Clients that the APIs own. Their secrets are sealed, since the APIs must show them.

pub mod disclosure;
pub mod metadata_documents;
pub mod registration;

use std::sync::Arc;

use super::{AdminError, RegistryEdit, Result, write};
use crate::{
    crypto::{CryptoError, Purpose, Vault},
    model::{
        Client, CredentialRole, Declaration, DeclaredObject, ObjectKind, Origin, Period, Record,
        SigningAlgorithm, TokenOverrides, WordSet, grant_type, random,
    },
    oauth::Engine,
    reconcile::LiveEngine,
    telemetry::Actor,
};

pub fn client_of(record: &Record) -> Option<&Client> {
    match &record.declared.declaration {
        Declaration::Client(client) => Some(client),
        _ => None,
    }
}

/// Never that of a client in a file. A reply gets it through a `Disclosure`.
pub fn stored_secret(
    vault: &Vault,
    record: &Record,
    role: CredentialRole,
) -> Result<Option<String>, CryptoError> {
    if record.declared.origin.is_file() {
        return Ok(None);
    }
    match record.declared.credentials_for(role).find_map(|credential| credential.sealed.as_deref()) {
        Some(sealed) => vault.open_value(Purpose::Credential, sealed),
        None => Ok(None),
    }
}

/// `client` in the place of `old`. Without a new `secret` it keeps the one that it has.
pub fn declare_client(
    vault: &Vault,
    client: Client,
    old: Option<&Record>,
    secret: Option<&str>,
) -> Result<DeclaredObject> {
    let old_secret = old.map(|old| stored_secret(vault, old, CredentialRole::Secret)).transpose()?.flatten();
    let (has_none, secret) =
        (!client.needs_secret(), secret.filter(|secret| Some(*secret) != old_secret.as_deref()));
    if let Some(method) = client.token_endpoint_auth_method.filter(|_| has_none && secret.is_some()) {
        return Err(AdminError::Invalid(format!(
            "a client whose authentication method is {method} cannot have a secret"
        )));
    }
    if let Some(weakness) =
        secret.or(old_secret.as_deref()).and_then(|secret| client.check_signing_secret(secret))
    {
        return Err(AdminError::Invalid(weakness));
    }
    let declaration = Declaration::Client(Arc::new(client));
    let mut declared = match old {
        Some(old) => DeclaredObject { declaration, ..old.declared.clone() },
        None => DeclaredObject::new(declaration, Vec::new(), Origin::Api),
    };
    if has_none || secret.is_some() {
        declared.credentials.retain(|credential| credential.role != CredentialRole::Secret);
    }
    declared
        .credentials
        .extend(secret.map(|secret| vault.seal_credential(CredentialRole::Secret, secret)).transpose()?);
    Ok(declared)
}

/// By its name for people, which for a client without one is its id. A client that registered itself chose
/// its own name, so it never hides another, and counts only `with_strangers`: a name must not earn it anything.
pub fn find_by_display_name<'e>(
    engine: &'e Engine,
    name: &str,
    with_strangers: bool,
) -> Result<Option<&'e Arc<Record>>> {
    let all = engine.registry.records.clients_by_display_name(name);
    let (strangers, own): (Vec<_>, Vec<_>) =
        all.into_iter().partition(|record| record.declared.origin == Origin::Registration);
    match if own.is_empty() && with_strangers { strangers } else { own }[..] {
        [] => Ok(None),
        [only] => Ok(Some(only)),
        ref several => Err(AdminError::Conflict(format!(
            "{} clients share the name {name:?}; rename all but one",
            several.len()
        ))),
    }
}

/// What the management API does to the client of a name.
pub enum NamedClientAction<'a> {
    Create(&'a WordSet),
    SetScopes(&'a WordSet),
    /// A new id and secret, which ends its tokens.
    Rekey,
}

/// Also says whether the secret is new.
pub async fn edit_by_name(
    live: &LiveEngine,
    by: &Actor,
    name: &str,
    action: NamedClientAction<'_>,
) -> Result<(Arc<Record>, bool)> {
    const ID_LENGTH: usize = 36;
    const SECRET_LENGTH: usize = 50;
    let (new_id, secret, mut id) = (random::text(ID_LENGTH), random::text(SECRET_LENGTH), String::new());
    let engine = write(live, by, |engine| {
        let vault = &engine.services.vault;
        if let NamedClientAction::Create(scopes) | NamedClientAction::SetScopes(scopes) = action
            && let Some(unknown) = scopes.iter().find(|scope| engine.registry.scope(scope).is_none())
        {
            return Err(AdminError::Invalid(format!("the scope {unknown:?} is not provisioned")));
        }
        let old = find_by_display_name(engine, name, false)?
            .and_then(|record| Some((record, client_of(record)?.clone())));
        id = old
            .as_ref()
            .filter(|_| !matches!(action, NamedClientAction::Rekey))
            .map_or(&new_id, |(_, client)| &client.client_id)
            .clone();
        Ok(vec![match (&action, old) {
            (NamedClientAction::Create(_), Some(_)) => {
                return Err(AdminError::Conflict(format!("a client named {name:?} exists already")));
            }
            (NamedClientAction::Rekey, None) => return Err(AdminError::not_found(ObjectKind::Client)),
            (NamedClientAction::Create(scopes) | NamedClientAction::SetScopes(scopes), None) => {
                RegistryEdit::Create {
                    declared: declare_client(
                        vault,
                        service_client(&new_id, name, scopes),
                        None,
                        Some(&secret),
                    )?,
                    unused_until: None,
                }
            }
            (NamedClientAction::SetScopes(scopes), Some((old, client))) => {
                let declared =
                    declare_client(vault, with_scopes(client, (*scopes).clone()), Some(old), None)?;
                RegistryEdit::Replace { old: old.clone(), declared, ends_tokens: false }
            }
            (NamedClientAction::Rekey, Some((old, client))) => {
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
        }])
    })
    .await?;
    let record = engine
        .registry
        .records
        .named(ObjectKind::Client, &id)
        .ok_or(AdminError::not_found(ObjectKind::Client))?;
    Ok((record.clone(), id == new_id))
}

/// Its default scopes follow, since they must stay within the ceiling.
pub(super) fn with_scopes(client: Client, scopes: WordSet) -> Client {
    let default_scopes =
        client.default_scopes.as_ref().map(|defaults| defaults.intersection(&scopes).collect());
    Client { scopes, default_scopes, ..client }
}

fn service_client(id: &str, name: &str, scopes: &WordSet) -> Client {
    Client {
        client_id: id.to_owned(),
        client_name: Some(name.to_owned()),
        grant_types: [grant_type::CLIENT_CREDENTIALS].into_iter().collect(),
        scopes: scopes.clone(),
        tokens: TokenOverrides {
            format: Some(crate::model::token_format::JWT.into()),
            algorithm: Some(SigningAlgorithm::RS256),
            access_lifetime: Some(Period::from_secs(1800)),
            ..TokenOverrides::default()
        },
        ..Client::default()
    }
}
