//! `server.tls`, `server.drain`, `server.metrics`, `server.secrets` and `server.audit`, and the checks of `server.traces`.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::{config::Secret, model::Period, policy::Violation, telemetry::TraceSettings};

/// The certificate and private key with which the server serves HTTPS. Grantry reads the files again when they change.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TlsSettings {
    /// The path of a PEM file with the server's TLS certificate followed by its chain, relative to this config file.
    pub cert: PathBuf,
    /// The path of a PEM file with the private key of `cert`, relative to this config file. The key must have no passphrase.
    pub key: PathBuf,
}

/// The timing of a graceful shutdown after SIGTERM.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DrainSettings {
    /// How long the server keeps serving after SIGTERM while `/readyz` returns 503, so that a load balancer can stop sending requests.
    pub delay: Period,
    /// How long requests in progress get to finish during a shutdown, once `delay` has passed.
    pub timeout: Period,
}

impl Default for DrainSettings {
    fn default() -> Self {
        Self { delay: Period::from_secs(0), timeout: Period::from_secs(10) }
    }
}

/// The secrets that the server shares with other systems.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SharedSecrets {
    /// The secret of the webhook at `/webhooks/git`, which makes a server that runs with `--git` fetch at once. Default: none, and the webhook is closed.
    pub git_webhook: Option<Secret>,
}

/// The access control for the `/metrics` endpoint.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct MetricsSettings {
    /// The bearer token that a scraper must send to read `/metrics`. Without this key, only callers at a private or loopback address may read the metrics, and not through a proxy.
    pub token: Option<Secret>,
}

/// The settings of the audit trail, which records who changed or revoked what.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct AuditSettings {
    /// How long the database keeps an audit event.
    pub retention: Period,
}

impl Default for AuditSettings {
    fn default() -> Self {
        Self { retention: Period::from_secs(90 * 86_400) }
    }
}

/// Checks `server.traces`, whose type is defined in `telemetry`.
pub(super) fn check_traces(traces: &TraceSettings) -> Vec<Violation> {
    let mut violations = Vec::new();
    if traces.endpoint.as_deref().is_some_and(|endpoint| !is_plain_http_url(endpoint)) {
        let message = "`traces.endpoint` must be an http or https URL without credentials or a query";
        let remedy = "write it as in http://localhost:4318; credentials go in OTEL_EXPORTER_OTLP_HEADERS";
        violations.push(Violation::error("traces.endpoint", message, remedy));
    }
    if !(0.0..=1.0).contains(&traces.sample_ratio) {
        let message = "`traces.sample_ratio` is out of range";
        violations.push(Violation::error("traces.sample_ratio", message, "use a number from 0 to 1"));
    }
    violations
}

fn is_plain_http_url(text: &str) -> bool {
    let Ok(url) = Url::parse(text) else { return false };
    matches!(url.scheme(), "http" | "https") && !url.authority().contains('@') && url.query().is_none()
}
