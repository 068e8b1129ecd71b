//! The `server` section. It is never stored: each process reads its own.

pub(super) mod keys;
pub(super) mod limits;
pub(super) mod management;
pub(super) mod operations;
pub(super) mod overrides;
mod pages;
pub(super) mod reconcile;
pub(super) mod registration;
mod tokens;

use std::{
    collections::BTreeSet,
    fmt,
    net::SocketAddr,
    path::{Path, PathBuf},
    str::FromStr,
};

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{
    Diagnostic, Limits, ReconcileSettings, Secret, ServerFlags,
    delegation::{FolderPattern, is_delegated},
};
use crate::{
    fetch::{AddressFilter, FetchOptions},
    model::{Issuer, Network, OneOrMany, from_scalar},
    policy::{Violation, check_lifetime},
    telemetry::{LogSettings, TraceSettings},
};
use keys::KeySettings;
use management::{Compat, ManagementSettings};
use operations::{AuditSettings, DrainSettings, MetricsSettings, TlsSettings, check_traces};
use pages::PageSettings;
use registration::RegistrationSettings;
use tokens::{DpopSettings, SessionSettings, TokenSettings};

/// How this process runs. `GRANTRY_SERVER__TOKENS__ACCESS_LIFETIME=5m` overrides a key.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ServerSettings {
    /// The address and port to listen on. A change needs a restart.
    pub listen: ListenAddress,
    /// The public URL; it may have a path. Follows `listen` on loopback, and is required otherwise.
    pub issuer: Option<Issuer>,
    /// Holds the SQLite database and the generated master key. Relative to the working directory.
    pub data_dir: PathBuf,
    /// A `postgres://` or `sqlite://` URL. Default: SQLite in `data_dir`.
    pub database: Option<Secret>,
    /// 32 random bytes in base64, or a list with the newest first while it is rotated. Default: generated in `data_dir`; required with PostgreSQL.
    pub master_key: OneOrMany<Secret>,
    /// Serves HTTPS. Switching it on or off needs a restart.
    pub tls: Option<TlsSettings>,
    /// How the server stops at SIGTERM.
    pub drain: DrainSettings,
    /// The keys that sign tokens.
    pub keys: KeySettings,
    /// The address ranges of reverse proxies, whose `X-Forwarded-For` and identity headers are believed.
    pub trusted_proxies: OneOrMany<Network>,
    /// Folders searched for plugin libraries, before the executable's folder and its `../lib/grantry`.
    pub plugin_path: OneOrMany<PathBuf>,
    /// What is logged, and how.
    pub log: LogSettings,
    /// Who may read `/metrics`.
    pub metrics: MetricsSettings,
    /// Where OpenTelemetry traces go.
    pub traces: TraceSettings,
    /// The record of who changed or revoked what.
    pub audit: AuditSettings,
    /// The defaults for tokens. A client can override them.
    pub tokens: TokenSettings,
    /// Tokens that are bound to a key (RFC 9449).
    pub dpop: DpopSettings,
    /// How long users stay signed in.
    pub sessions: SessionSettings,
    /// How the login and consent pages look and speak.
    pub pages: PageSettings,
    /// `false` has the APIs show a secret once, and a token's value never.
    pub reveal_secrets: bool,
    /// The other products' APIs that are served.
    pub compat: BTreeSet<Compat>,
    /// Where the management API is served.
    pub management: ManagementSettings,
    /// Whether and how clients may register themselves.
    pub registration: RegistrationSettings,
    /// Folders under each `--config`, as in `teams/*`, whose files may declare only their own clients.
    pub delegated: OneOrMany<FolderPattern>,
    /// The private and loopback ranges that the URLs of teams' clients may lead to, besides `registration.private_networks`. Default: none.
    pub team_networks: OneOrMany<Network>,
    /// How changes to the files are applied.
    pub reconcile: ReconcileSettings,
    /// Bounds on what requests, files and plugins may send.
    pub limits: Limits,
}

impl Default for ServerSettings {
    fn default() -> Self {
        Self {
            listen: ListenAddress { address: ([127, 0, 0, 1], 8080).into(), localhost: false },
            issuer: None,
            data_dir: "data".into(),
            database: None,
            master_key: OneOrMany::default(),
            tls: None,
            drain: DrainSettings::default(),
            keys: KeySettings::default(),
            metrics: MetricsSettings::default(),
            traces: TraceSettings::default(),
            audit: AuditSettings::default(),
            trusted_proxies: OneOrMany::default(),
            plugin_path: OneOrMany::default(),
            log: LogSettings::default(),
            tokens: TokenSettings::default(),
            dpop: DpopSettings::default(),
            sessions: SessionSettings::default(),
            pages: PageSettings::default(),
            reveal_secrets: true,
            compat: Compat::all(),
            management: ManagementSettings::default(),
            registration: RegistrationSettings::default(),
            delegated: OneOrMany::default(),
            team_networks: OneOrMany::default(),
            reconcile: ReconcileSettings::default(),
            limits: Limits::default(),
        }
    }
}

impl ServerSettings {
    /// The defaults, the environment and the flags alone.
    pub fn without_files(flags: &ServerFlags) -> Result<Self, Box<Diagnostic>> {
        overrides::apply_overrides(&Self::default(), flags)
    }

    pub fn configured_issuer(&self) -> Option<Issuer> {
        self.issuer_on_port(self.listen.address.port())
    }

