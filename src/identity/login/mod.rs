//! Signing in with a password or through a proxy's header, and the throttling of wrong passwords.

mod header;
mod known_browser;
mod password;
pub(super) mod throttle;
