//! Warns of secrets that have expired or will expire soon. Unlike every other check, this one depends on the time.

use crate::{
    config::{ConfigTree, Secret},
    model::{Credential, Timestamp},
    policy::Violation,
};

impl ConfigTree {
    /// Adds a warning for each client secret, API key and password that has expired or will expire soon.
    pub fn warn_of_expiring_secrets(&mut self, now: Timestamp) {
        for client in self.clients.iter().filter(|client| client.value.has_secret_with_expiry()) {
            let owner = format!("client {:?}", client.value.client.client_id);
            let has_successor =
                client.secrets().any(|(secret, _)| expiry_if_past_or_near(secret, now).is_none());
            for (secret, location) in client.secrets() {
                if let Some(expires) = expiry_if_past_or_near(secret, now) {
                    let expiry = Expiry { owner: &owner, field: "secret", expires, has_successor };
                    self.diagnostics.push(location.diagnostic(expiry.warning(now)));
                }
            }
            if let Some(expires) = client.api_key().and_then(|api_key| expiry_if_past_or_near(api_key, now)) {
                let expiry = Expiry { owner: &owner, field: "api_key", expires, has_successor: false };
                self.diagnostics.push(client.location.diagnostic(expiry.warning(now)));
            }
        }

        for user in &self.users {
            if let Some(expires) = expiry_if_past_or_near(&user.value.password, now) {
                let owner = format!("user {:?}", user.value.user.username);
                let expiry = Expiry { owner: &owner, field: "password", expires, has_successor: false };
                self.diagnostics.push(user.location.diagnostic(expiry.warning(now)));
            }
        }
    }
}

/// The secret's expiry, if it is in the past or within the warning period.
fn expiry_if_past_or_near(secret: &Secret, now: Timestamp) -> Option<Timestamp> {
    secret.expires.filter(|expires| *expires <= now + Credential::EXPIRY_WARNING_PERIOD)
}

/// A secret that has expired or will expire soon.
struct Expiry<'a> {
    /// The client or user, as in `client "billing"`.
    owner: &'a str,
    field: &'static str,
    expires: Timestamp,
    /// Whether the owner has another secret that does not expire soon.
    has_successor: bool,
}

impl Expiry<'_> {
    fn warning(&self, now: Timestamp) -> Violation {
        let Self { owner, field, expires, has_successor } = *self;
        let has_expired = expires <= now;
        let verb = if has_expired { "expired" } else { "expires" };
        let mut message = format!("this `{field}` of {owner} {verb} at {expires}");

        let remedy = if !has_successor {
            message.push_str(", and no other one will stay valid");
            "set a new value, or a later `expires`"
        } else if has_expired {
            "remove it"
        } else {
            "switch the client to its newer secret; `grantry clients list` shows when each was last used"
        };
        Violation::warning(field, message, remedy)
    }
}
