//! The JSON of a client in MITREid's admin API, and its conversion to and from `Client`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{client_settings::ClientSettings, format_date, settings_patch};
use crate::{
    admin::AdminError,
    model::{
        ApplicationType, AuthMethod, Client, IntrospectionPermission, JsonObject, OneOrMany, Origin, Period,
        Record, ResponseType, SigningAlgorithm, SubjectType, TokenOverrides, WordSet, grant_type,
    },
};

/// A client in MITREid Connect's format. A null field and an absent field mean the same.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct ClientBody {
    #[serde(skip_deserializing)]
    id: i64,
    /// The client id. If it is empty, the server generates one.
    pub client_id: Option<String>,
    /// The client secret. In a PUT, null keeps the stored secret.
    pub client_secret: Option<String>,
    /// With true, the server generates a secret if `clientSecret` is empty.
    #[serde(skip_serializing, alias = "generateClientSecret")]
    pub generate_secret: Option<bool>,
    /// The scopes that the client may request. Null means the scopes that are marked as default.
    pub scope: Option<WordSet>,
    grant_types: Option<WordSet>,
    response_types: Option<OneOrMany<ResponseType>>,
    /// How the client authenticates. Null means a secret, sent either by Basic or in the form.
    token_endpoint_auth_method: Option<Method>,
    application_type: Option<Application>,
    subject_type: Option<Subjects>,
    id_token_signed_response_alg: Option<SigningAlgorithm>,
    default_max_age: Option<u32>,
    require_auth_time: Option<bool>,
    /// The first post-logout redirect URI. Any others are in `grantry.more_post_logout_redirect_uris`.
    post_logout_redirect_uri: Option<String>,
    /// The lifetime of access tokens. Null or 0 means the server's default.
    access_token_validity_seconds: Option<u32>,
    /// The lifetime of refresh tokens. Null or 0 means the server's default.
    refresh_token_validity_seconds: Option<u32>,
    /// The lifetime of ID tokens. Null or 0 means the server's default.
    id_token_validity_seconds: Option<u32>,
    reuse_refresh_token: Option<bool>,
    allow_introspection: Option<bool>,
    client_name: Option<String>,
    client_description: Option<String>,
    client_uri: Option<String>,
    logo_uri: Option<String>,
    tos_uri: Option<String>,
    policy_uri: Option<String>,
    jwks_uri: Option<String>,
    sector_identifier_uri: Option<String>,
    initiate_login_uri: Option<String>,
    request_object_signing_alg: Option<String>,
    user_info_signed_response_alg: Option<String>,
    user_info_encrypted_response_alg: Option<String>,
    user_info_encrypted_response_enc: Option<String>,
    id_token_encrypted_response_alg: Option<String>,
    id_token_encrypted_response_enc: Option<String>,
    token_endpoint_auth_signing_alg: Option<String>,
    redirect_uris: Option<OneOrMany<String>>,
    contacts: Option<OneOrMany<String>>,
    request_uris: Option<OneOrMany<String>>,
    /// The `authorities` claim of the tokens that the client gets for itself.
    authorities: Option<OneOrMany<String>>,
    /// The audiences that the client may request. The first is the default.
    resource_ids: Option<OneOrMany<String>>,
    #[serde(rename = "defaultACRvalues", alias = "defaultACRValues")]
    default_acr_values: Option<OneOrMany<String>>,
    #[serde(skip_deserializing)]
    dynamically_registered: bool,
    #[serde(skip_deserializing)]
    created_at: String,
    /// The settings that only Grantry has. A PUT keeps each key that it omits, and null resets a key to its default.
    #[schemars(with = "Option<ClientSettings>")]
    grantry: Option<JsonObject>,
}

/// Defines MITREid's spelling of one of the model's enums, with conversions in both directions.
macro_rules! spelling {
    ($wire:ident for $model:ident { $($theirs:ident = $ours:ident),* }) => {
        #[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
        #[serde(rename_all = "SCREAMING_SNAKE_CASE")]
        enum $wire { $($theirs),* }

        impl From<$wire> for $model {
            fn from(wire: $wire) -> Self {
                match wire { $($wire::$theirs => Self::$ours),* }
            }
        }

        impl From<$model> for $wire {
            fn from(model: $model) -> Self {
                match model { $($model::$ours => Self::$theirs),* }
            }
        }
    };
}

spelling!(Method for AuthMethod {
    SecretBasic = ClientSecretBasic, SecretPost = ClientSecretPost, SecretJwt = ClientSecretJwt, PrivateKey = PrivateKeyJwt, None = None
});
spelling!(Application for ApplicationType { Web = Web, Native = Native });
spelling!(Subjects for SubjectType { Public = Public, Pairwise = Pairwise });

