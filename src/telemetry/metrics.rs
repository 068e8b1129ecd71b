//! Prometheus metrics. Label values come from the code or the config, never from a request, so their number is
//! bounded.

use std::sync::LazyLock;

use prometheus::{
    HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGaugeVec, Opts, Registry, TextEncoder,
    core::Collector,
};

const DURATION_BUCKETS: [f64; 12] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 2.5, 10.0];

/// The metrics of this process.
#[expect(clippy::expect_used, reason = "it depends on nothing but the names below")]
pub static METRICS: LazyLock<Metrics> = LazyLock::new(|| Metrics::new().expect("a metric's name is wrong"));

/// All metrics. `Metrics::new` has the name, labels and help text of each. A metric without labels is a vector too,
/// and is absent from the output until it is first used.
pub struct Metrics {
    registry: Registry,
    pub requests: IntCounterVec,
    pub request_time: HistogramVec,
    pub refusals: IntCounterVec,
    pub shed_requests: IntCounterVec,
    pub grants: IntCounterVec,
    pub reloads: IntCounterVec,
    pub plugin_calls: IntCounterVec,
    pub plugin_time: HistogramVec,
    pub database_time: HistogramVec,
    pub database_errors: IntCounterVec,
    pub database_up: IntGaugeVec,
    database_rewinds: IntCounterVec,
    pub clock_skew: IntGaugeVec,
    dropped_log_lines: IntCounterVec,
    pub certificate_ok: IntGaugeVec,
    pub connections: IntGaugeVec,
    pub build: IntGaugeVec,
    pub revision: IntGaugeVec,
    pub config_state: IntGaugeVec,
    pub platform_config_state: IntGaugeVec,
    pub held_back_team_errors: IntGaugeVec,
    pub git_state: IntGaugeVec,
    pub git_last_fetch: IntGaugeVec,
    pub restart_pending: IntGaugeVec,
    pub plugin_workers: IntGaugeVec,
    pub secrets_expiring: IntGaugeVec,
    pub next_secret_expiry: IntGaugeVec,
    pub key_age: IntGaugeVec,
}

fn register<C: Collector + Clone + 'static>(registry: &Registry, metric: C) -> prometheus::Result<C> {
    registry.register(Box::new(metric.clone())).map(|()| metric)
}

