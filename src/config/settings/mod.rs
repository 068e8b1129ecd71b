//! The `server` section. Each process reads it from its own files, and never from the database.

mod keys;
mod limits;
mod listen;
mod management;
mod operations;
mod overrides;
mod pages;
mod reconcile;
mod registration;
mod tokens;

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

pub use keys::KeySettings;
pub use limits::Limits;
pub use listen::ListenAddress;
use management::ManagementSettings;
pub use management::{Compat, is_reserved_path};
pub use operations::TlsSettings;
use operations::{AuditSettings, DrainSettings, MetricsSettings, SharedSecrets, check_traces};
pub use overrides::{ServerFlags, apply_overrides};
use pages::PageSettings;
pub use reconcile::{ReconcileMode, ReconcileSettings};
pub use registration::RegistrationMode;
use registration::RegistrationSettings;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokens::{DpopSettings, SessionSettings, TokenSettings};

use super::{
    Diagnostic, Secret,
    delegation::{FolderPattern, is_delegated},
};
use crate::{
    fetch::{AddressFilter, FetchOptions},
    model::{Issuer, Network, OneOrMany},
    policy::{Violation, check_lifetime},
    telemetry::{LogSettings, TraceSettings},
};

/// The settings of the server process. An environment variable overrides a key, as in `GRANTRY_SERVER__TOKENS__ACCESS_LIFETIME=5m`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ServerSettings {
    /// The IP address and port that the server listens on. A change needs a restart.
    pub listen: ListenAddress,
    /// The server's public URL, which may have a path. It is required unless `listen` is a loopback address, in which case it defaults to the URL of `listen`.
    pub issuer: Option<Issuer>,
    /// The folder for the SQLite database and the generated master key, relative to the working directory.
    pub data_dir: PathBuf,
    /// The URL of the database, starting with `postgres://` or `sqlite://`. Default: a SQLite database in `data_dir`.
    pub database: Option<Secret>,
    /// The key that protects the secrets in the database: 32 random bytes in base64. During a rotation, give a list with the newest key first. It is required with PostgreSQL, and is otherwise generated in `data_dir` by default.
    pub master_key: OneOrMany<Secret>,
    /// The certificate and private key with which the server serves HTTPS. Adding or removing `tls` needs a restart.
    pub tls: Option<TlsSettings>,
    /// The timing of a graceful shutdown after SIGTERM.
    pub drain: DrainSettings,
    /// The rotation of the keys that sign tokens, and signing keys that you supply yourself.
    pub keys: KeySettings,
    /// The address ranges of your reverse proxies. Grantry trusts `X-Forwarded-For` and identity headers only from these addresses.
    pub trusted_proxies: OneOrMany<Network>,
    /// The folders in which Grantry looks for a plugin's `library`. After these, it looks in the folder of the executable and in `../lib/grantry` relative to that folder.
    pub plugin_path: OneOrMany<PathBuf>,
    /// The level and format of the log.
    pub log: LogSettings,
    /// The access control for the `/metrics` endpoint.
    pub metrics: MetricsSettings,
    /// The export of OpenTelemetry traces.
    pub traces: TraceSettings,
    /// The settings of the audit trail, which records who changed or revoked what.
    pub audit: AuditSettings,
    /// The default format, algorithm and lifetimes of tokens. A client can override each with its own `tokens` key.
    pub tokens: TokenSettings,
    /// The settings of DPoP (RFC 9449), which binds tokens to a client's key.
    pub dpop: DpopSettings,
    /// The settings of users' browser sessions at Grantry.
    pub sessions: SessionSettings,
    /// The branding, templates and languages of the login and consent pages.
    pub pages: PageSettings,
    /// Whether the admin APIs show stored secrets and token values. With `false`, they show a secret only when it is set, and never show the value of a token.
    pub reveal_secrets: bool,
    /// The APIs of other products that Grantry serves for compatibility. Default: all of them.
    pub compat: BTreeSet<Compat>,
    /// The paths and listener of the MediationZone-compatible management API. `compat` must include `management` for it to be served.
    pub management: ManagementSettings,
    /// The settings of dynamic client registration (RFC 7591), by which clients register themselves.
    pub registration: RegistrationSettings,
    /// The patterns of the folders that belong to teams, relative to each `--config` path, such as `teams/*`. A team's files may declare only its own clients, with their whitelists and tests.
    pub delegated: OneOrMany<FolderPattern>,
    /// The private and loopback address ranges at which Grantry may call the URLs of teams' clients, in addition to `registration.private_networks`. Default: none.
    pub team_networks: OneOrMany<Network>,
    /// The settings for applying changes in the config files.
    pub reconcile: ReconcileSettings,
    /// The secrets that the server shares with other systems, such as a Git host.
    pub secrets: SharedSecrets,
    /// The limits on the size, duration and rate of requests, and on config files, rules and plugin replies.
    pub limits: Limits,
}

impl Default for ServerSettings {
    fn default() -> Self {
        Self {
            listen: ListenAddress::default(),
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
            secrets: SharedSecrets::default(),
            limits: Limits::default(),
        }
    }
}

