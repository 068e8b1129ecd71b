//! An OAuth client and its metadata. Most fields have the names of RFC 7591 and OpenID Connect Registration.

pub(super) mod options;
pub(super) mod pool;
pub(super) mod profile;
pub(super) mod response_type;

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use url::Url;

use super::{
    ApplicationType, AuthMethod, ContentEncryption, GrantAttribute, IntrospectionPermission, JsonObject,
    JweAlgorithms, KeyEncryption, LegacyOption, MobileApp, NameSet, OneOrMany, Rate, ResponseType,
    SigningAlgorithm, SubjectType, TokenOverrides, VerificationAlgorithm, WordSet, is_default, is_loopback,
    random,
};

/// The names of the built-in grant types.
pub mod grant_type {
    pub const AUTHORIZATION_CODE: &str = "authorization_code";
    pub const CLIENT_CREDENTIALS: &str = "client_credentials";
    pub const DEVICE_CODE: &str = "urn:ietf:params:oauth:grant-type:device_code";
    pub const IMPLICIT: &str = "implicit";
    pub const PASSWORD: &str = "password";
    pub const REFRESH_TOKEN: &str = "refresh_token";

    /// The redelegation grant, which exists for compatibility with another product.
    pub const REDELEGATE: &str = "urn:ietf:params:oauth:grant_type:redelegate";
    /// The validation grant, which exists for compatibility with another product.
    pub const VALIDATE_BEARER: &str = "urn:innovation-district.com:oauth2:grant_type:validate_bearer";

    pub const BUILT_IN: [&str; 8] = [
        AUTHORIZATION_CODE,
        CLIENT_CREDENTIALS,
        DEVICE_CODE,
        IMPLICIT,
        PASSWORD,
        REFRESH_TOKEN,
        REDELEGATE,
        VALIDATE_BEARER,
    ];
    /// The grant types in which only the client's own authentication is checked. A public client cannot use them.
    pub const CONFIDENTIAL: [&str; 3] = [CLIENT_CREDENTIALS, REDELEGATE, VALIDATE_BEARER];
}

