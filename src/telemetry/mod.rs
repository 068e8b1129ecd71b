//! Logs, metrics, traces and audit events.

mod audit;
mod log;
mod metrics;
mod otel_variables;
mod stderr;
mod traces;

pub use audit::{Actor, AuditEvent};
pub use log::{LogControl, LogSettings};
pub use metrics::METRICS;
pub use stderr::flush_log;
pub use traces::{Span, TraceSettings, apply_trace_settings, stop_traces};
