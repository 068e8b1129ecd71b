pub(super) mod options;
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

    pub const REDELEGATE: &str = "urn:ietf:params:oauth:grant_type:redelegate";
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
    /// With these a client gets something on its own word, so a public one cannot have them.
    pub const CONFIDENTIAL: [&str; 3] = [CLIENT_CREDENTIALS, REDELEGATE, VALIDATE_BEARER];
}

/// An application that asks for tokens.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Client {
    /// The name by which it authenticates.
    pub client_id: String,
    /// Its name for people.
    #[serde(default, skip_serializing_if = "is_default")]
    pub client_name: Option<String>,
    /// How it authenticates; `none` declares a public client. Default: its secret, by Basic or in the body.
    #[serde(default, skip_serializing_if = "is_default")]
    pub token_endpoint_auth_method: Option<AuthMethod>,
    /// The grant types that it may use, built in or of a plugin.
    #[serde(default = "default_grant_types")]
    pub grant_types: WordSet,
    /// Where users are sent back to. They match exactly, apart from the port on loopback.
    #[serde(default, skip_serializing_if = "is_default")]
    pub redirect_uris: OneOrMany<String>,
    /// Where users may be sent after they sign out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub post_logout_redirect_uris: OneOrMany<String>,
    /// What it may ask of the authorization endpoint. Default: all that its `grant_types` allow.
    #[serde(default, skip_serializing_if = "is_default")]
    pub response_types: OneOrMany<ResponseType>,
    /// The providers through which users may sign in to it. Default: all that are enabled.
    #[serde(default, skip_serializing_if = "is_default")]
    pub identity_providers: Option<NameSet>,
    /// Only a user with one of these roles may sign in to it. Default: anyone.
    #[serde(default, skip_serializing_if = "is_default")]
    pub roles: Option<NameSet>,
    /// Signs its ID tokens. Default: RS256.
    #[serde(default, skip_serializing_if = "is_default")]
    pub id_token_signed_response_alg: Option<SigningAlgorithm>,
    /// Keep one refresh token instead of rotating it. Only for a client with a secret.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reuse_refresh_token: bool,
    /// The most that it can be given: a list, or one space-separated string. Each must be declared.
    #[serde(default, skip_serializing_if = "is_default")]
    pub scopes: WordSet,
    /// The scopes of a request that names none. Default: all of `scopes`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub default_scopes: Option<WordSet>,
    /// The `resource` values that it may ask for. The first is the default `aud`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub audience: OneOrMany<String>,
    /// Added to its access tokens.
    #[serde(default, skip_serializing_if = "is_default")]
    pub claims: JsonObject,
    /// Free form; seen by rules and plugins.
    #[serde(default, skip_serializing_if = "is_default")]
    pub metadata: JsonObject,
    /// Overrides `server.tokens` for this client.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tokens: TokenOverrides,
    /// The most requests that it may make of each replica. Default: `server.limits.client_rate`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub rate_limit: Option<Rate>,
    /// `true` to introspect any client's tokens, or a list of audiences. Default: only its own tokens.
    #[serde(default, skip_serializing_if = "is_default")]
    pub allow_introspection: IntrospectionPermission,
    /// Exceptions to RFC 9700 for a client that cannot be changed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub legacy: BTreeSet<LegacyOption>,
    /// It is an API: it may introspect the tokens that carry one of its scopes, or have its id as audience.
    #[serde(default, skip_serializing_if = "is_default")]
    pub protected_resource: bool,
    /// Copied to each of its users' grants.
    #[serde(default, skip_serializing_if = "is_default")]
    pub grant_attributes: Vec<GrantAttribute>,
    /// The mobile application that it is.
    #[serde(default, skip_serializing_if = "is_default")]
    pub app: Option<MobileApp>,
    /// The `max_age` of a request that names none.
    #[serde(default, skip_serializing_if = "is_default")]
    pub default_max_age: Option<u32>,
    /// ID tokens always have `auth_time`, whatever this says.
    #[serde(default, skip_serializing_if = "is_default")]
    pub require_auth_time: Option<bool>,
    /// What it is, for people. The consent page shows it, and links to the pages below.
    #[serde(default, skip_serializing_if = "is_default")]
    pub description: Option<String>,
    /// Its home page.
    #[serde(default, skip_serializing_if = "is_default")]
    pub client_uri: Option<String>,
    /// Its logo. The consent page shows it if it is https, unless the client registered itself.
    #[serde(default, skip_serializing_if = "is_default")]
    pub logo_uri: Option<String>,
    /// Its terms of service.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tos_uri: Option<String>,
    /// Its privacy policy.
    #[serde(default, skip_serializing_if = "is_default")]
    pub policy_uri: Option<String>,
    /// Where a login to it can be started. A user whose request has expired is offered it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub initiate_login_uri: Option<String>,
    /// Who answers for it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub contacts: OneOrMany<String>,
    /// What kind of program it is, which limits its redirect URIs.
    #[serde(default, skip_serializing_if = "is_default")]
    pub application_type: Option<ApplicationType>,
    /// Names its software.
    #[serde(default, skip_serializing_if = "is_default")]
    pub software_id: Option<String>,
    /// The version of that.
    #[serde(default, skip_serializing_if = "is_default")]
    pub software_version: Option<String>,
    /// The claim `authorities` of the tokens that it gets for itself.
    #[serde(default, skip_serializing_if = "is_default")]
    pub authorities: OneOrMany<String>,
    /// The `acr_values` of a request that names none.
    #[serde(default, skip_serializing_if = "is_default")]
    pub default_acr_values: OneOrMany<String>,
    /// Its public keys, as a JWK set.
    #[serde(default, skip_serializing_if = "is_default")]
    pub jwks: Option<JsonObject>,
    /// Where its public keys are, in place of `jwks`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub jwks_uri: Option<String>,
    /// The one algorithm with which it may sign its assertions. Default: any.
    #[serde(default, skip_serializing_if = "is_default")]
    pub token_endpoint_auth_signing_alg: Option<VerificationAlgorithm>,
    /// The URLs from which its request objects may be fetched.
    #[serde(default, skip_serializing_if = "is_default")]
    pub request_uris: OneOrMany<String>,
    /// The one algorithm with which it may sign its request objects. Default: any.
    #[serde(default, skip_serializing_if = "is_default")]
    pub request_object_signing_alg: Option<VerificationAlgorithm>,
    /// Refuse its authorization requests unless they are signed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub require_signed_request_object: bool,
    /// Refuse its authorization requests unless they were pushed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub require_pushed_authorization_requests: bool,
    /// Refuse its token requests unless they have a DPoP proof.
    #[serde(default, skip_serializing_if = "is_default")]
    pub dpop_bound_access_tokens: bool,
    /// With `pairwise`, it knows users by a `sub` that no other sector sees.
    #[serde(default, skip_serializing_if = "is_default")]
    pub subject_type: Option<SubjectType>,
    /// Its host names the sector. Default: the host of its redirect URIs.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sector_identifier_uri: Option<String>,
    /// Encrypts its ID tokens and logout tokens to one of its keys.
    #[serde(default, skip_serializing_if = "is_default")]
    pub id_token_encrypted_response_alg: Option<KeyEncryption>,
    /// Goes with that. Default: A128CBC-HS256.
    #[serde(default, skip_serializing_if = "is_default")]
    pub id_token_encrypted_response_enc: Option<ContentEncryption>,
    /// Makes its userinfo a signed JWT.
    #[serde(default, skip_serializing_if = "is_default")]
    pub userinfo_signed_response_alg: Option<SigningAlgorithm>,
    /// Encrypts its userinfo to one of its keys.
    #[serde(default, skip_serializing_if = "is_default")]
    pub userinfo_encrypted_response_alg: Option<KeyEncryption>,
    /// Goes with that. Default: A128CBC-HS256.
    #[serde(default, skip_serializing_if = "is_default")]
    pub userinfo_encrypted_response_enc: Option<ContentEncryption>,
    /// Where it is told that a user has signed out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub backchannel_logout_uri: Option<String>,
    /// Logout tokens always have `sid`, whatever this says.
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

    /// Then Grantry needs the secret itself, and not a digest of it.
    pub fn signs_with_secret(&self) -> bool {
        self.token_endpoint_auth_method == Some(AuthMethod::ClientSecretJwt)
            || self.request_object_signing_alg.is_some_and(VerificationAlgorithm::is_hmac)
    }

    /// Why it cannot sign with this secret, if it signs with one (OpenID Connect Core section 16.19).
    pub fn check_signing_secret(&self, secret: &str) -> Option<String> {
        let chosen = [self.token_endpoint_auth_signing_alg, self.request_object_signing_alg];
        let all = chosen.into_iter().flatten().chain([VerificationAlgorithm::HS256]);
        let shortest = all.filter_map(VerificationAlgorithm::min_secret_length).max()?;
        (self.signs_with_secret() && secret.len() < shortest).then(|| {
            format!(
                "client {:?} signs with its secret, which must have {shortest} bytes or more",
                self.client_id
            )
        })
    }

    pub fn generate_secret(&self) -> String {
        match VerificationAlgorithm::HS512.min_secret_length().filter(|_| self.signs_with_secret()) {
            Some(length) => random::text(length),
            None => random::secret(),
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

    /// The sites that could name its sector. `None` stands for URIs that any program can claim.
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

    /// Those that it chooses for itself.
    pub fn signing_algorithms(&self) -> impl Iterator<Item = SigningAlgorithm> + use<> {
        [self.tokens.algorithm, self.id_token_signed_response_alg, self.userinfo_signed_response_alg]
            .into_iter()
            .flatten()
    }

    pub fn allows_provider(&self, id: &str) -> bool {
        self.identity_providers.as_ref().is_none_or(|listed| listed.contains(id))
    }
}