/// An application that requests tokens.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Client {
    /// The client's unique id, which it sends as `client_id`.
    pub client_id: String,
    /// The client's name, as users see it. Default: `client_id`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub client_name: Option<String>,
    /// How the client authenticates. `none` makes it a public client. Default: with its secret, by HTTP Basic or in
    /// the request body.
    #[serde(default, skip_serializing_if = "is_default")]
    pub token_endpoint_auth_method: Option<AuthMethod>,
    /// The grant types that the client may use. Each is built in or provided by a plugin.
    #[serde(default = "default_grant_types")]
    pub grant_types: WordSet,
    /// The URIs to which users may be sent after they sign in. A request must match one exactly, except for the port
    /// of a loopback URI.
    #[serde(default, skip_serializing_if = "is_default")]
    pub redirect_uris: OneOrMany<String>,
    /// The URIs to which users may be sent after they sign out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub post_logout_redirect_uris: OneOrMany<String>,
    /// The response types that the client may request at the authorization endpoint. Default: all that `grant_types`
    /// allows.
    #[serde(default, skip_serializing_if = "is_default")]
    pub response_types: OneOrMany<ResponseType>,
    /// The ids of the identity providers through which users may sign in to this client. Default: all enabled
    /// providers.
    #[serde(default, skip_serializing_if = "is_default")]
    pub identity_providers: Option<NameSet>,
    /// A user needs one of these roles to sign in to this client. Default: any user may sign in.
    #[serde(default, skip_serializing_if = "is_default")]
    pub roles: Option<NameSet>,
    /// The algorithm that signs the client's ID tokens. Default: RS256.
    #[serde(default, skip_serializing_if = "is_default")]
    pub id_token_signed_response_alg: Option<SigningAlgorithm>,
    /// If true, a refresh keeps the same refresh token instead of rotating it. A public client cannot use this.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reuse_refresh_token: bool,
    /// The scopes that the client may get, as a list or one space-separated string. Each scope must be declared.
    /// Default: the scopes with `default: true`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub scopes: WordSet,
    /// The scopes to use when a request of the client has no `scope`. Default: all of `scopes`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub default_scopes: Option<WordSet>,
    /// The values that the client may send as `resource`. The first is the default `aud` of its access tokens.
    #[serde(default, skip_serializing_if = "is_default")]
    pub audience: OneOrMany<String>,
    /// Claims to add to the client's access tokens.
    #[serde(default, skip_serializing_if = "is_default")]
    pub claims: JsonObject,
    /// Any data of your own about the client. Rules and plugins can read it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub metadata: JsonObject,
    /// Token settings for this client, which override `server.tokens`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tokens: TokenOverrides,
    /// How many requests the client may make to each replica, such as `100/s`. Default: `server.limits.client_rate`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub rate_limit: Option<Rate>,
    /// Which other clients' tokens this client may introspect: `true` for all, or a list of audiences. Default: the
    /// client can introspect only its own tokens.
    #[serde(default, skip_serializing_if = "is_default")]
    pub allow_introspection: IntrospectionPermission,
    /// Exceptions to the security best practices of RFC 9700, for a client that cannot be changed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub legacy: BTreeSet<LegacyOption>,
    /// If true, the client is an API. It may introspect the tokens that have one of its `scopes`, or its `client_id`
    /// as audience.
    #[serde(default, skip_serializing_if = "is_default")]
    pub protected_resource: bool,
    /// Names and values that are copied to each new grant when a user authorizes this client.
    #[serde(default, skip_serializing_if = "is_default")]
    pub grant_attributes: Vec<GrantAttribute>,
    /// The identifier, platform and version of the client, if it is a mobile app. The validation grant reports them.
    #[serde(default, skip_serializing_if = "is_default")]
    pub app: Option<MobileApp>,
    /// The `max_age`, in seconds, to use when an authorization request has none.
    #[serde(default, skip_serializing_if = "is_default")]
    pub default_max_age: Option<u32>,
    /// This key has no effect, because ID tokens always contain `auth_time`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub require_auth_time: Option<bool>,
    /// A description of the client, which the consent page shows.
    #[serde(default, skip_serializing_if = "is_default")]
    pub description: Option<String>,
    /// The URL of the client's home page. The consent page links to it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub client_uri: Option<String>,
    /// The URL of the client's logo. The consent page shows the logo if the URL is https and the client did not
    /// register itself.
    #[serde(default, skip_serializing_if = "is_default")]
    pub logo_uri: Option<String>,
    /// The URL of the client's terms of service. The consent page links to it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tos_uri: Option<String>,
    /// The URL of the client's privacy policy. The consent page links to it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub policy_uri: Option<String>,
    /// The client's URL for starting a login. Grantry links to it when a user's request has expired.
    #[serde(default, skip_serializing_if = "is_default")]
    pub initiate_login_uri: Option<String>,
    /// The people who are responsible for the client, usually as email addresses.
    #[serde(default, skip_serializing_if = "is_default")]
    pub contacts: OneOrMany<String>,
    /// Whether the client is a web or a native application. Setting this restricts `redirect_uris` further.
    #[serde(default, skip_serializing_if = "is_default")]
    pub application_type: Option<ApplicationType>,
    /// An identifier of the software that the client runs.
    #[serde(default, skip_serializing_if = "is_default")]
    pub software_id: Option<String>,
    /// The version of the software that `software_id` identifies.
    #[serde(default, skip_serializing_if = "is_default")]
    pub software_version: Option<String>,
    /// The value of the claim `authorities` in the tokens that the client gets for itself.
    #[serde(default, skip_serializing_if = "is_default")]
    pub authorities: OneOrMany<String>,
    /// The `acr_values` to use when an authorization request has none.
    #[serde(default, skip_serializing_if = "is_default")]
    pub default_acr_values: OneOrMany<String>,
    /// The client's public keys, as a JWK set. Use either this or `jwks_uri`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub jwks: Option<JsonObject>,
    /// The URL of the JWK set with the client's public keys. Use either this or `jwks`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub jwks_uri: Option<String>,
    /// The only algorithm with which the client may sign the JWTs of `client_secret_jwt` or `private_key_jwt`.
    /// Default: any.
    #[serde(default, skip_serializing_if = "is_default")]
    pub token_endpoint_auth_signing_alg: Option<VerificationAlgorithm>,
    /// The URLs from which Grantry may fetch the client's request objects.
    #[serde(default, skip_serializing_if = "is_default")]
    pub request_uris: OneOrMany<String>,
    /// The only algorithm with which the client may sign its request objects. Default: any.
    #[serde(default, skip_serializing_if = "is_default")]
    pub request_object_signing_alg: Option<VerificationAlgorithm>,
    /// If true, the client's authorization requests must be signed request objects (RFC 9101).
    #[serde(default, skip_serializing_if = "is_default")]
    pub require_signed_request_object: bool,
    /// If true, the client's authorization requests must be pushed to `/par` (RFC 9126).
    #[serde(default, skip_serializing_if = "is_default")]
    pub require_pushed_authorization_requests: bool,
    /// If true, the client's token requests must have a DPoP proof (RFC 9449).
    #[serde(default, skip_serializing_if = "is_default")]
    pub dpop_bound_access_tokens: bool,
    /// Which `sub` the client sees for a user. With `pairwise`, it differs from the `sub` that clients of other
    /// sectors see. Default: `public`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub subject_type: Option<SubjectType>,
    /// A URL whose host identifies the client's sector, for `subject_type: pairwise`. Clients of one sector see the
    /// same `sub`s. Default: the sector is the host of `redirect_uris`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sector_identifier_uri: Option<String>,
    /// The key encryption algorithm for the client's ID tokens and logout tokens, which are encrypted to a key from
    /// `jwks` or `jwks_uri`. Default: no encryption.
    #[serde(default, skip_serializing_if = "is_default")]
    pub id_token_encrypted_response_alg: Option<KeyEncryption>,
    /// The content encryption algorithm for ID tokens. Needs `id_token_encrypted_response_alg`. Default:
    /// A128CBC-HS256.
    #[serde(default, skip_serializing_if = "is_default")]
    pub id_token_encrypted_response_enc: Option<ContentEncryption>,
    /// The algorithm that signs the client's userinfo responses, which are then JWTs. Default: no signature.
    #[serde(default, skip_serializing_if = "is_default")]
    pub userinfo_signed_response_alg: Option<SigningAlgorithm>,
    /// The key encryption algorithm for the client's userinfo responses, which are encrypted to a key from `jwks` or
    /// `jwks_uri`. Default: no encryption.
    #[serde(default, skip_serializing_if = "is_default")]
    pub userinfo_encrypted_response_alg: Option<KeyEncryption>,
    /// The content encryption algorithm for userinfo responses. Needs `userinfo_encrypted_response_alg`. Default:
    /// A128CBC-HS256.
    #[serde(default, skip_serializing_if = "is_default")]
    pub userinfo_encrypted_response_enc: Option<ContentEncryption>,
    /// The URL to which Grantry posts a logout token when a user's session ends.
    #[serde(default, skip_serializing_if = "is_default")]
    pub backchannel_logout_uri: Option<String>,
    /// This key has no effect, because logout tokens always contain `sid`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub backchannel_logout_session_required: bool,
}

