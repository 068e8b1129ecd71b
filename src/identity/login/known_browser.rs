//! Recognises a browser in which a user has signed in before. Wrong passwords from that browser are counted
//! separately, so that somebody who shares its address cannot lock the user out. OWASP calls this a device cookie.
//!
//! The cookie is a list of proofs, one for each user, with the latest first. A proof is a random id and a keyed
//! digest of that id, the user and their password. Somebody who knew a former password therefore gets no extra
//! guesses at the new one.

use serde_json::json;

use crate::{
    crypto::{Purpose, constant_time_eq},
    identity::UserDirectory,
    model::random,
    registry::RegisteredUser,
};

const PROOF_SEPARATOR: &str = "~";
/// Keeps the cookie small in a browser that many people share.
const MAX_PROOFS: usize = 8;

fn proofs(cookie: &str) -> impl Iterator<Item = &str> {
    cookie.split(PROOF_SEPARATOR).filter(|proof| !proof.is_empty()).take(MAX_PROOFS)
}

impl UserDirectory<'_> {
    /// Finds the proof in `cookie` that this user has signed in with this browser.
    pub(super) fn browser_proof<'c>(&self, cookie: &'c str, username: &str) -> Option<&'c str> {
        let user = self.registry.user_by_username(username)?;
        proofs(cookie).find(|proof| {
            let id = proof.split('.').next().unwrap_or_default();
            constant_time_eq(proof.as_bytes(), self.make_proof(id, user).as_bytes())
        })
    }

    /// Returns the new value of the cookie, after the user has entered the correct password in this browser.
    pub fn known_browser_cookie(&self, cookie: &str, username: &str) -> Option<String> {
        let username = self.username_for(username);
        let user_proof = match self.browser_proof(cookie, username) {
            Some(proof) => proof.to_owned(),
            None => self.make_proof(&random::id(), self.registry.user_by_username(username)?),
        };

        let mut all_proofs = vec![user_proof.as_str()];
        all_proofs.extend(proofs(cookie).filter(|proof| *proof != user_proof));
        all_proofs.truncate(MAX_PROOFS);
        Some(all_proofs.join(PROOF_SEPARATOR))
    }

    fn make_proof(&self, id: &str, user: &RegisteredUser) -> String {
        let password = user.password.as_ref().map(|password| password.fingerprint);
        let parts = json!(["known browser", id, user.sub(), user.binding.epoch.0, password]);
        format!("{id}.{}", hex::encode(&self.vault.digest_json(Purpose::Cookie, parts).0[..16]))
    }
}
