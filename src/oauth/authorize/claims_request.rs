//! The `claims` parameter (OpenID Connect Core section 5.5).

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use serde_json::Value;

use crate::{
    model::{JsonObject, RequestedClaims, Scope, is_reserved_scope},
    oauth::{Engine, Refusal, claims::scopes},
    registry::RegisteredClient,
};

/// The claims that a client requests individually, for the ID token and for userinfo.
#[derive(Default, Deserialize)]
pub struct ClaimsRequest {
    id_token: Option<BTreeMap<String, Option<JsonObject>>>,
    userinfo: Option<BTreeMap<String, Option<JsonObject>>>,
}

impl ClaimsRequest {
    pub fn parse(text: &str) -> Result<Self, Refusal> {
        let object = serde_json::from_str::<Value>(text).ok().filter(Value::is_object);
        object.and_then(|object| Self::deserialize(object).ok()).ok_or_else(|| {
            Refusal::invalid_request("claims must be a JSON object, in whose id_token and userinfo each claim is null or an object")
        })
    }

    pub fn wants_userinfo(&self) -> bool {
        self.userinfo.is_some()
    }

    fn id_token_claim(&self, claim: &str) -> Option<&JsonObject> {
        self.id_token.as_ref()?.get(claim)?.as_ref()
    }

    /// The values that the request accepts for a claim of the ID token. A value that is not a string matches nothing.
    pub fn accepted_id_token_values(&self, claim: &str) -> Vec<String> {
        let Some(request) = self.id_token_claim(claim) else { return Vec::new() };
        let mut values = Vec::from_iter(request.get("value"));
        match request.get("values") {
            Some(Value::Array(listed)) => values.extend(listed),
            single => values.extend(single),
        }
        values.into_iter().map(|value| value.as_str().unwrap_or_default().to_owned()).collect()
    }

    pub fn is_essential(&self, claim: &str) -> bool {
        self.id_token_claim(claim).is_some_and(|request| request.get("essential") == Some(&Value::Bool(true)))
    }

    /// Finds the requested claims that the `requested` scopes do not release, with the scopes of this client that do.
    /// The user is asked to consent to those scopes too. A claim that no such scope releases is dropped.
    pub fn claims_beyond_scopes(
        &self,
        engine: &Engine,
        client: &RegisteredClient,
        requested: &[String],
    ) -> RequestedClaims {
        let names =
            |member: &Option<BTreeMap<String, _>>| member.iter().flat_map(BTreeMap::keys).cloned().collect();
        let mut id_token: BTreeSet<_> = names(&self.id_token);
        let mut userinfo: BTreeSet<_> = names(&self.userinfo);

        let mut missing: BTreeSet<_> = id_token.union(&userinfo).cloned().collect();
        for name in
            requested.iter().filter_map(|name| engine.registry.scope(name)).flat_map(Scope::released_claims)
        {
            missing.remove(name);
        }
        if missing.is_empty() {
            return RequestedClaims::default();
        }

        let is_wanted = |scope: &&Scope| {
            !is_reserved_scope(&scope.name) && scope.released_claims().any(|name| missing.contains(name))
        };
        let mut candidates: Vec<_> = engine.registry.scopes().filter(is_wanted).collect();
        // Prefer the scope that releases the fewest claims.
        candidates.sort_by_key(|scope| (scope.released_claims().count(), &scope.name));

        let mut scopes = Vec::new();
        let mut found = BTreeSet::new();
        for scope in candidates {
            if !scope.released_claims().any(|name| missing.contains(name)) {
                continue;
            }
            // The config's rules judge all the scopes of a grant together, so the scope is checked with the others.
            let together = requested.iter().chain(&scopes).chain([&scope.name]).map(String::as_str).collect();
            if scopes::allowed_with_consent(engine, client, together).contains(&scope.name.as_str()) {
                found.extend(scope.released_claims().filter_map(|name| missing.take(name)));
                scopes.push(scope.name.clone());
            }
        }

        id_token.retain(|name| found.contains(name));
        userinfo.retain(|name| found.contains(name));
        RequestedClaims { id_token, userinfo, scopes }
    }
}