    /// `port` is the one that was bound, which differs from `listen`'s when that is 0.
    pub fn issuer_on_port(&self, port: u16) -> Option<Issuer> {
        let mut listen = self.listen;
        listen.address.set_port(port);
        let own = || {
            listen.address.ip().is_loopback().then(|| format!("{}://{listen}", self.scheme()).parse().ok())?
        };
        self.issuer.clone().or_else(own)
    }

    /// Whether the file at `path`, which is relative to a `--config`, is in a delegated folder.
    pub fn delegates(&self, path: &str) -> bool {
        is_delegated(path, &self.delegated)
    }

    /// How the URLs of a team's client may be called. What is open to strangers is open to teams too.
    pub fn team_fetch_options(&self) -> FetchOptions {
        FetchOptions { address_filter: Some(self.team_address_filter()), ..FetchOptions::default() }
    }

    pub(super) fn team_address_filter(&self) -> AddressFilter {
        AddressFilter(
            self.team_networks.iter().chain(self.registration.private_networks.iter()).copied().collect(),
        )
    }

    pub fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }

    /// The keys that differ in `newer` and that a running process cannot take.
    pub fn keys_needing_restart(&self, newer: &Self) -> Vec<&'static str> {
        let written = |settings: &Self| serde_json::to_value(settings).unwrap_or_default();
        let (old, new) = (written(self), written(newer));
        let keys =
            ["listen", "issuer", "data_dir", "database", "master_key", "log.format", "management.listen"];
        let differs = |key: &&str| {
            let pointer = format!("/{}", key.replace('.', "/"));
            old.pointer(&pointer) != new.pointer(&pointer)
        };
        keys.into_iter().filter(differs).chain((self.scheme() != newer.scheme()).then_some("tls")).collect()
    }

    pub(super) fn resolve_paths(&mut self, folder: &Path) {
        for secret in self
            .database
            .iter_mut()
            .chain(&mut self.master_key.0)
            .chain(&mut self.registration.initial_tokens.0)
            .chain(&mut self.metrics.token)
            .chain(self.keys.supplied.iter_mut().map(|key| &mut key.private_key))
        {
            secret.resolve_path(folder);
        }
        let certificate = self.tls.iter_mut().flat_map(|tls| [&mut tls.cert, &mut tls.key]);
        for path in self.plugin_path.0.iter_mut().chain(certificate) {
            *path = folder.join(&*path);
        }
        self.pages.resolve_paths(folder);
    }

    pub(super) fn secrets(&self) -> impl Iterator<Item = (&'static str, &Secret)> {
        let database = self.database.iter().map(|secret| ("database", secret));
        database
            .chain(self.master_key.iter().map(|secret| ("master_key", secret)))
            .chain(self.metrics.token.iter().map(|secret| ("metrics.token", secret)))
            .chain(self.keys.supplied.iter().map(|key| ("keys.supplied", &key.private_key)))
    }

    /// The secrets that stand in the file as a hash, a placeholder or ciphertext. These are not among the findings
    /// of `check`, so that the stored revision is still served.
    pub(super) fn check_inline_secrets(&self) -> impl Iterator<Item = Violation> {
        let tokens =
            self.registration.initial_tokens.iter().map(|token| ("registration.initial_tokens", token));
        let fault = |(field, secret): (_, &Secret)| {
            secret.check_non_secret(field).or_else(|| secret.check_hash_cost(field))
        };
        self.secrets().chain(tokens).filter_map(fault)
    }

    /// What makes these settings unfit to run on.
    pub(super) fn check(&self) -> Vec<Violation> {
        let lifetimes = [
            ("tokens.access_lifetime", Some(self.tokens.access_lifetime)),
            ("tokens.id_lifetime", Some(self.tokens.id_lifetime)),
            ("tokens.refresh_lifetime", Some(self.tokens.refresh_lifetime)),
            ("tokens.refresh_idle", self.tokens.refresh_idle),
            ("sessions.lifetime", Some(self.sessions.lifetime)),
            ("audit.retention", Some(self.audit.retention)),
            ("limits.failed_password_window", Some(self.limits.failed_password_window)),
        ];
        let mut findings: Vec<_> =
            lifetimes.into_iter().filter_map(|(field, lifetime)| check_lifetime(field, lifetime?)).collect();
        for (field, secret) in self.secrets() {
            findings.extend(secret.check_readable(field));
            findings.extend(secret.is_generated().then(|| {
                Violation::error(
                    field,
                    format!("`{field}` cannot be generated this way"),
                    "leave it out for the default",
                )
            }));
        }
        findings.extend(self.keys.check().chain(check_traces(&self.traces)));
        findings.extend(self.limits.check());
        findings.extend(self.management.check());
        findings.extend(self.registration.check());
        findings
    }
}

/// An IP address or `localhost`, and a port.
#[derive(Clone, Copy, Debug, JsonSchema)]
#[schemars(with = "String", inline)]
pub struct ListenAddress {
    pub address: SocketAddr,
    /// Kept, since the issuer follows the spelling.
    localhost: bool,
}

impl FromStr for ListenAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let port = text.strip_prefix("localhost:");
        let address = port.map_or_else(|| text.parse(), |port| format!("127.0.0.1:{port}").parse());
        let address = address.map_err(|_| format!("{text:?} is not an IP address with a port"))?;
        Ok(Self { address, localhost: port.is_some() })
    }
}

impl fmt::Display for ListenAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.localhost { write!(f, "localhost:{}", self.address.port()) } else { self.address.fmt(f) }
    }
}

impl Serialize for ListenAddress {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for ListenAddress {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_scalar(deserializer, "an address such as 127.0.0.1:8080, or 0.0.0.0:8080 for every interface")
    }
}
