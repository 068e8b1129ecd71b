//! The log, the audit trail, metrics and traces.

mod audit;
mod metrics;
mod otel_variables;
mod stderr;
mod traces;
