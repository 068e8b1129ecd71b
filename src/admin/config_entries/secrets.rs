//! Converts between a client's stored credentials and the keys `secret`, `secrets` and `api_key`.
//!
//! As in a file, `{generate: true}` stands for the value that Grantry stores for that `version`. An object that is read
//! and written back, or that a file adopts, therefore keeps its secrets without showing them.

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use secrecy::ExposeSecret;
use serde::Serialize;
use serde_json::{Value, json};

use super::EntryError;
use crate::{
    config::{FieldProblem, JsonSecret},
    crypto::Purpose,
    model::{Client, Credential, CredentialRole, Declaration, DeclaredObject, MASK, Origin, Record, random},
    oauth::Engine,
};

/// The most secrets that a client of an API may have at once.
const MAX_SECRETS: usize = 10;

/// A secret that a request generated. No later response under `/api/config` contains it.
#[derive(Serialize, JsonSchema)]
pub struct NewSecret {
    /// Where the request asked for it: `secret`, `secrets[N]` or `api_key`.
    pub field: String,
    pub value: String,
}

/// The credentials to store for `client`, which replaces `old`, and the secrets that were generated for it.
pub(super) fn to_credentials(
    engine: &Engine,
    client: &Client,
    requested: &[JsonSecret],
    old: Option<&Record>,
) -> Result<(Vec<Credential>, Vec<NewSecret>), EntryError> {
    if requested.iter().filter(|sent| sent.role == CredentialRole::Secret).count() > MAX_SECRETS {
        let cause = format!("a client can have at most {MAX_SECRETS} secrets");
        return Err(EntryError::Invalid(FieldProblem::new(
            "secrets",
            &cause,
            "remove those that are not in use",
        )));
    }
    let vault = &engine.services.vault;
    let stored = old.map_or(&[][..], |old| &old.declared.credentials);
    let mut credentials: Vec<Credential> = Vec::new();
    let mut new_secrets = Vec::new();

    for JsonSecret { field, role, secret } in requested {
        let kept =
            stored.iter().find(|credential| credential.role == *role && credential.version == secret.version);
        let credential = match (secret.plain_text(), kept) {
            (Some(text), _) => {
                let sealed = vault.seal_credential(*role, text.expose_secret())?;
                Credential { version: version_for_text(&sealed, requested, &credentials, stored), ..sealed }
            }
            (None, Some(kept)) => kept.clone(),
            (None, None) => {
                let value =
                    if *role == CredentialRole::Secret { client.generate_secret() } else { random::secret() };
                let credential =
                    Credential { version: secret.version, ..vault.seal_credential(*role, &value)? };
                new_secrets.push(NewSecret { field: field.clone(), value });
                credential
            }
        };
        check_credential(engine, client, &credential, old, field)?;
        credentials.push(Credential { expires: secret.expires, ..credential });
    }

    // The newest comes first, because the vendors' APIs show the first secret that has not expired.
    credentials.sort_by_key(|credential| (credential.role, std::cmp::Reverse(credential.version)));
    credentials
        .extend(stored.iter().filter(|credential| credential.role == CredentialRole::Registration).cloned());
    Ok((credentials, new_secrets))
}

/// The version under which a secret in plain text is stored. One that is stored already keeps its version. A new one
/// comes after all others of the request, so that the highest version is always the newest secret.
fn version_for_text(
    secret: &Credential,
    requested: &[JsonSecret],
    assigned: &[Credential],
    stored: &[Credential],
) -> Option<u32> {
    let generated = requested.iter().filter(|sent| sent.role == secret.role && sent.secret.is_generated());
    let mut taken: Vec<_> = generated.map(|sent| sent.secret.version).collect();
    taken.extend(assigned.iter().filter(|other| other.role == secret.role).map(|other| other.version));

    let stored: Vec<_> = stored.iter().filter(|other| other.role == secret.role).collect();
    let same = stored.iter().find(|other| other.fingerprint == secret.fingerprint);
    if let Some(same) = same.filter(|same| !taken.contains(&same.version)) {
        return same.version;
    }
    // A client's only secret is its first version, which is stored as `None`.
    if requested.iter().filter(|sent| sent.role == secret.role).count() == 1 {
        return None;
    }
    taken.extend(stored.iter().map(|other| other.version));
    let highest = taken.into_iter().max()?;
    Some(highest.unwrap_or(1).saturating_add(1))
}

