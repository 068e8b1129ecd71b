//! `server.tls`, `server.drain`, `server.metrics` and `server.audit`.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::{config::Secret, model::Period, policy::Violation, telemetry::TraceSettings};

/// Serves HTTPS. The files are read again when they change.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TlsSettings {
    /// The certificate and then its chain, in PEM. Relative to this file.
    pub cert: PathBuf,
    /// Its private key, in PEM and without a passphrase. Relative to this file.
    pub key: PathBuf,
}

/// How the server stops at SIGTERM.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DrainSettings {
    /// How long it goes on serving while `/readyz` says 503, for a load balancer to notice.
    pub delay: Period,
    /// How long the requests in progress then get to finish.
    pub timeout: Period,
}

impl Default for DrainSettings {
    fn default() -> Self {
        Self { delay: Period::from_secs(0), timeout: Period::from_secs(10) }
    }
}

/// Who may read `/metrics`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct MetricsSettings {
    /// A scraper must send this as a bearer token. Default: none, and then only a private or loopback address may read them, and not through a proxy.
    pub token: Option<Secret>,
}

/// The record of who changed or revoked what.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct AuditSettings {
    /// How long the database keeps an event.
    pub retention: Period,
}

impl Default for AuditSettings {
    fn default() -> Self {
        Self { retention: Period::from_secs(90 * 86_400) }
    }
}

pub(in crate::config) fn check_traces(
    TraceSettings { endpoint, sample_ratio }: &TraceSettings,
) -> impl Iterator<Item = Violation> {
    let is_plain = |url: Url| {
        matches!(url.scheme(), "http" | "https") && !url.authority().contains('@') && url.query().is_none()
    };
    let endpoint = endpoint.as_ref().filter(|url| !Url::parse(url).is_ok_and(is_plain)).map(|_| {
        let remedy = "write it as in http://localhost:4318; credentials go in OTEL_EXPORTER_OTLP_HEADERS";
        Violation::error("traces.endpoint", "`traces.endpoint` is no plain http or https URL", remedy)
    });
    let ratio = (!(0.0..=1.0).contains(sample_ratio)).then(|| {
        Violation::error("traces.sample_ratio", "`traces.sample_ratio` is out of range", "use 0 to 1")
    });
    endpoint.into_iter().chain(ratio)
}
