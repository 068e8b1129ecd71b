//! Warnings for secrets that are about to expire, or have. They depend on the day, unlike every other check.

use crate::{
    config::{ConfigTree, Diagnostic, Secret, SourceLocation},
    model::{Credential, Timestamp},
    policy::Violation,
};

impl ConfigTree {
    pub fn warn_of_expiring_secrets(&mut self, now: Timestamp) {
        let mut warnings = Vec::new();
        for client in &self.clients {
            let owner = format!("client {:?}", client.value.client.client_id);
            let has_successor = client.secrets().any(|(secret, _)| !expires_soon(secret, now));
            let secrets = client.secrets().map(|(secret, place)| ("secret", secret, place, has_successor));
            let key = client.api_key().map(|key| ("api_key", key, client.location.clone(), false));
            warnings.extend(secrets.chain(key).filter_map(|(field, secret, place, has_successor)| {
                warning(&owner, field, secret, &place, has_successor, now)
            }));
        }
        for user in self.users.iter().filter(|user| expires_soon(&user.value.password, now)) {
            let owner = format!("user {:?}", user.value.user.username);
            warnings.extend(warning(&owner, "password", &user.value.password, &user.location, false, now));
        }
        self.diagnostics.extend(warnings);
    }
}

fn expires_soon(secret: &Secret, now: Timestamp) -> bool {
    secret.expires.is_some_and(|expires| expires <= now + Credential::EXPIRY_WARNING_PERIOD)
}

fn warning(
    owner: &str,
    field: &'static str,
    secret: &Secret,
    place: &SourceLocation,
    has_successor: bool,
    now: Timestamp,
) -> Option<Diagnostic> {
    let expires = secret.expires.filter(|_| expires_soon(secret, now))?;
    let verb = if expires <= now { "expired" } else { "expires" };
    let (tail, remedy) = match (has_successor, expires <= now) {
        (true, true) => ("", "remove it"),
        (true, false) => ("", "move to the newer one; `grantry clients list` shows when each was last used"),
        (false, _) => (", and none lasts longer", "give it a new one, or a later `expires`"),
    };
    let message = format!("this `{field}` of {owner} {verb} at {expires}{tail}");
    Some(place.diagnostic(Violation::warning(field, message, remedy)))
}