fn check_credential(
    engine: &Engine,
    client: &Client,
    credential: &Credential,
    old: Option<&Record>,
    field: &str,
) -> Result<(), EntryError> {
    let invalid =
        |cause: &str, remedy: &str| Err(EntryError::Invalid(FieldProblem::new(field, cause, remedy)));
    if credential.role == CredentialRole::ApiKey {
        return match engine.registry.client_by_api_key(credential.fingerprint) {
            Some(owner) if old.is_none_or(|old| old.id != owner.binding.id) => {
                invalid("another client has the same API key", "give each client its own API key")
            }
            _ => Ok(()),
        };
    }
    let Some(sealed) = &credential.sealed else { return Ok(()) };
    // Of an imported secret, only the digest may be known. Nothing can be signed with that.
    let value =
        engine.services.vault.open_unless_digest_only(Purpose::Credential, sealed)?.unwrap_or_default();
    match client.short_signing_secret_error(&value) {
        Some(weakness) => invalid(&weakness, "replace it with a new, generated one"),
        None => Ok(()),
    }
}

/// The keys that declare the secrets of a client or the password of a user, with their values. No value contains a
/// secret or a hash of one.
pub fn as_config_keys(declared: &DeclaredObject) -> Vec<(&'static str, Value)> {
    let described = |role| {
        let mut current: Vec<_> =
            declared.credentials_for(role).filter(|credential| credential.replaced_at.is_none()).collect();
        current.sort_by_key(|credential| credential.version);
        current.into_iter().map(|credential| describe(credential, &declared.origin)).collect::<Vec<_>>()
    };

    let mut keys = Vec::new();
    let single_key = if matches!(declared.declaration, Declaration::User(_)) { "password" } else { "secret" };
    match described(CredentialRole::Secret).as_slice() {
        [] => {}
        [only] => keys.push((single_key, only.clone())),
        several => keys.push(("secrets", json!(several))),
    }
    keys.extend(described(CredentialRole::ApiKey).pop().map(|key| ("api_key", key)));
    keys
}

/// Writes a credential as a config file does. If the file has the secret itself or a hash of it, a mask takes its place.
/// The mask is not a valid hash, so a copy of it is refused and cannot become the secret.
fn describe(credential: &Credential, origin: &Origin) -> Value {
    let source = credential.source.as_deref().unwrap_or_default();
    let mut secret = match origin {
        Origin::File { path, .. } => {
            if let Some(name) = source.strip_prefix("env ") {
                json!({"env": name})
            } else if let Some(file) = source.strip_prefix("file ") {
                json!({"file": seen_from(Path::new(path), Path::new(file))})
            } else if source.starts_with("generate") {
                json!({"generate": true})
            } else if source == "sha256" {
                json!({"sha256": MASK})
            } else {
                json!({"hash": MASK})
            }
        }
        _ => json!({"generate": true}),
    };
    if let Some(version) = credential.version {
        secret["version"] = json!(version);
    }
    if let Some(expires) = credential.expires {
        secret["expires"] = json!(expires.to_string());
    }
    secret
}

/// The path by which `config_file` refers to `target`. Both are relative to the same folder, unless `target` is absolute.
fn seen_from(config_file: &Path, target: &Path) -> PathBuf {
    let mut upwards = PathBuf::new();
    for folder in config_file.ancestors().skip(1) {
        if let Ok(rest) = target.strip_prefix(folder) {
            return upwards.join(rest);
        }
        upwards.push("..");
    }
    target.to_owned()
}
