//! From the secrets that files name to the credentials that are stored.

use secrecy::ExposeSecret;

use crate::{
    config::{Diagnostics, Inputs, Place, Resolved, Secret, Unresolved},
    keys::{KeyError, Purpose, Vault},
    model::{Client, Credential, CredentialKind, CredentialRole, random},
    policy::Finding,
};

pub(super) struct Secrets<'a> {
    pub vault: &'a Vault,
    /// `None` looks nothing up.
    pub inputs: Option<&'a mut Inputs>,
    pub diagnostics: &'a mut Diagnostics,
}

impl Secrets<'_> {
    fn look_up(&mut self, secret: &Secret, place: &Place) -> Result<Resolved, Unresolved> {
        self.inputs.as_mut().map_or_else(|| Ok(secret.as_written(place)), |inputs| secret.resolve(inputs))
    }

    /// `owner` is the client that they authenticate, if they do.
    pub fn resolve<'s>(
        &mut self,
        field: &'static str,
        secrets: impl Iterator<Item = (&'s Secret, Place)>,
        owner: Option<&Client>,
    ) -> Result<Vec<Credential>, KeyError> {
        let mut credentials = Vec::new();
        for (secret, place) in secrets {
            let finding = match self.look_up(secret, &place) {
                Ok(resolved) => {
                    let own = match owner.filter(|client| client.signs_with_secret()) {
                        Some(client) => self.signing_secret(client, resolved, &place)?,
                        None => credential(self.vault, resolved)?,
                    };
                    credentials.push(Credential {
                        expires: secret.expires,
                        version: secret.version,
                        source: Some(secret.origin(&place)),
                        ..own
                    });
                    continue;
                }
                Err(missing) if secret.may_lack(&missing) => {
                    let message = format!("{}; without any secret its owner is disabled", missing.message);
                    Finding::warning(field, message, missing.remedy)
                }
                Err(missing) => Finding::error(field, missing.message, missing.remedy),
            };
            self.diagnostics.push(place.report(finding));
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
        resolved: Resolved,
        place: &Place,
    ) -> Result<Credential, KeyError> {
        match resolved {
            Resolved::Generate => Ok(Credential {
                kind: CredentialKind::Generated,
                ..self.vault.keep(CredentialRole::Secret, &client.draw_secret())?
            }),
            Resolved::Text(text) => {
                if let Some(weakness) =
                    client.weakness_of(text.expose_secret()).filter(|_| self.inputs.is_some())
                {
                    let remedy = "make one with `openssl rand -hex 32`";
                    self.diagnostics.push(place.report(Finding::error("secret", weakness, remedy)));
                }
                self.vault.keep(CredentialRole::Secret, text.expose_secret())
            }
            hashed => credential(self.vault, hashed),
        }
    }

    /// For a secret that Grantry must send to somebody.
    pub fn keep(&mut self, secret: &Secret, place: &Place) -> Result<Option<Credential>, KeyError> {
        let Some(resolved) = self
            .look_up(secret, place)
            .map_err(|missing| {
                self.diagnostics.push(place.report(Finding::error(
                    "secret",
                    missing.message,
                    missing.remedy,
                )));
            })
            .ok()
        else {
            return Ok(None);
        };
        let Resolved::Text(text) = &resolved else { return Ok(None) };
        let sealed = Some(self.vault.seal(Purpose::Credential, text.expose_secret().as_bytes())?);
        Ok(Some(Credential {
            sealed,
            source: Some(secret.origin(place)),
            ..credential(self.vault, resolved)?
        }))
    }
}

pub(super) fn credential(vault: &Vault, resolved: Resolved) -> Result<Credential, KeyError> {
    let (kind, fingerprint, sealed) = match resolved {
        Resolved::Text(text) => {
            (CredentialKind::Digest, vault.fingerprint(text.expose_secret().as_bytes()), None)
        }
        Resolved::Sha256(digest) => {
            (CredentialKind::Digest, vault.digest(Purpose::Credential, &digest), None)
        }
        Resolved::SlowHash(hash) => {
            let hash = hash.expose_secret().as_bytes();
            (
                CredentialKind::SlowHash,
                vault.digest(Purpose::SlowHash, hash),
                Some(vault.seal(Purpose::SlowHash, hash)?),
            )
        }
        // Only a candidate: the plan keeps a secret that was generated before.
        Resolved::Generate => {
            let secret = random::secret();
            let sealed = vault.seal(Purpose::Credential, secret.as_bytes())?;
            (CredentialKind::Generated, vault.fingerprint(secret.as_bytes()), Some(sealed))
        }
    };
    Ok(Credential::new(CredentialRole::Secret, kind, fingerprint, sealed))
}
