//! The log, which goes to standard error with one line for each event.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{Layer, Registry, filter::Targets, layer::SubscriberExt, reload};

use super::stderr::{self, LineWriter};

/// The format and level of the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LogSettings {
    /// The format of log lines: `text`, or `json` for one object per line. A change needs a restart.
    pub format: LogFormat,
    /// The least severe level that is logged. Refusals and reloads are logged at `info`, every request at `debug`,
    /// and audit events at every level.
    pub level: LogLevel,
}

/// The format of log lines.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

/// The least severe level that is logged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
    Trace,
}

/// A handle that changes the level of the running log.
pub struct LogControl(reload::Handle<Targets, Registry>);

impl LogControl {
    /// Installs the log for the whole process.
    pub fn install(settings: LogSettings) -> Self {
        let (filter, handle) = reload::Layer::new(targets(settings.level));
        stderr::start();
        // With internal errors on, the layer would write them to standard error directly, which may block.
        let lines = tracing_subscriber::fmt::layer()
            .with_writer(|| LineWriter)
            .with_target(false)
            .log_internal_errors(false);
        let lines = match settings.format {
            LogFormat::Text => lines.boxed(),
            LogFormat::Json => lines.json().flatten_event(true).boxed(),
        };
        // This fails only if a log is already installed. That log then stays.
        let _ = tracing::subscriber::set_global_default(Registry::default().with(filter).with(lines));
        Self(handle)
    }

    pub fn set_level(&self, level: LogLevel) {
        // Fails only when the log is gone.
        let _ = self.0.reload(targets(level));
    }
}

/// The filter for `level`. Libraries log only errors, because at lower levels they would write out queries and
/// headers.
fn targets(level: LogLevel) -> Targets {
    let level = match level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
        LogLevel::Trace => LevelFilter::TRACE,
    };
    let audit = (super::audit::TARGET, LevelFilter::INFO);
    Targets::new().with_default(LevelFilter::ERROR).with_targets([("grantry", level), audit])
}
