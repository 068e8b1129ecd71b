//! Reloading the config while the server runs.

mod incremental;
mod partial_writes;
mod watcher;
