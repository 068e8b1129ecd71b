//! What a team's client may never have, because it would give the team power over other clients.
//!
//! `policy::CLIENT_KEYS` says which config keys teams may not set at all. This file enforces that, and also refuses
//! certain values of the other keys.

use url::Url;

use crate::{
    config::{ClientEntry, Diagnostic, SourceLocation, delegation::MOVE_TO_PLATFORM},
    model::{
        Client, grant_type, is_introspection_member, is_protocol_claim, is_reserved_scope,
        is_token_or_login_claim,
    },
    policy::{CLIENT_KEYS, TeamAccess, Violation},
};

/// A wrong secret is checked against each slow hash, so every hash adds to the cost of a failed request.
const MAX_SLOW_HASHES: usize = 2;

/// Checks a client as soon as it is decoded. Returns nothing for a client of the platform.
pub fn check_team_client(entry: &ClientEntry, location: &SourceLocation) -> Vec<Diagnostic> {
    if location.team().is_none() {
        return Vec::new();
    }
    let client = &entry.client;
    let mut violations = Vec::new();

    for key in platform_only_keys(client) {
        violations.push(forbidden_for_teams(key, &format!("`{key}`")));
    }
    for name in client.scopes.iter().filter(|name| is_reserved_scope(name)) {
        violations.push(forbidden_for_teams("scopes", &format!("the scope `{name}`")).at_item(name));
    }
    if client.grant_types.contains(grant_type::VALIDATE_BEARER) {
        let what = "the validate_bearer grant, which reads other clients' tokens";
        violations.push(forbidden_for_teams("grant_types", what).at_item(grant_type::VALIDATE_BEARER));
    }
    if entry.slow_hash_count() > MAX_SLOW_HASHES {
        violations.push(forbidden_for_teams("secrets", "more than two secrets by `hash`"));
    }
    for name in client.claims.keys() {
        // `check_client` refuses the protocol's claims for every client.
        if (is_token_or_login_claim(name) || is_introspection_member(name)) && !is_protocol_claim(name) {
            violations.push(forbidden_for_teams(
                "claims",
                &format!("the claim `{name}`, which describes a user's login"),
            ));
        }
    }
    // A token whose audience is a client's id could pass for that client's ID token. The APIs can create a client
    // with any id, so comparing with the ids in the files is not enough.
    for audience in client.audience.iter().filter(|audience| Url::parse(audience).is_err()) {
        violations.push(forbidden_for_teams("audience", "an audience that is not a URI").at_item(audience));
    }

    let mut errors: Vec<_> = violations.into_iter().map(|violation| location.diagnostic(violation)).collect();
    errors.extend(entry.check_secrets_stay_in_delegation(location));
    errors
}

/// The keys that the client sets, and that a team may not set at all.
pub fn platform_only_keys(client: &Client) -> impl Iterator<Item = &'static str> {
    let keys = CLIENT_KEYS.iter().filter(|key| key.teams == TeamAccess::PlatformOnly && (key.is_set)(client));
    keys.map(|key| key.name)
}

fn forbidden_for_teams(field: &'static str, what: &str) -> Violation {
    Violation::error(field, format!("a client in a delegated folder cannot have {what}"), MOVE_TO_PLATFORM)
}

/// Checks that a team's entry at `location` refers only to a client of the same team. The platform's entries may
/// refer to any client.
pub fn check_same_team(
    field: &'static str,
    client_id: &str,
    location: &SourceLocation,
    client_location: &SourceLocation,
) -> Option<Violation> {
    let team = location.team_name()?;
    if client_location.team_name() == Some(team) {
        return None;
    }
    let message = format!("client {client_id:?} is not declared in the delegated folder {}", team.display());
    Some(Violation::error(field, message, "move this entry to where its client is declared"))
}