/// Treats an empty string as absent, because forms send one for a field that was left blank.
pub fn non_empty(text: &Option<String>) -> Option<String> {
    text.clone().filter(|text| !text.is_empty())
}

fn parse_algorithm<T: DeserializeOwned>(field: &str, name: &Option<String>) -> Result<Option<T>, AdminError> {
    let parsed = non_empty(name).map(|name| serde_json::from_value(name.into())).transpose();
    parsed.map_err(|cause| AdminError::Invalid(format!("{field}: {cause}")))
}

impl ClientBody {
    /// Converts the body to a client. `old` supplies the `grantry` settings that the body omits.
    pub fn to_client(
        &self,
        client_id: String,
        scopes: WordSet,
        old: Option<&Client>,
    ) -> Result<Client, AdminError> {
        let stored = old.map(ClientSettings::from_client).unwrap_or_default();
        let settings = settings_patch::apply(&stored, self.grantry.as_ref())?;
        let period = |seconds: Option<u32>| {
            let too_long = || AdminError::Invalid("a token's validity cannot be more than 100 years".into());
            seconds
                .filter(|seconds| *seconds > 0)
                .map(|seconds| Period::checked_from_secs(seconds.into()).ok_or_else(too_long))
                .transpose()
        };
        let after_logout = non_empty(&self.post_logout_redirect_uri)
            .into_iter()
            .chain(settings.more_post_logout_redirect_uris);
        // Do not use `..` here. A new field of `Client` must fail to compile until this API can set it, or a PUT
        // would erase it.
        Ok(Client {
            client_id,
            scopes,
            grant_types: self
                .grant_types
                .clone()
                .unwrap_or_else(|| [grant_type::AUTHORIZATION_CODE].into_iter().collect()),
            response_types: self.response_types.clone().unwrap_or_default(),
            token_endpoint_auth_method: self.token_endpoint_auth_method.map(Into::into),
            application_type: self.application_type.map(Into::into),
            subject_type: self.subject_type.map(Into::into),
            id_token_signed_response_alg: self.id_token_signed_response_alg,
            default_max_age: self.default_max_age,
            require_auth_time: self.require_auth_time,
            post_logout_redirect_uris: OneOrMany(after_logout.collect()),
            tokens: TokenOverrides {
                access_lifetime: period(self.access_token_validity_seconds)?,
                refresh_lifetime: period(self.refresh_token_validity_seconds)?,
                id_lifetime: period(self.id_token_validity_seconds)?,
                format: settings.tokens.format,
                algorithm: settings.tokens.algorithm,
                typ: settings.tokens.typ,
                refresh_idle: settings.tokens.refresh_idle,
                refresh_grace: settings.tokens.refresh_grace,
            },
            reuse_refresh_token: self.reuse_refresh_token == Some(true),
            allow_introspection: if self.allow_introspection == Some(true) {
                IntrospectionPermission::Any(true)
            } else {
                settings.allow_introspection.map(IntrospectionPermission::Audiences).unwrap_or_default()
            },
            client_name: self.client_name.clone(),
            description: self.client_description.clone(),
            client_uri: non_empty(&self.client_uri),
            logo_uri: non_empty(&self.logo_uri),
            tos_uri: non_empty(&self.tos_uri),
            policy_uri: non_empty(&self.policy_uri),
            jwks_uri: non_empty(&self.jwks_uri),
            sector_identifier_uri: non_empty(&self.sector_identifier_uri),
            initiate_login_uri: non_empty(&self.initiate_login_uri),
            request_object_signing_alg: parse_algorithm(
                "requestObjectSigningAlg",
                &self.request_object_signing_alg,
            )?,
            userinfo_signed_response_alg: parse_algorithm(
                "userInfoSignedResponseAlg",
                &self.user_info_signed_response_alg,
            )?,
            userinfo_encrypted_response_alg: parse_algorithm(
                "userInfoEncryptedResponseAlg",
                &self.user_info_encrypted_response_alg,
            )?,
            userinfo_encrypted_response_enc: parse_algorithm(
                "userInfoEncryptedResponseEnc",
                &self.user_info_encrypted_response_enc,
            )?,
            id_token_encrypted_response_alg: parse_algorithm(
                "idTokenEncryptedResponseAlg",
                &self.id_token_encrypted_response_alg,
            )?,
            id_token_encrypted_response_enc: parse_algorithm(
                "idTokenEncryptedResponseEnc",
                &self.id_token_encrypted_response_enc,
            )?,
            token_endpoint_auth_signing_alg: parse_algorithm(
                "tokenEndpointAuthSigningAlg",
                &self.token_endpoint_auth_signing_alg,
            )?,
            redirect_uris: self.redirect_uris.clone().unwrap_or_default(),
            contacts: self.contacts.clone().unwrap_or_default(),
            request_uris: self.request_uris.clone().unwrap_or_default(),
            authorities: self.authorities.clone().unwrap_or_default(),
            audience: self.resource_ids.clone().unwrap_or_default(),
            default_acr_values: self.default_acr_values.clone().unwrap_or_default(),
            default_scopes: settings.default_scopes,
            claims: settings.claims,
            metadata: settings.metadata,
            identity_providers: settings.identity_providers,
            roles: settings.roles,
            legacy: settings.legacy,
            protected_resource: settings.protected_resource,
            rate_limit: settings.rate_limit,
            grant_attributes: settings.grant_attributes,
            app: settings.app,
            jwks: settings.jwks,
            software_id: settings.software_id,
            software_version: settings.software_version,
            require_signed_request_object: settings.require_signed_request_object,
            require_pushed_authorization_requests: settings.require_pushed_authorization_requests,
            dpop_bound_access_tokens: settings.dpop_bound_access_tokens,
            backchannel_logout_uri: settings.backchannel_logout_uri,
            backchannel_logout_session_required: settings.backchannel_logout_session_required,
        })
    }

