//! The `grantry` object of a client: the config keys for which MITREid has no field.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::{
    Client, GrantAttribute, IntrospectionPermission, JsonObject, JwtType, LegacyOption, MobileApp, NameSet,
    Period, Rate, Record, SigningAlgorithm, TokenOverrides, WordSet,
};

/// The settings of a client for which MITREid Connect has no field. Most are named as in the config.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ClientSettings {
    /// Where the client comes from: a file and line, the API, or dynamic registration. Read-only.
    origin: String,
    /// Whether an emergency stop has disabled the client. Read-only.
    disabled: bool,
    pub default_scopes: Option<WordSet>,
    pub claims: JsonObject,
    pub metadata: JsonObject,
    pub identity_providers: Option<NameSet>,
    pub roles: Option<NameSet>,
    pub legacy: BTreeSet<LegacyOption>,
    pub protected_resource: bool,
    pub rate_limit: Option<Rate>,
    pub grant_attributes: Vec<GrantAttribute>,
    pub app: Option<MobileApp>,
    pub jwks: Option<JsonObject>,
    pub software_id: Option<String>,
    pub software_version: Option<String>,
    pub require_signed_request_object: bool,
    pub require_pushed_authorization_requests: bool,
    pub dpop_bound_access_tokens: bool,
    pub backchannel_logout_uri: Option<String>,
    pub backchannel_logout_session_required: bool,
    pub tokens: ClientTokenSettings,
    /// The audiences whose tokens the client may introspect. Ignored if `allowIntrospection` is true.
    pub allow_introspection: Option<BTreeSet<String>>,
    /// The post-logout redirect URIs after the one in `postLogoutRedirectUri`.
    pub more_post_logout_redirect_uris: Vec<String>,
}

/// The client's `tokens` settings, except for the lifetimes, which have MITREid fields.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "TokenSettings")]
pub struct ClientTokenSettings {
    pub format: Option<String>,
    pub algorithm: Option<SigningAlgorithm>,
    pub typ: Option<JwtType>,
    pub refresh_idle: Option<Period>,
    pub refresh_grace: Option<Period>,
}

impl ClientSettings {
    pub fn from_client(client: &Client) -> Self {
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
            tokens: ClientTokenSettings { format, algorithm, typ, refresh_idle, refresh_grace },
            allow_introspection: match client.allow_introspection {
                IntrospectionPermission::Audiences(audiences) => Some(audiences),
                IntrospectionPermission::Any(_) => None,
            },
            more_post_logout_redirect_uris: client.post_logout_redirect_uris.0.into_iter().skip(1).collect(),
        }
    }

    pub fn with_origin_and_state(self, record: &Record) -> Self {
        Self { origin: record.declared.origin.to_string(), disabled: record.disabled, ..self }
    }
}
