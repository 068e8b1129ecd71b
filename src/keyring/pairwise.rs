//! The key from which pairwise subjects are derived (OpenID Connect Core section 8.1).
//!
//! Applications identify their users by these subjects permanently, so the key must survive an export and import.
//! That is why it is a key of its own, and is not derived from the data key.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::json;

use super::BackendError;
use crate::{
    crypto::{HmacKey, Purpose, Vault},
    model::random,
    store::Store,
};

/// The database's key for pairwise subjects.
#[derive(Clone)]
pub struct PairwiseKey {
    key: HmacKey,
    sealed: String,
}

impl PairwiseKey {
    /// Loads the key, or generates and stores it if the database has none.
    ///
    /// Call this only when a pairwise subject is needed: until the database has a key, an import can supply one.
    pub async fn establish(store: &Store, vault: &Vault) -> Result<Self, BackendError> {
        let candidate = vault.seal(Purpose::PairwiseKey, random::secret().as_bytes())?;
        let sealed = store.establish_pairwise_key(candidate).await?;
        let key = HmacKey::new(&vault.open(Purpose::PairwiseKey, &sealed)?);
        Ok(Self { key, sealed })
    }

    /// The key in the form in which the database stores it.
    pub fn sealed(&self) -> &str {
        &self.sealed
    }

    /// The subject under which the clients of `sector` know the user `sub`.
    pub fn subject(&self, sector: &str, sub: &str) -> String {
        URL_SAFE_NO_PAD.encode(self.key.sign(json!([sector, sub]).to_string().as_bytes()))
    }
}
