//! Signing in with a password, or through a header that a proxy sets.

mod email_address;
mod header;
mod known_browsers;
mod password_hashes;
mod passwords;
