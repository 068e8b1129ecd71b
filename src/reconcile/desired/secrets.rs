//! Turns the secrets that the files refer to into the credentials that are stored.

use secrecy::ExposeSecret;

use crate::{
    config::{Diagnostics, InputFiles, Secret, SecretError, SecretValue, SourceLocation},
    crypto::{CryptoError, Purpose, Vault},
    model::{
        Client, Credential, CredentialKind, CredentialRole, Declaration, DeclaredObject, Digest, random,
    },
    policy::Violation,
};

/// Looks up secrets, and adds a diagnostic for each one that is missing or too weak.
pub struct SecretResolver<'a> {
    pub vault: &'a Vault,
    /// Records the files that are read. With `None`, no file or environment variable is read.
    pub inputs: Option<&'a mut InputFiles>,
    pub diagnostics: &'a mut Diagnostics,
}

impl SecretResolver<'_> {
    fn look_up(&mut self, secret: &Secret, location: &SourceLocation) -> Result<SecretValue, SecretError> {
        match &mut self.inputs {
            Some(inputs) => secret.resolve(inputs),
            None => Ok(secret.value_without_lookup(location)),
        }
    }

    fn report_error(&mut self, field: &'static str, error: SecretError, location: &SourceLocation) {
        self.diagnostics.push(location.diagnostic(Violation::error(field, error.message, error.remedy)));
    }

    /// Resolves the secrets of one `field`. `client` is the client that authenticates with them, if they are
    /// client secrets.
    pub fn resolve<'s>(
        &mut self,
        field: &'static str,
        secrets: impl Iterator<Item = (&'s Secret, SourceLocation)>,
        client: Option<&Client>,
    ) -> Result<Vec<Credential>, CryptoError> {
        let mut credentials = Vec::with_capacity(secrets.size_hint().0);
        for (secret, location) in secrets {
            let value = match self.look_up(secret, &location) {
                Ok(value) => value,
                Err(error) if secret.can_be_skipped(&error) => {
                    let message = format!("{}; without any secret its owner is disabled", error.message);
                    self.diagnostics.push(location.diagnostic(Violation::warning(
                        field,
                        message,
                        error.remedy,
                    )));
                    continue;
                }
                Err(error) => {
                    self.report_error(field, error, &location);
                    continue;
                }
            };
            let credential = match client {
                Some(client) if client.signs_with_secret() => {
                    self.signing_credential(client, value, &location)?
                }
                _ => to_credential(self.vault, value)?,
            };
            credentials.push(Credential {
                expires: secret.expires,
                version: secret.version,
                source: Some(secret.describe_source(&location)),
                ..credential
            });
        }
        // The longest-lived comes first, so that it wins if one secret is listed twice.
        credentials
            .sort_by_key(|credential| std::cmp::Reverse((credential.expires.is_none(), credential.expires)));
        Ok(credentials)
    }

    /// Builds the credential of a client that signs JWTs with its secret. The secret is sealed instead of
    /// hashed, because verifying a signature needs the secret itself.
    fn signing_credential(
        &mut self,
        client: &Client,
        resolved: SecretValue,
        location: &SourceLocation,
    ) -> Result<Credential, CryptoError> {
        match resolved {
            SecretValue::Text(text) => {
                // Without `inputs`, the secret was not read, and `text` may be only a placeholder.
                if self.inputs.is_some()
                    && let Some(weakness) = client.short_signing_secret_error(text.expose_secret())
                {
                    let remedy = "make one with `openssl rand -hex 32`";
                    self.diagnostics.push(location.diagnostic(Violation::error("secret", weakness, remedy)));
                }
                self.vault.seal_credential(CredentialRole::Secret, text.expose_secret())
            }
            other => to_credential(self.vault, other),
        }
    }

    /// Resolves a secret that Grantry sends to another server, and seals it.
    pub fn resolve_sealed(
        &mut self,
        secret: &Secret,
        location: &SourceLocation,
    ) -> Result<Option<Credential>, CryptoError> {
        let resolved = match self.look_up(secret, location) {
            Ok(resolved) => resolved,
            Err(error) => {
                self.report_error("secret", error, location);
                return Ok(None);
            }
        };
        let SecretValue::Text(text) = &resolved else { return Ok(None) };
        let sealed = Some(self.vault.seal(Purpose::Credential, text.expose_secret().as_bytes())?);
        Ok(Some(Credential {
            sealed,
            source: Some(secret.describe_source(location)),
            ..to_credential(self.vault, resolved)?
        }))
    }
}

/// Converts a secret's value to its stored form.
pub fn to_credential(vault: &Vault, resolved: SecretValue) -> Result<Credential, CryptoError> {
    let (kind, fingerprint, sealed) = match resolved {
        SecretValue::Text(text) => {
            (CredentialKind::Digest, vault.fingerprint(text.expose_secret().as_bytes()), None)
        }
        SecretValue::Sha256(digest) => {
            (CredentialKind::Digest, vault.digest(Purpose::Credential, &digest), None)
        }
        SecretValue::SlowHash(hash) => {
            let hash = hash.expose_secret().as_bytes();
            (
                CredentialKind::SlowHash,
                vault.digest(Purpose::SlowHash, hash),
                Some(vault.seal(Purpose::SlowHash, hash)?),
            )
        }
        // No secret has this fingerprint. The plan replaces it with that of a secret which was generated earlier, or
        // else `generate_missing_secrets` does.
        SecretValue::Generate => (CredentialKind::Generated, Digest(rand::random()), None),
    };
    Ok(Credential::new(CredentialRole::Secret, kind, fingerprint, sealed))
}

/// Gives each generated secret that has no value yet a new one. This happens only at the commit, because a resolved
/// object may be applied more than once, and must not bring back a value that has leaked in between.
pub fn generate_missing_secrets(object: &mut DeclaredObject, vault: &Vault) -> Result<(), CryptoError> {
    let generated = object.credentials.iter_mut().filter(|secret| secret.kind == CredentialKind::Generated);
    for credential in generated.filter(|credential| credential.sealed.is_none()) {
        let secret = match &object.declaration {
            Declaration::Client(client) if credential.role == CredentialRole::Secret => {
                client.generate_secret()
            }
            _ => random::secret(),
        };
        let Credential { fingerprint, sealed, .. } = vault.seal_credential(credential.role, &secret)?;
        credential.fingerprint = fingerprint;
        credential.sealed = sealed;
    }
    Ok(())
}