    pub fn from_record(record: &Record, client: Client, client_secret: Option<String>) -> Self {
        let seconds =
            |period: Option<Period>| period.map(|period| u32::try_from(period.seconds()).unwrap_or(u32::MAX));
        Self {
            id: record.id.0,
            grantry: Some(settings_patch::to_object(
                &ClientSettings::from_client(&client).with_origin_and_state(record),
            )),
            dynamically_registered: record.declared.origin == Origin::Registration,
            created_at: format_date(record.created_at),
            client_id: Some(client.client_id),
            client_secret,
            generate_secret: None,
            scope: Some(client.scopes),
            grant_types: Some(client.grant_types),
            response_types: Some(client.response_types),
            token_endpoint_auth_method: client.token_endpoint_auth_method.map(Into::into),
            application_type: client.application_type.map(Into::into),
            subject_type: client.subject_type.map(Into::into),
            id_token_signed_response_alg: client.id_token_signed_response_alg,
            default_max_age: client.default_max_age,
            require_auth_time: client.require_auth_time,
            post_logout_redirect_uri: client.post_logout_redirect_uris.first().cloned(),
            access_token_validity_seconds: seconds(client.tokens.access_lifetime),
            refresh_token_validity_seconds: seconds(client.tokens.refresh_lifetime),
            id_token_validity_seconds: seconds(client.tokens.id_lifetime),
            reuse_refresh_token: Some(client.reuse_refresh_token),
            allow_introspection: Some(client.allow_introspection == IntrospectionPermission::Any(true)),
            client_name: client.client_name,
            client_description: client.description,
            client_uri: client.client_uri,
            logo_uri: client.logo_uri,
            tos_uri: client.tos_uri,
            policy_uri: client.policy_uri,
            jwks_uri: client.jwks_uri,
            sector_identifier_uri: client.sector_identifier_uri,
            initiate_login_uri: client.initiate_login_uri,
            request_object_signing_alg: client.request_object_signing_alg.map(|name| name.to_string()),
            user_info_signed_response_alg: client.userinfo_signed_response_alg.map(|name| name.to_string()),
            user_info_encrypted_response_alg: client
                .userinfo_encrypted_response_alg
                .map(|name| name.to_string()),
            user_info_encrypted_response_enc: client
                .userinfo_encrypted_response_enc
                .map(|name| name.to_string()),
            id_token_encrypted_response_alg: client
                .id_token_encrypted_response_alg
                .map(|name| name.to_string()),
            id_token_encrypted_response_enc: client
                .id_token_encrypted_response_enc
                .map(|name| name.to_string()),
            token_endpoint_auth_signing_alg: client
                .token_endpoint_auth_signing_alg
                .map(|name| name.to_string()),
            redirect_uris: Some(client.redirect_uris),
            contacts: Some(client.contacts),
            request_uris: Some(client.request_uris),
            authorities: Some(client.authorities),
            resource_ids: Some(client.audience),
            default_acr_values: Some(client.default_acr_values),
        }
    }
}
