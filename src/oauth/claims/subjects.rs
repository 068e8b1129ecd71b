//! The names by which a client knows users and their logins.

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

/// Holds the key and the sector of pairwise subjects (OpenID Connect Core section 8.1).
pub struct SubjectMapper(Option<(PairwiseKey, String)>);

impl SubjectMapper {
    pub async fn for_client(engine: &Engine, client: &Client) -> Result<Self, Refusal> {
        if client.subject_type != Some(SubjectType::Pairwise) {
            return Ok(Self(None));
        }
        let Services { store, vault, pairwise_key, .. } = &engine.services;
        let key = pairwise_key.get_or_try_init(|| PairwiseKey::establish(store, vault)).await?;
        // A client without a site is a sector by itself. No host has a space.
        let sector = client
            .sector_hosts()
            .pop_first()
            .flatten()
            .unwrap_or_else(|| format!("client {}", client.client_id));
        Ok(Self(Some((key.clone(), sector))))
    }

    pub fn pairwise_sub(&self, user: &User) -> Option<String> {
        self.0.as_ref().map(|(key, sector)| key.subject(sector, user.sub()))
    }

    pub fn sub_for_user(&self, user: &User) -> String {
        self.map_sub(user.sub())
    }

    pub fn map_sub(&self, sub: &str) -> String {
        self.0.as_ref().map_or_else(|| sub.to_owned(), |(key, sector)| key.subject(sector, sub))
    }
}

/// Each client gets another, so that it does not link what pairwise subjects keep apart.
pub fn sid(engine: &Engine, client: &RegisteredClient, session_id: &str) -> String {
    let digest =
        engine.services.vault.digest_json(Purpose::Session, json!(["sid", session_id, client.binding.id.0]));
    URL_SAFE_NO_PAD.encode(&digest.0[..16])
}
