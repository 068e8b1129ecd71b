//! When a session ends, and which grants end with it.

mod lifetime;
mod password_change;
