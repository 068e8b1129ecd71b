//! The log, the audit trail, metrics and traces.

mod audit;
mod causes;
mod deciding_lines;
mod held_back_metrics;
mod metrics;
mod otel_variables;
mod stderr;
mod traces;
