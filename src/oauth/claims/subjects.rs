//! The identifiers that a client sees for a user (`sub`) and for a session (`sid`).

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::json;

use crate::{
    crypto::Purpose,
    identity::User,
    keyring::PairwiseKey,
    model::{Client, SubjectType},
    oauth::{Engine, Refusal, Services},
    registry::RegisteredClient,
};

/// Maps a user's `sub` to the one that a client sees. For a client with pairwise subjects, it holds the key and the
/// sector (OpenID Connect Core section 8.1).
pub struct SubjectMapper(Option<(PairwiseKey, String)>);

impl SubjectMapper {
    pub async fn for_client(engine: &Engine, client: &Client) -> Result<Self, Refusal> {
        if client.subject_type != Some(SubjectType::Pairwise) {
            return Ok(Self(None));
        }
        let Services { store, vault, pairwise_key, .. } = &engine.services;
        let key = pairwise_key.get_or_try_init(|| PairwiseKey::establish(store, vault)).await?;
        // A client without a host is its own sector. That name cannot clash with a host, because it has a space.
        let sector = client
            .sector_hosts()
            .pop_first()
            .flatten()
            .unwrap_or_else(|| format!("client {}", client.client_id));
        Ok(Self(Some((key.clone(), sector))))
    }

    /// `None` for a client with public subjects.
    pub fn pairwise_sub(&self, user: &User) -> Option<String> {
        self.0.as_ref().map(|(key, sector)| key.subject(sector, user.sub()))
    }

    /// The `sub` that the client sees, pairwise or public.
    pub fn sub_for_user(&self, user: &User) -> String {
        self.map_sub(user.sub())
    }

    pub fn map_sub(&self, sub: &str) -> String {
        self.0.as_ref().map_or_else(|| sub.to_owned(), |(key, sector)| key.subject(sector, sub))
    }
}

/// The `sid` of a session. It differs for each client, so that clients cannot use it to link pairwise subjects.
pub fn sid(engine: &Engine, client: &RegisteredClient, session_id: &str) -> String {
    let digest =
        engine.services.vault.digest_json(Purpose::Session, json!(["sid", session_id, client.binding.id.0]));
    URL_SAFE_NO_PAD.encode(&digest.0[..16])
}