impl ServerSettings {
    /// The default settings with the environment and the flags applied, and no config file.
    pub fn without_files(flags: &ServerFlags) -> Result<Self, Box<Diagnostic>> {
        apply_overrides(&Self::default(), flags)
    }

    /// The issuer: `issuer`, or else the URL of `listen` if that is on loopback.
    pub fn configured_issuer(&self) -> Option<Issuer> {
        self.issuer_on_port(self.listen.address.port())
    }

    /// Like `configured_issuer`, but with the port that the server has bound. If `listen` has port 0, the operating
    /// system chooses that port.
    pub fn issuer_on_port(&self, port: u16) -> Option<Issuer> {
        if let Some(issuer) = &self.issuer {
            return Some(issuer.clone());
        }
        if !self.listen.address.ip().is_loopback() {
            return None;
        }
        let mut listen = self.listen;
        listen.address.set_port(port);
        format!("{}://{listen}", self.scheme()).parse().ok()
    }

    /// Whether the file at `path`, which is relative to a `--config`, is in a delegated folder.
    pub fn is_file_delegated(&self, path: &str) -> bool {
        is_delegated(path, &self.delegated)
    }

    /// The options for calling a URL of a team's client.
    pub fn team_fetch_options(&self) -> FetchOptions {
        FetchOptions { address_filter: Some(self.team_address_filter()), ..FetchOptions::default() }
    }

    /// The addresses that a team's URLs may lead to. Those that are open to self-registered clients are open to
    /// teams too.
    pub(super) fn team_address_filter(&self) -> AddressFilter {
        AddressFilter(
            self.team_networks.iter().chain(self.registration.private_networks.iter()).copied().collect(),
        )
    }

    pub fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }

    /// The names of the settings that differ in `newer` and that take effect only at a restart.
    pub fn keys_needing_restart(&self, newer: &Self) -> Vec<&'static str> {
        const READ_AT_START: [&str; 7] =
            ["listen", "issuer", "data_dir", "database", "master_key", "log.format", "management.listen"];
        let old = serde_json::to_value(self).unwrap_or_default();
        let new = serde_json::to_value(newer).unwrap_or_default();

        let mut keys = Vec::new();
        for key in READ_AT_START {
            let pointer = format!("/{}", key.replace('.', "/"));
            if old.pointer(&pointer) != new.pointer(&pointer) {
                keys.push(key);
            }
        }
        if self.scheme() != newer.scheme() {
            keys.push("tls");
        }
        keys
    }

    /// Joins each path to `folder`, the folder of the file that contains the section. The exception is `data_dir`,
    /// which is relative to the working directory.
    pub(super) fn resolve_paths(&mut self, folder: &Path) {
        let secrets = self
            .database
            .iter_mut()
            .chain(&mut self.master_key.0)
            .chain(&mut self.registration.initial_tokens.0)
            .chain(&mut self.metrics.token)
            .chain(&mut self.secrets.git_webhook)
            .chain(self.keys.supplied.iter_mut().map(|key| &mut key.private_key));
        for secret in secrets {
            secret.resolve_path(folder);
        }

        let tls_files = self.tls.iter_mut().flat_map(|tls| [&mut tls.cert, &mut tls.key]);
        for path in self.plugin_path.0.iter_mut().chain(tls_files) {
            *path = folder.join(&*path);
        }
        self.pages.resolve_paths(folder);
    }

    /// The secrets whose value Grantry needs, each with the name of its setting. None of them can be a hash.
    fn secrets_used_by_server(&self) -> impl Iterator<Item = (&'static str, &Secret)> {
        let database = self.database.iter().map(|secret| ("database", secret));
        database
            .chain(self.master_key.iter().map(|secret| ("master_key", secret)))
            .chain(self.metrics.token.iter().map(|secret| ("metrics.token", secret)))
            .chain(self.secrets.git_webhook.iter().map(|secret| ("secrets.git_webhook", secret)))
            .chain(self.keys.supplied.iter().map(|key| ("keys.supplied", &key.private_key)))
    }

    /// Every secret in the section, each with the name of its setting.
    pub(super) fn all_secrets(&self) -> impl Iterator<Item = (&'static str, &Secret)> {
        let initial_tokens = self.registration.initial_tokens.iter();
        self.secrets_used_by_server()
            .chain(initial_tokens.map(|token| ("registration.initial_tokens", token)))
    }

    /// Finds the errors that make these settings unusable. With any of them, the server cannot start.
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
        let mut violations: Vec<_> =
            lifetimes.into_iter().filter_map(|(field, lifetime)| check_lifetime(field, lifetime?)).collect();

        for (field, secret) in self.secrets_used_by_server() {
            violations.extend(secret.check_usable_by_server(field));
            if secret.is_generated() {
                let message = format!("`{field}` cannot be generated with {{generate: true}}");
                let remedy = "use {env: NAME} or {file: path}, or leave the key out for its default";
                violations.push(Violation::error(field, message, remedy));
            }
        }

        violations.extend(self.keys.check());
        violations.extend(check_traces(&self.traces));
        violations.extend(self.limits.check());
        violations.extend(self.management.check());
        violations.extend(self.registration.check());
        violations
    }
}
