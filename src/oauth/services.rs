//! The two parts of an engine that do not come from the database: [`Services`] and [`Setup`].

use std::sync::Arc;

use tokio::sync::OnceCell;

use super::{catch_up::CatchUp, client_auth::rate_limit::RateLimits};
use crate::{
    config::ServerSettings,
    crypto::{MasterKey, SigningKey, Vault},
    fetch::Fetcher,
    keyring::PairwiseKey,
    model::{Digest, Issuer, KeyLines},
    pages::Theme,
    plugin::Plugins,
    registry::CredentialVerifier,
    store::Store,
    system::Clock,
};

/// The resources that last as long as the process. Every engine shares them.
#[derive(Clone)]
pub struct Services {
    pub store: Store,
    pub vault: Arc<Vault>,
    /// An import uses these to open an export of another database that has the same master key.
    pub master_keys: Arc<[MasterKey]>,
    pub clock: Clock,
    pub fetcher: Arc<Fetcher>,
    /// Loaded or created when a pairwise subject is first needed.
    pub pairwise_key: Arc<OnceCell<PairwiseKey>>,
    /// `None` in a sandbox, whose requests are not rate limited.
    pub rate_limits: Option<Arc<RateLimits>>,
    pub catch_up: Arc<CatchUp>,
}

impl Services {
    pub fn new(store: Store, vault: Vault, master_keys: Vec<MasterKey>) -> Self {
        let clock = store.clock().clone();
        Self {
            store,
            vault: Arc::new(vault),
            master_keys: master_keys.into(),
            clock,
            fetcher: Arc::default(),
            pairwise_key: Arc::default(),
            rate_limits: Some(Arc::default()),
            catch_up: Arc::default(),
        }
    }
}

/// The settings that a process reads from its own files. They are not stored, so replicas may differ.
#[derive(Clone)]
pub struct Setup {
    pub issuer: Issuer,
    pub settings: Arc<ServerSettings>,
    pub plugins: Plugins,
    pub theme: Arc<Theme>,
    /// The initial access tokens in `server.registration`.
    pub initial_tokens: Arc<CredentialVerifier>,
    /// The fingerprint of `server.metrics.token`.
    pub metrics_token: Option<Digest>,
    /// The value of `server.secrets.git_webhook`.
    pub git_webhook_secret: Option<secrecy::SecretString>,
    /// The signing keys that the config provides.
    pub supplied_keys: Vec<Arc<SigningKey>>,
    /// Where the keys of the declared objects are in this process's files. `None` until those have been planned.
    pub key_lines: Option<Arc<dyn KeyLines>>,
}
