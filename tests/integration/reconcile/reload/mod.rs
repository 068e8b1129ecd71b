//! Reloading the config while the server runs.

mod partial_writes;
mod watcher;
