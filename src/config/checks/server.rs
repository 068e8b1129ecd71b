//! The checks of `server` that fail a reload but leave the settings usable, so that a restart can still serve the
//! stored revision. `ServerSettings::check` has the checks that make the settings unusable.

use crate::{
    config::ServerSettings,
    model::is_reserved_scope,
    policy::{self, Catalog, Violation},
};

pub fn check(server: &ServerSettings, catalog: &Catalog<'_>) -> Vec<Violation> {
    let mut violations = check_registration_scopes(server, catalog);
    for (field, secret) in server.all_secrets() {
        violations.extend(secret.check_text_is_real_secret(field).or_else(|| secret.check_hash_cost(field)));
    }
    violations.extend(check_issuer(server));
    violations.extend(policy::check_token_format(&server.tokens.format, catalog));
    violations
}

fn check_registration_scopes(server: &ServerSettings, catalog: &Catalog<'_>) -> Vec<Violation> {
    const FIELD: &str = "registration.defaults.scopes";
    let scopes = &server.registration.defaults.scopes;

    let mut violations = policy::check_scope_names(FIELD, scopes, catalog);
    for name in scopes.iter().filter(|name| is_reserved_scope(name)) {
        let message = format!("`{name}` is closed to dynamic registration");
        violations.push(Violation::error(FIELD, message, "remove it").at_item(name));
    }
    violations
}

fn check_issuer(server: &ServerSettings) -> Option<Violation> {
    match server.configured_issuer() {
        None => Some(Violation::error(
            "listen",
            "`issuer` is required when `listen` is not on loopback",
            "set server.issuer to the URL that clients use, such as https://id.example.com",
        )),
        Some(issuer) if !issuer.is_https() && !issuer.is_loopback() => Some(Violation::warning(
            "issuer",
            "the issuer is not https, so secrets and tokens travel unencrypted",
            "set server.tls or terminate TLS at a proxy, and give the https URL here",
        )),
        Some(_) => None,
    }
}
