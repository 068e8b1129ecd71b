//! The items of `clients`: a `Client`, and the sources of its secrets.

use std::{collections::HashSet, path::Path, sync::Arc};

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Adoption, Located};
use crate::{
    config::{
        Diagnostic, Secret, SourceLocation,
        syntax::{Node, SyntaxError, decode_allowing_keys, decode_known_keys},
    },
    model::{Client, CredentialRole},
    policy::Violation,
};

/// An OAuth client: an application that requests tokens.
#[derive(Clone, JsonSchema)]
pub struct ClientEntry {
    #[schemars(flatten)]
    pub client: Arc<Client>,
    #[schemars(flatten)]
    secret_keys: ClientSecretKeys,
}

/// The keys of a client that contain secrets. They are stored as credentials, apart from the `Client`.
#[derive(Clone, Deserialize, JsonSchema)]
struct ClientSecretKeys {
    /// The client secret. It is required unless the client has `secrets`, or its `token_endpoint_auth_method` is `none` or `private_key_jwt`.
    secret: Option<Secret>,
    /// Several client secrets that are all valid at once, for rotation. Use it in place of `secret`.
    secrets: Option<Vec<Secret>>,
    /// An API key that identifies the client at the gateway check, where callers send it in the `clientid` header. It cannot be given as a `hash`.
    api_key: Option<Secret>,
}

impl ClientEntry {
    pub(in crate::config) fn decode(location: &SourceLocation) -> Result<Self, SyntaxError> {
        let mut entry = Self::decode_keys(&location.node, &["adopt"])?;
        // This only checks that `adopt` is a boolean. `SourceLocation::has_adopt_flag` reads its value.
        decode_known_keys::<Adoption>(&location.node)?;

        let ClientSecretKeys { secret, secrets, api_key } = &mut entry.secret_keys;
        for secret in secret.iter_mut().chain(secrets.iter_mut().flatten()).chain(api_key) {
            secret.resolve_and_confine_path(&location.file);
        }
        Ok(entry)
    }

    /// Decodes a mapping that may also have `other_keys`.
    pub(in crate::config) fn decode_keys(node: &Node, other_keys: &[&str]) -> Result<Self, SyntaxError> {
        let client = decode_allowing_keys(node, &[&["secret", "secrets", "api_key"], other_keys].concat())?;
        Ok(Self { client: Arc::new(client), secret_keys: decode_known_keys(node)? })
    }

    fn client_secrets(&self) -> impl Iterator<Item = &Secret> {
        self.secret_keys.secret.iter().chain(self.secret_keys.secrets.iter().flatten())
    }

    /// Each client secret and the API key, with its path in the item, as in `secrets[1]`.
    pub(in crate::config) fn secrets_by_field(&self) -> Vec<(String, CredentialRole, &Secret)> {
        let ClientSecretKeys { secret, secrets, api_key } = &self.secret_keys;
        let mut all = Vec::new();
        all.extend(secret.iter().map(|secret| ("secret".into(), CredentialRole::Secret, secret)));
        for (index, secret) in secrets.iter().flatten().enumerate() {
            all.push((format!("secrets[{index}]"), CredentialRole::Secret, secret));
        }
        all.extend(api_key.iter().map(|key| ("api_key".into(), CredentialRole::ApiKey, key)));
        all
    }

