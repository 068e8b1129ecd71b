//! Server metadata (RFC 8414, OpenID Connect Discovery). It lists only what works.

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

pub fn metadata(engine: &Engine) -> Value {
    let issuer = engine.issuer();
    let proven = [
        AuthMethod::ClientSecretBasic,
        AuthMethod::ClientSecretPost,
        AuthMethod::ClientSecretJwt,
        AuthMethod::PrivateKeyJwt,
    ];
    let or_none = [&proven[..], &[AuthMethod::None]].concat();
    let of_clients = [&VerificationAlgorithm::ASYMMETRIC[..], &VerificationAlgorithm::HMAC].concat();
    let providers = engine.registry.providers();
    let acrs: BTreeSet<_> = providers.iter().flat_map(|provider| provider.reachable_acrs()).collect();
    let grant_types = grant_types(engine);
    let has_implicit = grant_types.contains(grant_type::IMPLICIT);
    let response_types = ResponseType::SUPPORTED.into_iter().filter(|name| *name == "code" || has_implicit);
    let of_login = ["iss", "sub", "aud", "exp", "iat", "auth_time", "sid"]
        .into_iter()
        .chain(acrs.first().map(|_| "acr"));
    let claims: BTreeSet<_> =
        engine.registry.scopes().flat_map(Scope::released_claims).chain(of_login).collect();
    // Some clients ask for all that is listed. The scopes of Grantry's own APIs are not for those.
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
        "token_endpoint_auth_methods_supported": or_none,
        "introspection_endpoint_auth_methods_supported": proven,
        "revocation_endpoint_auth_methods_supported": or_none,
        "authorization_response_iss_parameter_supported": true,
    });
    let same = [
        (
            "claims_parameter_supported request_parameter_supported request_uri_parameter_supported \
            require_request_uri_registration backchannel_logout_supported backchannel_logout_session_supported",
            json!(true),
        ),
        (
            "token_endpoint_auth_signing_alg_values_supported introspection_endpoint_auth_signing_alg_values_supported \
            revocation_endpoint_auth_signing_alg_values_supported request_object_signing_alg_values_supported",
            json!(of_clients),
        ),
        ("dpop_signing_alg_values_supported", json!(VerificationAlgorithm::ASYMMETRIC)),
        ("userinfo_signing_alg_values_supported", json!(SigningAlgorithm::ALL)),
        (
            "id_token_encryption_alg_values_supported userinfo_encryption_alg_values_supported",
            json!(KeyEncryption::ALL),
        ),
        (
            "id_token_encryption_enc_values_supported userinfo_encryption_enc_values_supported",
            json!(ContentEncryption::ALL),
        ),
    ];
    let registration = &engine.settings().registration;
    let optional = [
        (
            "registration_endpoint",
            registration.mode != RegistrationMode::Closed,
            json!(issuer.url("/register")),
        ),
        (
            "client_id_metadata_document_supported",
            !registration.metadata_documents.hosts.is_empty(),
            json!(true),
        ),
        ("acr_values_supported", !acrs.is_empty(), json!(acrs)),
    ];
    let switched_on =
        optional.into_iter().filter(|(_, is_on, _)| *is_on).map(|(name, _, value)| (name, value));
    for (names, value) in same.into_iter().chain(switched_on) {
        names.split(' ').for_each(|name| metadata[name] = value.clone());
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
