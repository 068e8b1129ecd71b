//! Server metadata (RFC 8414, OpenID Connect Discovery). It lists only what works.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::Engine;
use crate::config::RegistrationMode;
use crate::model::{Algorithm, AuthMethod, ResponseType, STANDARD_CLAIMS, grant_type};

pub fn metadata(engine: &Engine) -> Value {
    let issuer = engine.issuer();
    let with_secret = [AuthMethod::ClientSecretBasic, AuthMethod::ClientSecretPost];
    let or_none = [AuthMethod::ClientSecretBasic, AuthMethod::ClientSecretPost, AuthMethod::None];
    let grant_types = grant_types(engine);
    let has_implicit = grant_types.contains(grant_type::IMPLICIT);
    let response_types = ResponseType::SUPPORTED.into_iter().filter(|name| *name == "code" || has_implicit);
    let standard = STANDARD_CLAIMS.iter().flat_map(|(_, claims)| claims.iter().copied());
    let declared = engine.registry.scopes().flat_map(|scope| scope.claims.iter().map(String::as_str));
    let claims: BTreeSet<_> =
        standard.chain(declared).chain(["iss", "sub", "aud", "exp", "iat", "auth_time"]).collect();
    let mut metadata = json!({
        "issuer": issuer,
        "authorization_endpoint": issuer.url("/authorize"),
        "token_endpoint": issuer.url("/token"),
        "userinfo_endpoint": issuer.url("/userinfo"),
        "end_session_endpoint": issuer.url("/logout"),
        "introspection_endpoint": issuer.url("/introspect"),
        "revocation_endpoint": issuer.url("/revoke"),
        "jwks_uri": issuer.url("/jwks"),
        "scopes_supported": engine.registry.scopes().map(|scope| &scope.name).collect::<BTreeSet<_>>(),
        "claims_supported": claims,
        "response_types_supported": response_types.collect::<Vec<_>>(),
        "response_modes_supported": ["query", "fragment"],
        "grant_types_supported": grant_types,
        "code_challenge_methods_supported": ["S256"],
        "prompt_values_supported": ["none", "login", "consent", "select_account"],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": Algorithm::ALL,
        "ui_locales_supported": engine.setup.theme.languages().collect::<Vec<_>>(),
        "token_endpoint_auth_methods_supported": or_none,
        "introspection_endpoint_auth_methods_supported": with_secret,
        "revocation_endpoint_auth_methods_supported": or_none,
        "authorization_response_iss_parameter_supported": true,
        "claims_parameter_supported": false,
        "request_parameter_supported": false,
        "request_uri_parameter_supported": false,
    });
    if engine.settings().registration.mode != RegistrationMode::Closed {
        metadata["registration_endpoint"] = issuer.url("/register").into();
    }
    metadata
}

/// Those that RFC 9700 advises against, or that no RFC has, are switched on by a client that lists them.
fn grant_types(engine: &Engine) -> BTreeSet<&str> {
    let served = engine.grants.iter().filter(|(_, grant)| grant.is_some()).map(|(name, _)| name.as_str());
    let is_on = |name: &&str| {
        ![grant_type::IMPLICIT, grant_type::PASSWORD, grant_type::REDELEGATE, grant_type::VALIDATE_BEARER]
            .contains(name)
            || engine.registry.any_client_has_grant_type(name)
    };
    served.chain([grant_type::IMPLICIT]).filter(is_on).collect()
}
