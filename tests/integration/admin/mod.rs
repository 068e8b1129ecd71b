//! Administration: dynamic registration, export and import, and the emergency stop.

mod config_export;
mod disclosure;
mod emergency_stop;
mod registration;
mod transfer;
