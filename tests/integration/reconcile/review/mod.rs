//! How a change is reported: the plan, its impact, the history and the audit trail.

mod change_records;
mod impact;
mod report;
