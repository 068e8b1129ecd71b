//! Server metadata (RFC 8414, OpenID Connect Discovery). It lists only what works.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::Engine;
use crate::model::AuthMethod;

pub fn metadata(engine: &Engine) -> Value {
    let issuer = engine.issuer();
    let with_secret = [AuthMethod::ClientSecretBasic, AuthMethod::ClientSecretPost];
    let or_none = [AuthMethod::ClientSecretBasic, AuthMethod::ClientSecretPost, AuthMethod::None];
    let grant_types = engine.grants.iter().filter(|(_, grant)| grant.is_some()).map(|(name, _)| name);
    json!({
        "issuer": issuer,
        "token_endpoint": issuer.url("/token"),
        "introspection_endpoint": issuer.url("/introspect"),
        "revocation_endpoint": issuer.url("/revoke"),
        "jwks_uri": issuer.url("/jwks"),
        "scopes_supported": engine.registry.scopes().map(|scope| &scope.name).collect::<BTreeSet<_>>(),
        "response_types_supported": [],
        "grant_types_supported": grant_types.collect::<Vec<_>>(),
        "token_endpoint_auth_methods_supported": or_none,
        "introspection_endpoint_auth_methods_supported": with_secret,
        "revocation_endpoint_auth_methods_supported": or_none,
    })
}
