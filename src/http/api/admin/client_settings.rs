//! The keys of a client in the config that MITREid has no field for.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::{
    Algorithm, App, Attribute, Client, Introspection, JsonObject, JwtType, Legacy, Names, OneOrMany, Period,
    Rate, Record, TokenOverrides, Words,
};

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ClientSettings {
    /// A file and line, the API, or dynamic registration. Only shown.
    origin: String,
    /// Only shown.
    disabled: bool,
    default_scopes: Option<Words>,
    claims: JsonObject,
    metadata: JsonObject,
    identity_providers: Option<Names>,
    roles: Option<Names>,
    legacy: BTreeSet<Legacy>,
    protected_resource: bool,
    rate_limit: Option<Rate>,
    grant_attributes: Vec<Attribute>,
    app: Option<App>,
    jwks: Option<JsonObject>,
    software_id: Option<String>,
    software_version: Option<String>,
    require_signed_request_object: bool,
    require_pushed_authorization_requests: bool,
    dpop_bound_access_tokens: bool,
    backchannel_logout_uri: Option<String>,
    backchannel_logout_session_required: bool,
    tokens: TokenSettings,
    /// The audiences whose tokens it may introspect, unless `allowIntrospection` is true.
    allow_introspection: Option<BTreeSet<String>>,
    /// Those after `postLogoutRedirectUri`.
    more_post_logout_redirect_uris: Vec<String>,
}

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct TokenSettings {
    format: Option<String>,
    algorithm: Option<Algorithm>,
    typ: Option<JwtType>,
    refresh_idle: Option<Period>,
    refresh_grace: Option<Period>,
}

impl ClientSettings {
    pub fn of(client: &Client) -> Self {
        let client = client.clone();
        let TokenOverrides { format, algorithm, typ, refresh_idle, refresh_grace, .. } = client.tokens;
        Self {
            origin: String::new(),
            disabled: false,
            default_scopes: client.default_scopes,
            claims: client.claims,
            metadata: client.metadata,
            identity_providers: client.identity_providers,
            roles: client.roles,
            legacy: client.legacy,
            protected_resource: client.protected_resource,
            rate_limit: client.rate_limit,
            grant_attributes: client.grant_attributes,
            app: client.app,
            jwks: client.jwks,
            software_id: client.software_id,
            software_version: client.software_version,
            require_signed_request_object: client.require_signed_request_object,
            require_pushed_authorization_requests: client.require_pushed_authorization_requests,
            dpop_bound_access_tokens: client.dpop_bound_access_tokens,
            backchannel_logout_uri: client.backchannel_logout_uri,
            backchannel_logout_session_required: client.backchannel_logout_session_required,
            tokens: TokenSettings { format, algorithm, typ, refresh_idle, refresh_grace },
            allow_introspection: match client.allow_introspection {
                Introspection::Audiences(audiences) => Some(audiences),
                Introspection::Any(_) => None,
            },
            more_post_logout_redirect_uris: client.post_logout_redirect_uris.0.into_iter().skip(1).collect(),
        }
    }

    pub fn with_standing(self, record: &Record) -> Self {
        Self { origin: record.declared.origin.to_string(), disabled: record.disabled, ..self }
    }

    /// A client that has only these.
    pub fn into_client(self) -> Client {
        let TokenSettings { format, algorithm, typ, refresh_idle, refresh_grace } = self.tokens;
        Client {
            default_scopes: self.default_scopes,
            claims: self.claims,
            metadata: self.metadata,
            identity_providers: self.identity_providers,
            roles: self.roles,
            legacy: self.legacy,
            protected_resource: self.protected_resource,
            rate_limit: self.rate_limit,
            grant_attributes: self.grant_attributes,
            app: self.app,
            jwks: self.jwks,
            software_id: self.software_id,
            software_version: self.software_version,
            require_signed_request_object: self.require_signed_request_object,
            require_pushed_authorization_requests: self.require_pushed_authorization_requests,
            dpop_bound_access_tokens: self.dpop_bound_access_tokens,
            backchannel_logout_uri: self.backchannel_logout_uri,
            backchannel_logout_session_required: self.backchannel_logout_session_required,
            tokens: TokenOverrides {
                format,
                algorithm,
                typ,
                refresh_idle,
                refresh_grace,
                ..TokenOverrides::default()
            },
            allow_introspection: self.allow_introspection.map(Introspection::Audiences).unwrap_or_default(),
            post_logout_redirect_uris: OneOrMany(self.more_post_logout_redirect_uris),
            ..Client::default()
        }
    }
}