    /// Each client secret, with the location to report it at. `location` is that of the client.
    fn located_secrets<'e>(
        &'e self,
        location: &'e SourceLocation,
    ) -> impl Iterator<Item = (&'e Secret, SourceLocation)> {
        let ClientSecretKeys { secret, secrets, .. } = &self.secret_keys;
        let single = secret.iter().map(|secret| (secret, location.clone()));
        let listed = secrets.iter().flatten().enumerate();
        single.chain(listed.map(|(index, secret)| (secret, location.list_item("secrets", index))))
    }

    /// Reports each secret, and the API key, whose source a delegated folder may not use.
    pub(in crate::config) fn check_secrets_stay_in_delegation(
        &self,
        location: &SourceLocation,
    ) -> Vec<Diagnostic> {
        let mut errors = Vec::new();
        for (secret, location) in self.located_secrets(location) {
            if let Some(violation) = secret.check_allowed_for_team("secret", &location.file) {
                errors.push(location.diagnostic(violation));
            }
        }
        if let Some(api_key) = &self.secret_keys.api_key
            && let Some(violation) = api_key.check_allowed_for_team("api_key", &location.file)
        {
            errors.push(location.diagnostic(violation));
        }
        errors
    }

    /// Whether a secret or the API key has `expires`.
    pub(in crate::config) fn has_secret_with_expiry(&self) -> bool {
        self.client_secrets().chain(&self.secret_keys.api_key).any(|secret| secret.expires.is_some())
    }

    /// How many items of `secrets` are given as `{hash: ...}`.
    pub(in crate::config) fn slow_hash_count(&self) -> usize {
        self.secret_keys.secrets.iter().flatten().filter(|secret| secret.is_slow_hash()).count()
    }

    /// The files that the secrets and the API key are read from.
    pub(in crate::config) fn secret_files(&self) -> impl Iterator<Item = &Path> {
        let ClientSecretKeys { secret, secrets, api_key } = &self.secret_keys;
        secret.iter().chain(secrets.iter().flatten()).chain(api_key).filter_map(Secret::path)
    }

    pub(in crate::config) fn secrets_mut(&mut self) -> impl Iterator<Item = &mut Secret> {
        let ClientSecretKeys { secret, secrets, .. } = &mut self.secret_keys;
        secret.iter_mut().chain(secrets.iter_mut().flatten())
    }

    pub(in crate::config) fn api_key_mut(&mut self) -> Option<&mut Secret> {
        self.secret_keys.api_key.as_mut()
    }

    /// Checks that the secrets fit the way the client authenticates.
    pub(in crate::config) fn check_secrets_fit_client(&self) -> Option<Violation> {
        let (cause, remedy) = self.secrets_mismatch()?;
        let field = if self.secret_keys.secrets.is_some() { "secrets" } else { "secret" };
        Some(Violation::error(field, format!("client {:?} {cause}", self.client.client_id), remedy))
    }

    /// What is wrong with the client's set of secrets, as words that follow its name, and the remedy.
    fn secrets_mismatch(&self) -> Option<(&'static str, &'static str)> {
        let ClientEntry { client, secret_keys } = self;
        let has_secret = self.client_secrets().next().is_some();

        if secret_keys.secret.is_some() && secret_keys.secrets.is_some() {
            Some(("has both `secret` and `secrets`", "list them all under `secrets`"))
        } else if client.is_public() && has_secret {
            Some((
                "is public, but has a secret",
                "remove the secret, or remove `token_endpoint_auth_method: none`",
            ))
        } else if !client.needs_secret() && has_secret {
            Some(("authenticates with private_key_jwt, but has a secret", "remove the secret"))
        } else if client.signs_with_secret() && self.client_secrets().any(|secret| secret.is_hashed()) {
            Some((
                "signs with its secret, so Grantry needs the secret itself and not a hash",
                "use {env: NAME} or {file: path}",
            ))
        } else if client.needs_secret() && !has_secret {
            Some((
                "has no secret",
                "add `secret: {generate: true}`; or `token_endpoint_auth_method: none` for a public client",
            ))
        } else if self.has_duplicate_generated_version() {
            Some((
                "has more than one generated secret with the same version",
                "give each its own version, as in {generate: true, version: 2}",
            ))
        } else {
            None
        }
    }

    fn has_duplicate_generated_version(&self) -> bool {
        let mut versions = HashSet::new();
        self.client_secrets().any(|secret| secret.is_generated() && !versions.insert(secret.version))
    }
}

impl Located<ClientEntry> {
    /// Each client secret, with the location at which to report a violation of the field `secret`.
    pub fn secrets(&self) -> impl Iterator<Item = (&Secret, SourceLocation)> {
        self.value.located_secrets(&self.location)
    }

    pub fn api_key(&self) -> Option<&Secret> {
        self.value.secret_keys.api_key.as_ref()
    }

    pub(in crate::config) fn check_api_key(&self) -> Option<Violation> {
        let api_key = self.api_key()?;
        if api_key.is_slow_hash() {
            let message = "`api_key` cannot be a slow hash, because the client is looked up by its key";
            return Some(Violation::error("api_key", message, "use {sha256: hex}"));
        }
        api_key.check_inline("api_key")
    }

    /// Checks that the secrets fit the way the client authenticates, and then checks each secret.
    pub(in crate::config) fn check_secrets(&self) -> Vec<Diagnostic> {
        let mismatch = self.value.check_secrets_fit_client();
        let mut diagnostics = Vec::from_iter(mismatch.map(|violation| self.location.diagnostic(violation)));
        for (secret, location) in self.secrets() {
            diagnostics.extend(secret.check_inline("secret").map(|violation| location.diagnostic(violation)));
        }
        diagnostics
    }
}
