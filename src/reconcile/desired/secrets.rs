//! From the secrets that files name to the credentials that are stored.

use secrecy::ExposeSecret;

use crate::{
    config::{Diagnostics, InputFiles, Secret, SecretError, SecretValue, SourceLocation},
    crypto::{CryptoError, Purpose, Vault},
    model::{Client, Credential, CredentialKind, CredentialRole, random},
    policy::Violation,
};

pub(in crate::reconcile) struct SecretResolver<'a> {
    pub vault: &'a Vault,
    /// `None` looks nothing up.
    pub inputs: Option<&'a mut InputFiles>,
    pub diagnostics: &'a mut Diagnostics,
}

impl SecretResolver<'_> {
    fn look_up(&mut self, secret: &Secret, place: &SourceLocation) -> Result<SecretValue, SecretError> {
        self.inputs
            .as_mut()
            .map_or_else(|| Ok(secret.value_without_lookup(place)), |inputs| secret.resolve(inputs))
    }

    /// `owner` is the client that they authenticate, if they do.
    pub fn resolve<'s>(
        &mut self,
        field: &'static str,
        secrets: impl Iterator<Item = (&'s Secret, SourceLocation)>,
        owner: Option<&Client>,
    ) -> Result<Vec<Credential>, CryptoError> {
        let mut credentials = Vec::new();
        for (secret, place) in secrets {
            let finding = match self.look_up(secret, &place) {
                Ok(resolved) => {
                    let own = match owner.filter(|client| client.signs_with_secret()) {
                        Some(client) => self.signing_secret(client, resolved, &place)?,
                        None => to_credential(self.vault, resolved)?,
                    };
                    credentials.push(Credential {
                        expires: secret.expires,
                        version: secret.version,
                        source: Some(secret.describe_source(&place)),
                        ..own
                    });
                    continue;
                }
                Err(missing) if secret.can_be_skipped(&missing) => {
                    let message = format!("{}; without any secret its owner is disabled", missing.message);
                    Violation::warning(field, message, missing.remedy)
                }
                Err(missing) => Violation::error(field, missing.message, missing.remedy),
            };
            self.diagnostics.push(place.diagnostic(finding));
        }
        // Of one secret that is listed twice, the longer life counts.
        credentials
            .sort_by_key(|credential| std::cmp::Reverse((credential.expires.is_none(), credential.expires)));
        Ok(credentials)
    }

    /// It is sealed, since checking a signature takes the secret itself.
    fn signing_secret(
        &mut self,
        client: &Client,
        resolved: SecretValue,
        place: &SourceLocation,
    ) -> Result<Credential, CryptoError> {
        match resolved {
            SecretValue::Generate => Ok(Credential {
                kind: CredentialKind::Generated,
                ..self.vault.seal_credential(CredentialRole::Secret, &client.generate_secret())?
            }),
            SecretValue::Text(text) => {
                if let Some(weakness) =
                    client.check_signing_secret(text.expose_secret()).filter(|_| self.inputs.is_some())
                {
                    let remedy = "make one with `openssl rand -hex 32`";
                    self.diagnostics.push(place.diagnostic(Violation::error("secret", weakness, remedy)));
                }
                self.vault.seal_credential(CredentialRole::Secret, text.expose_secret())
            }
            hashed => to_credential(self.vault, hashed),
        }
    }

    /// For a secret that Grantry must send to somebody.
    pub fn resolve_sealed(
        &mut self,
        secret: &Secret,
        place: &SourceLocation,
    ) -> Result<Option<Credential>, CryptoError> {
        let Some(resolved) = self
            .look_up(secret, place)
            .map_err(|missing| {
                self.diagnostics.push(place.diagnostic(Violation::error(
                    "secret",
                    missing.message,
                    missing.remedy,
                )));
            })
            .ok()
        else {
            return Ok(None);
        };
        let SecretValue::Text(text) = &resolved else { return Ok(None) };
        let sealed = Some(self.vault.seal(Purpose::Credential, text.expose_secret().as_bytes())?);
        Ok(Some(Credential {
            sealed,
            source: Some(secret.describe_source(place)),
            ..to_credential(self.vault, resolved)?
        }))
    }
}

pub(in crate::reconcile) fn to_credential(
    vault: &Vault,
    resolved: SecretValue,
) -> Result<Credential, CryptoError> {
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
        // Only a candidate: the plan keeps a secret that was generated before.
        SecretValue::Generate => {
            let secret = random::secret();
            let sealed = vault.seal(Purpose::Credential, secret.as_bytes())?;
            (CredentialKind::Generated, vault.fingerprint(secret.as_bytes()), Some(sealed))
        }
    };
    Ok(Credential::new(CredentialRole::Secret, kind, fingerprint, sealed))
}
