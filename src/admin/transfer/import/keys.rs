//! Imports the signing keys and the key for pairwise subjects.

use super::Importer;
use crate::{
    admin::{AdminError, AdminResult, transfer::document as doc},
    crypto::{Purpose, SigningKey},
};

impl Importer<'_> {
    /// Imports keys so that the tokens they signed can be verified. An imported key never signs here.
    pub(super) async fn import_signing_keys(&mut self, trust_keys: bool) -> AdminResult<()> {
        const SECTION: &str = "signing_keys";
        for key in self.spool.take(SECTION)? {
            let doc::ExportedKey { algorithm, sealed, public, created_at, revoked_at } = key?;
            let name = public["kid"].as_str().unwrap_or_default().to_owned();
            let key = match (self.source_vault.as_ref().zip(sealed), trust_keys) {
                // A revoked key needs no trust. It is stored so that a later import cannot bring it back.
                _ if revoked_at.is_some() => SigningKey::verification_only(algorithm, public, created_at),
                (Some((vault, sealed)), _) => vault.open(Purpose::SigningKey, &sealed).and_then(|private| {
                    SigningKey::seal(
                        algorithm,
                        &private,
                        &self.engine.services.vault,
                        created_at.min(self.now),
                    )
                }),
                (None, true) => SigningKey::verification_only(algorithm, public, created_at),
                (None, false) => {
                    self.report.skip(
                        SECTION,
                        &name,
                        "it is under another master key; `grantry import --trust-keys` takes its public half",
                    );
                    continue;
                }
            };
            let mut key = key.map_err(|_| {
                AdminError::Invalid(format!("the signing key {name:?} in the document is damaged"))
            })?;
            key.schedule.signs_until = Some(self.now);
            key.schedule.revoked_at = revoked_at;
            let kid = key.kid.clone();
            if self.store.add_signing_key(key).await? {
                self.report.count_imported(SECTION, 1)
            } else if revoked_at.is_some() && self.store.revoke_retired_key(&kid).await? {
                self.report.alter(SECTION, &name, "it is revoked in the export, so it was revoked here too")
            } else if revoked_at.is_some()
                && self.engine.keys.published().any(|published| published.kid == kid)
            {
                self.report.skip(
                    SECTION,
                    &name,
                    "it is revoked in the export, but signs here; see `grantry keys revoke`",
                )
            } else {
                self.report.skip(SECTION, &name, "it is here already, or has expired here")
            }
        }
        Ok(())
    }

    /// Imports the key unless this database already has one.
    pub(super) async fn import_pairwise_key(&mut self, exported: Option<String>) -> AdminResult<()> {
        const SECTION: &str = "pairwise_key";
        let Some(exported) = exported else { return Ok(()) };
        let vault = &self.engine.services.vault;
        let exported = self.unseal(Purpose::PairwiseKey, exported)?;
        let stored =
            self.store.add_pairwise_key(vault.seal(Purpose::PairwiseKey, exported.as_bytes())?).await?;
        if vault.open_text(Purpose::PairwiseKey, &stored)? == exported {
            self.report.count_imported(SECTION, 1);
        } else {
            self.report.skip(
                SECTION,
                "",
                "this database has its own, so pairwise clients will see other subjects at the next login",
            );
        }
        Ok(())
    }
}
