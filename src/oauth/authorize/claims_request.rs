//! The `claims` parameter (OpenID Connect Core section 5.5).

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use serde_json::Value;

use crate::{
    model::{JsonObject, RequestedClaims, Scope, is_reserved_scope},
    oauth::{Engine, Refusal, claims::scopes},
    registry::RegisteredClient,
};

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

    /// Those that the ID token is to have one of. A value that is no text matches none.
    pub fn values_of(&self, claim: &str) -> Vec<String> {
        let Some(wish) = self.id_token_claim(claim) else { return Vec::new() };
        let listed = wish
            .get("values")
            .map_or(&[][..], |values| values.as_array().map_or(std::slice::from_ref(values), Vec::as_slice));
        wish.get("value")
            .into_iter()
            .chain(listed)
            .map(|value| value.as_str().unwrap_or_default().to_owned())
            .collect()
    }

    pub fn is_essential(&self, claim: &str) -> bool {
        self.id_token_claim(claim).is_some_and(|wish| wish.get("essential") == Some(&Value::Bool(true)))
    }

    /// Those that a scope of this client releases, beyond what the `requested` scopes do.
    pub fn not_covered_by(
        &self,
        engine: &Engine,
        client: &RegisteredClient,
        requested: &[String],
    ) -> RequestedClaims {
        let names =
            |member: &Option<BTreeMap<String, _>>| member.iter().flat_map(BTreeMap::keys).cloned().collect();
        let (mut id_token, mut userinfo): (BTreeSet<_>, BTreeSet<_>) =
            (names(&self.id_token), names(&self.userinfo));
        let mut missing: BTreeSet<_> = id_token.union(&userinfo).cloned().collect();
        for name in
            requested.iter().filter_map(|name| engine.registry.scope(name)).flat_map(Scope::released_claims)
        {
            missing.remove(name);
        }
        let is_wanted = |scope: &&Scope| {
            !is_reserved_scope(&scope.name) && scope.released_claims().any(|name| missing.contains(name))
        };
        let mut open: Vec<_> =
            engine.registry.scopes().take_while(|_| !missing.is_empty()).filter(is_wanted).collect();
        // The user is asked for the narrowest.
        open.sort_by_key(|scope| (scope.released_claims().count(), &scope.name));
        let (mut scopes, mut found) = (Vec::new(), BTreeSet::new());
        for scope in open {
            if !scope.released_claims().any(|name| missing.contains(name)) {
                continue;
            }
            // Rules judge the scopes of a grant together.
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
