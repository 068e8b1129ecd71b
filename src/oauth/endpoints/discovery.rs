//! The server's metadata (RFC 8414, OpenID Connect Discovery). It lists only what works under the current config.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::{
    config::RegistrationMode,
    model::{
        AuthMethod, ContentEncryption, KeyEncryption, ResponseType, Scope, SigningAlgorithm,
        VerificationAlgorithm, grant_type, is_reserved_scope,
    },
    oauth::Engine,
};

/// Builds the discovery document.
pub fn metadata(engine: &Engine) -> Value {
    let issuer = engine.issuer();
    let confidential_methods = [
        AuthMethod::ClientSecretBasic,
        AuthMethod::ClientSecretPost,
        AuthMethod::ClientSecretJwt,
        AuthMethod::PrivateKeyJwt,
    ];
    let all_methods = [&confidential_methods[..], &[AuthMethod::None]].concat();
    let client_algorithms = [&VerificationAlgorithm::ASYMMETRIC[..], &VerificationAlgorithm::HMAC].concat();

    let providers = engine.registry.enabled_providers();
    let acrs: BTreeSet<_> = providers.iter().flat_map(|provider| provider.reachable_acrs()).collect();
    let grant_types = grant_types(engine);
    let has_implicit = grant_types.contains(grant_type::IMPLICIT);
    let response_types = ResponseType::SUPPORTED.into_iter().filter(|name| *name == "code" || has_implicit);

    let login_claims = ["iss", "sub", "aud", "exp", "iat", "auth_time", "sid"]
        .into_iter()
        .chain(acrs.first().map(|_| "acr"));
    let claims: BTreeSet<_> =
        engine.registry.scopes().flat_map(Scope::released_claims).chain(login_claims).collect();

    // Some clients request every listed scope, so the scopes of Grantry's own APIs are not listed.
    let scope_names = engine.registry.scopes().map(|scope| scope.name.as_str());
    let scopes: BTreeSet<_> = scope_names.filter(|name| !is_reserved_scope(name)).collect();

    let mut metadata = json!({
        "issuer": issuer,
        "authorization_endpoint": issuer.url("/authorize"),
        "token_endpoint": issuer.url("/token"),
        "userinfo_endpoint": issuer.url("/userinfo"),
        "end_session_endpoint": issuer.url("/logout"),
        "introspection_endpoint": issuer.url("/introspect"),
        "revocation_endpoint": issuer.url("/revoke"),
        "device_authorization_endpoint": issuer.url("/device_authorization"),
        "pushed_authorization_request_endpoint": issuer.url("/par"),
        "jwks_uri": issuer.url("/jwks"),
        "scopes_supported": scopes,
        "claims_supported": claims,
        "response_types_supported": response_types.collect::<Vec<_>>(),
        "response_modes_supported": ["query", "fragment", "form_post"],
        "grant_types_supported": grant_types,
        "code_challenge_methods_supported": ["S256"],
        "prompt_values_supported": ["none", "login", "consent", "select_account"],
        "subject_types_supported": ["public", "pairwise"],
        "id_token_signing_alg_values_supported": SigningAlgorithm::ALL,
        "ui_locales_supported": engine.setup.theme.languages().collect::<Vec<_>>(),
        "token_endpoint_auth_methods_supported": all_methods,
        "introspection_endpoint_auth_methods_supported": confidential_methods,
        "revocation_endpoint_auth_methods_supported": all_methods,
        "authorization_response_iss_parameter_supported": true,
    });

    for name in [
        "claims_parameter_supported",
        "request_parameter_supported",
        "request_uri_parameter_supported",
        "require_request_uri_registration",
        "backchannel_logout_supported",
        "backchannel_logout_session_supported",
    ] {
        metadata[name] = json!(true);
    }
    for name in [
        "token_endpoint_auth_signing_alg_values_supported",
        "introspection_endpoint_auth_signing_alg_values_supported",
        "revocation_endpoint_auth_signing_alg_values_supported",
        "request_object_signing_alg_values_supported",
    ] {
        metadata[name] = json!(client_algorithms);
    }
    metadata["dpop_signing_alg_values_supported"] = json!(VerificationAlgorithm::ASYMMETRIC);
    metadata["userinfo_signing_alg_values_supported"] = json!(SigningAlgorithm::ALL);
    metadata["id_token_encryption_alg_values_supported"] = json!(KeyEncryption::ALL);
    metadata["userinfo_encryption_alg_values_supported"] = json!(KeyEncryption::ALL);
    metadata["id_token_encryption_enc_values_supported"] = json!(ContentEncryption::ALL);
    metadata["userinfo_encryption_enc_values_supported"] = json!(ContentEncryption::ALL);

    let registration = &engine.settings().registration;
    if registration.mode != RegistrationMode::Closed {
        metadata["registration_endpoint"] = json!(issuer.url("/register"));
    }
    if !registration.metadata_documents.hosts.is_empty() {
        metadata["client_id_metadata_document_supported"] = json!(true);
    }
    if !acrs.is_empty() {
        metadata["acr_values_supported"] = json!(acrs);
    }
    metadata
}

/// The grant types that RFC 9700 advises against, or that no RFC defines. Each is listed only while a client has it.
const LISTED_ONLY_IF_USED: [&str; 4] =
    [grant_type::IMPLICIT, grant_type::PASSWORD, grant_type::REDELEGATE, grant_type::VALIDATE_BEARER];

fn grant_types(engine: &Engine) -> BTreeSet<&str> {
    let served =
        engine.grant_handlers.iter().filter(|(_, grant)| grant.is_some()).map(|(name, _)| name.as_str());
    let is_listed =
        |name: &&str| !LISTED_ONLY_IF_USED.contains(name) || engine.registry.any_client_has_grant_type(name);
    // The implicit grant has no handler, because it does not use the token endpoint.
    served.chain([grant_type::IMPLICIT]).filter(is_listed).collect()
}