impl Metrics {
    fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        let named = |name: &str, help: &str| Opts::new(name, help).namespace("grantry");
        let counter =
            |name, labels: &[&str], help| register(&registry, IntCounterVec::new(named(name, help), labels)?);
        let gauge =
            |name, labels: &[&str], help| register(&registry, IntGaugeVec::new(named(name, help), labels)?);
        let timer = |name, labels: &[&str], help| {
            let options = HistogramOpts::from(named(name, help)).buckets(DURATION_BUCKETS.into());
            register(&registry, HistogramVec::new(options, labels)?)
        };
        let metrics = Self {
            requests: counter("http_requests_total", &["route", "status"], "Requests answered.")?,
            request_time: timer(
                "http_request_duration_seconds",
                &["route"],
                "Time from receiving a request's headers to sending the response.",
            )?,
            refusals: counter(
                "refusals_total",
                &["route", "reason"],
                "Requests refused, by their error code.",
            )?,
            shed_requests: counter("shed_requests_total", &["limit"], "Requests rejected by a load limit.")?,
            grants: counter("grants_total", &["grant_type"], "Access tokens issued.")?,
            reloads: counter("reloads_total", &["outcome"], "Config reloads, by outcome.")?,
            plugin_calls: counter(
                "plugin_calls_total",
                &["plugin", "outcome"],
                "Calls to plugins, by outcome.",
            )?,
            plugin_time: timer("plugin_call_duration_seconds", &["plugin"], "Duration of calls to plugins.")?,
            database_time: timer(
                "database_duration_seconds",
                &["operation"],
                "Duration of database reads, and of writes including their commit.",
            )?,
            database_errors: counter(
                "database_errors_total",
                &["operation"],
                "Database reads and writes that failed.",
            )?,
            database_up: gauge("database_up", &[], "Whether the database answers, and is not read-only.")?,
            database_rewinds: counter(
                "database_rewinds_total",
                &[],
                "Times that the database was found to have lost commits.",
            )?,
            clock_skew: gauge(
                "clock_skew_seconds",
                &[],
                "How far this machine's clock is ahead of PostgreSQL's.",
            )?,
            dropped_log_lines: counter(
                "log_lines_dropped_total",
                &[],
                "Log lines dropped because standard error did not accept them.",
            )?,
            certificate_ok: gauge(
                "tls_certificate_ok",
                &[],
                "Whether the TLS certificate that is served is the one in its files.",
            )?,
            connections: gauge("connections", &[], "Open connections.")?,
            build: gauge("build_info", &["version"], "Always 1.")?,
            revision: gauge("revision_info", &["revision"], "1 for the revision that is served.")?,
            config_state: gauge(
                "config_state",
                &["state"],
                "1 for the state of this replica's config files.",
            )?,
            platform_config_state: gauge(
                "platform_config_state",
                &["state"],
                "1 for the state of this replica's config files, apart from the teams that are held back.",
            )?,
            held_back_team_errors: gauge(
                "held_back_team_errors",
                &["team"],
                "Errors that hold a team back. Other teams have no series.",
            )?,
            git_state: gauge(
                "git_state",
                &["state"],
                "1 for how this replica is following its Git repository.",
            )?,
            git_last_fetch: gauge(
                "git_last_fetch_timestamp_seconds",
                &[],
                "When a fetch from the Git repository last succeeded.",
            )?,
            restart_pending: gauge("restart_pending", &[], "Changed settings that need a restart.")?,
            plugin_workers: gauge("plugin_workers", &["plugin"], "Worker processes that are running.")?,
            secrets_expiring: gauge(
                "secrets_expiring",
                &[],
                "Secrets and passwords that expire within 14 days.",
            )?,
            next_secret_expiry: gauge(
                "secret_next_expiry_timestamp_seconds",
                &[],
                "When the next secret or password expires.",
            )?,
            key_age: gauge(
                "signing_key_age_seconds",
                &["algorithm"],
                "How long the current signing key has been in use.",
            )?,
            registry,
        };
        // Start these counters at zero, because `rate()` needs a sample from before the first event.
        for (counter, values) in [
            (
                &metrics.shed_requests,
                &["connections", "concurrent_requests", "buffered_requests", "client_rate"][..],
            ),
            (&metrics.reloads, &["ok", "held_back", "error"]),
            (&metrics.database_errors, &["read", "write"]),
        ] {
            values.iter().for_each(|value| counter.with_label_values(&[value]).reset());
        }
        metrics.database_rewinds().reset();
        metrics.dropped_log_lines().reset();
        Ok(metrics)
    }

    pub fn database_rewinds(&self) -> IntCounter {
        self.database_rewinds.with_label_values::<&str>(&[])
    }

    pub fn dropped_log_lines(&self) -> IntCounter {
        self.dropped_log_lines.with_label_values::<&str>(&[])
    }

    /// Sets a gauge that has no labels.
    pub fn set(&self, gauge: fn(&Self) -> &IntGaugeVec, value: impl TryInto<i64>) {
        gauge(self).with_label_values::<&str>(&[]).set(value.try_into().unwrap_or(i64::MAX));
    }

    /// Replaces all values of a gauge that has one label.
    pub fn replace_gauge_values(
        &self,
        gauge: fn(&Self) -> &IntGaugeVec,
        values: impl IntoIterator<Item = (impl AsRef<str>, i64)>,
    ) {
        gauge(self).reset();
        for (label, value) in values {
            gauge(self).with_label_values(&[label.as_ref()]).set(value);
        }
    }

    /// The metrics in Prometheus's text format.
    pub fn as_text(&self) -> Result<String, String> {
        TextEncoder::new().encode_to_string(&self.registry.gather()).map_err(|cause| cause.to_string())
    }
}
