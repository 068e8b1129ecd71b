//! The two parts of an engine that do not come from the database: [`Services`] and [`Setup`].

use std::sync::Arc;

use tokio::sync::OnceCell;

use super::{catch_up::CatchUp, client_auth::rate_limit::RateLimits};
use crate::{
    config::ServerSettings,
    crypto::{MasterKey, SigningKey, Vault},
    fetch::Fetcher,
    keyring::PairwiseKey,
    model::{Digest, Issuer},
    pages::Theme,
    plugin::Plugins,
    registry::CredentialVerifier,
    store::Store,
    system::Clock,
};

/// What lasts as long as the process.
#[derive(Clone)]
pub struct Services {
    pub store: Store,
    pub vault: Arc<Vault>,
    /// They open the exports of other databases that are under one of them.
    pub master_keys: Arc<[MasterKey]>,
    pub clock: Clock,
    pub fetcher: Arc<Fetcher>,
    pub pairwise_key: Arc<OnceCell<PairwiseKey>>,
    /// `None` where tests run.
    pub rate_limits: Option<Arc<RateLimits>>,
    pub catch_up: Arc<CatchUp>,
}

impl Services {
    pub fn new(store: Store, vault: Vault, masters: Vec<MasterKey>) -> Self {
        let clock = store.clock().clone();
        Self {
            store,
            vault: Arc::new(vault),
            master_keys: masters.into(),
            clock,
            fetcher: Arc::default(),
            pairwise_key: Arc::default(),
            rate_limits: Some(Arc::default()),
            catch_up: Arc::default(),
        }
    }
}

/// What a process takes from its own files, and no other process shares.
#[derive(Clone)]
pub struct Setup {
    pub issuer: Issuer,
    pub settings: Arc<ServerSettings>,
    pub plugins: Plugins,
    pub theme: Arc<Theme>,
    /// Of `server.registration`.
    pub initial_tokens: Arc<CredentialVerifier>,
    /// The fingerprint of `server.metrics.token`.
    pub metrics_token: Option<Digest>,
    pub supplied_keys: Vec<Arc<SigningKey>>,
}
