//! One entry of `trust`, checked and ready for use.

use std::num::NonZeroU64;

use grantry_plugin::{Host, JwtIssuer, Object, Result};

use crate::owner;
use crate::pins::Pins;
use crate::platform::Platform;

/// Separates a subject's prefix from the assertion's `sub`. A prefix cannot contain it.
pub(crate) const SEPARATOR: char = '#';

/// A trusted issuer, with the claims that its assertions need and the clients that may send them.
pub(crate) struct Trust {
    /// The entry's position in `trust`, for messages.
    pub index: usize,
    pub issuer: String,
    /// The prefix of the subjects of issued tokens. Entries with the same prefix have the same issuer and
    /// keys.
    pub prefix: String,
    pub verifier: JwtIssuer,
    pub pins: Pins,
    pub clients: Vec<String>,
    pub replay_protection: bool,
    pub max_assertion_lifetime: u32,
    pub lifetime: Option<NonZeroU64>,
    pub copy_claims: Vec<String>,
}

impl Trust {
    /// Whether this entry is for the assertion's issuer and for this client.
    pub fn covers(&self, client_id: &str, unverified: &Object) -> bool {
        unverified.get("iss").is_some_and(|iss| *iss == *self.issuer)
            && self.clients.iter().any(|listed| listed == client_id)
    }

    /// Returns the token's verified claims, or the reason why this entry rejects the token.
    pub fn verify(&self, token: &str, unverified: &Object, host: &Host) -> Result<Result<Object, String>> {
        // Checking the unverified claims first only avoids a signature check for each entry. The verified
        // claims are checked again.
        if let Err(reason) = self.pins.check(unverified) {
            return Ok(Err(reason));
        }
        let verified = host.verify_jwt(token, &self.verifier)?;
        Ok(verified.and_then(|claims| self.check_verified_claims(claims)))
    }

    fn check_verified_claims(&self, claims: Object) -> Result<Object, String> {
        self.pins.check(&claims)?;
        // The settings do not always show which platform an issuer is, but its JWTs do.
        if let Some(platform) = Platform::from_claims(&claims) {
            owner::check(&self.pins, Some(platform))?;
        }
        Ok(claims)
    }
}