fn default_grant_types() -> WordSet {
    [grant_type::AUTHORIZATION_CODE].into_iter().collect()
}

impl Client {
    pub fn is_public(&self) -> bool {
        self.token_endpoint_auth_method == Some(AuthMethod::None)
    }

    pub fn needs_secret(&self) -> bool {
        !matches!(self.token_endpoint_auth_method, Some(AuthMethod::None | AuthMethod::PrivateKeyJwt))
    }

    /// Whether the client signs JWTs by HMAC. Grantry then needs the secret itself, not a digest of it.
    pub fn signs_with_secret(&self) -> bool {
        self.token_endpoint_auth_method == Some(AuthMethod::ClientSecretJwt)
            || self.request_object_signing_alg.is_some_and(VerificationAlgorithm::is_hmac)
    }

    /// Returns an error message if the client signs by HMAC and `secret` is too short for that (OpenID Connect Core
    /// section 16.19).
    pub fn short_signing_secret_error(&self, secret: &str) -> Option<String> {
        if !self.signs_with_secret() {
            return None;
        }
        let chosen = [self.token_endpoint_auth_signing_alg, self.request_object_signing_alg];
        // HS256 gives the minimum for a client that chooses no HMAC algorithm.
        let algorithms = chosen.into_iter().flatten().chain([VerificationAlgorithm::HS256]);
        let min_length = algorithms.filter_map(VerificationAlgorithm::min_secret_length).max()?;
        if secret.len() >= min_length {
            return None;
        }
        let id = &self.client_id;
        Some(format!("client {id:?} signs with its secret, which must have {min_length} bytes or more"))
    }

    /// Generates a secret. For a client that signs by HMAC, it is long enough for any algorithm.
    pub fn generate_secret(&self) -> String {
        match VerificationAlgorithm::HS512.min_secret_length() {
            Some(length) if self.signs_with_secret() => random::secret_of_length(length),
            _ => random::secret(),
        }
    }

    pub fn id_token_encryption(&self) -> Option<JweAlgorithms> {
        Some((
            self.id_token_encrypted_response_alg?,
            self.id_token_encrypted_response_enc.unwrap_or_default(),
        ))
    }

    pub fn userinfo_encryption(&self) -> Option<JweAlgorithms> {
        Some((
            self.userinfo_encrypted_response_alg?,
            self.userinfo_encrypted_response_enc.unwrap_or_default(),
        ))
    }

    /// The hosts that could identify the client's sector for pairwise subjects. `None` represents the redirect URIs
    /// that any program can use: loopback and custom schemes.
    pub fn sector_hosts(&self) -> BTreeSet<Option<String>> {
        let host = |uri: &String| {
            let url = Url::parse(uri).ok().filter(|url| url.is_special() && !is_loopback(url))?;
            url.host_str().map(str::to_owned)
        };
        match &self.sector_identifier_uri {
            Some(uri) => [Url::parse(uri).ok().and_then(|url| url.host_str().map(str::to_owned))].into(),
            None => self.redirect_uris.iter().map(host).collect(),
        }
    }

    pub fn display_name(&self) -> &str {
        self.client_name.as_deref().filter(|name| !name.trim().is_empty()).unwrap_or(&self.client_id)
    }

    pub fn id_token_algorithm(&self) -> SigningAlgorithm {
        self.id_token_signed_response_alg.unwrap_or(SigningAlgorithm::ID_TOKEN_DEFAULT)
    }

    /// The signing algorithms that the client's declaration sets. Defaults are not included.
    pub fn declared_signing_algorithms(&self) -> impl Iterator<Item = SigningAlgorithm> + use<> {
        [self.tokens.algorithm, self.id_token_signed_response_alg, self.userinfo_signed_response_alg]
            .into_iter()
            .flatten()
    }

    pub fn allows_provider(&self, id: &str) -> bool {
        self.identity_providers.as_ref().is_none_or(|listed| listed.contains(id))
    }
}
