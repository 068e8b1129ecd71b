//! The key of pairwise subjects (OpenID Connect Core section 8.1). It is not derived from the data key, since
//! it must travel with an export: applications know their users by these names for good.

use aws_lc_rs::hmac;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::json;

use crate::{
    crypto::{CryptoError, Purpose, Vault},
    model::random,
    store::Store,
};

#[derive(Clone)]
pub struct PairwiseKey {
    key: hmac::Key,
    sealed: String,
}

impl PairwiseKey {
    /// The database's, which is drawn when it is first needed. Until then an import can bring its own.
    pub async fn establish(store: &Store, vault: &Vault) -> Result<Self, CryptoError> {
        let candidate = vault.seal(Purpose::PairwiseKey, random::secret().as_bytes())?;
        let sealed = store.establish_pairwise_key(candidate).await?;
        let key = hmac::Key::new(hmac::HMAC_SHA256, &vault.open(Purpose::PairwiseKey, &sealed)?);
        Ok(Self { key, sealed })
    }

    /// The key as the database holds it.
    pub fn sealed(&self) -> &str {
        &self.sealed
    }

    pub fn subject(&self, sector: &str, sub: &str) -> String {
        URL_SAFE_NO_PAD.encode(hmac::sign(&self.key, json!([sector, sub]).to_string().as_bytes()))
    }
}
