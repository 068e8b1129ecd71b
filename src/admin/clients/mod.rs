//! Clients that the APIs own. Their secrets are sealed instead of hashed, because the APIs must show them.
//!
//! `registration` and `metadata_documents` create self-registered clients from the client `metadata` that
//! they send. `by_name` edits clients by display name, and `disclosure` audits each secret that is shown.

mod by_name;
pub mod disclosure;
mod metadata;
pub mod metadata_documents;
pub mod registration;

use std::sync::Arc;

pub use by_name::{NamedClientAction, SelfRegistered, edit_by_name, find_by_display_name};

use super::{AdminError, AdminResult};
use crate::{
    crypto::{CryptoError, Purpose, Vault},
    model::{Client, CredentialRole, Declaration, DeclaredObject, Origin, Record, Timestamp, WordSet},
};

/// Returns the record's declaration if it is a client.
pub fn client_of(record: &Record) -> Option<&Client> {
    match &record.declared.declaration {
        Declaration::Client(client) => Some(client),
        _ => None,
    }
}

/// Unseals a client's secrets, newest first. It never returns those of a client in a file. To put a secret in a
/// response, use a [`disclosure::Disclosure`].
pub fn unseal_api_client_secrets(vault: &Vault, record: &Record) -> Result<Vec<UnsealedSecret>, CryptoError> {
    let mut secrets = Vec::new();
    if record.declared.origin.is_file() {
        return Ok(secrets);
    }
    for credential in record.declared.credentials_for(CredentialRole::Secret) {
        let Some(sealed) = &credential.sealed else { continue };
        let value = vault.open_unless_digest_only(Purpose::Credential, sealed)?;
        secrets.extend(value.map(|value| UnsealedSecret { value, expires: credential.expires }));
    }
    Ok(secrets)
}

/// A client secret in plain text.
pub struct UnsealedSecret {
    pub value: String,
    pub expires: Option<Timestamp>,
}

/// Builds the stored form of `client`, which replaces `old` if that is given. A `secret` that the client does not have
/// yet replaces all its secrets. Otherwise it keeps them.
pub fn declare_client(
    vault: &Vault,
    client: Client,
    old: Option<&Record>,
    secret: Option<&str>,
) -> AdminResult<DeclaredObject> {
    let old_secrets = old.map(|old| unseal_api_client_secrets(vault, old)).transpose()?.unwrap_or_default();
    let new_secret = secret.filter(|secret| old_secrets.iter().all(|old| old.value != *secret));
    let needs_secret = client.needs_secret();
    if !needs_secret
        && new_secret.is_some()
        && let Some(method) = client.token_endpoint_auth_method
    {
        return Err(AdminError::Invalid(format!(
            "a client whose authentication method is {method} cannot have a secret"
        )));
    }
    let secrets_afterwards = match new_secret {
        Some(secret) => vec![secret],
        None => old_secrets.iter().map(|old| old.value.as_str()).collect(),
    };
    if let Some(weakness) =
        secrets_afterwards.iter().find_map(|secret| client.short_signing_secret_error(secret))
    {
        return Err(AdminError::Invalid(weakness));
    }

    let declaration = Declaration::Client(Arc::new(client));
    let mut declared = match old {
        Some(old) => DeclaredObject { declaration, ..old.declared.clone() },
        None => DeclaredObject::new(declaration, Vec::new(), Origin::Api),
    };
    if !needs_secret || new_secret.is_some() {
        declared.credentials.retain(|credential| credential.role != CredentialRole::Secret);
    }
    if let Some(secret) = new_secret {
        declared.credentials.push(vault.seal_credential(CredentialRole::Secret, secret)?);
    }
    Ok(declared)
}

/// Sets the client's scopes, and drops the default scopes that are not among them.
pub(super) fn with_scopes(client: Client, scopes: WordSet) -> Client {
    let default_scopes =
        client.default_scopes.as_ref().map(|defaults| defaults.intersection(&scopes).collect());
    Client { scopes, default_scopes, ..client }
}
