//! How a change is reported: the plan, its impact, the history and the audit trail.

mod against_ref;
mod change_records;
mod hashed_files;
mod impact;
mod report;
