//! Signs a user in at another OpenID provider, by the authorization code flow with PKCE.
//!
//! `begin` stores a pending login and builds the provider's URL. At the callback, `find_pending` finds that login and
//! `finish` redeems the code.

mod id_token;
mod metadata;
mod prompt;

use std::sync::Arc;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::Url;

use super::{
    AuthenticationMethod, Login, LoginError, UserDirectory,
    users::{
        assertion::{self, ProviderAssertion},
        missing_claims,
    },
};
use crate::{
    crypto::{CLOCK_SKEW, Purpose, parse_numeric_date, sha256},
    fetch::ProviderFetcher,
    model::{Issuer, JsonObject, OPENID, Period, RefusalCause, Timestamp, random},
    registry::RegisteredProvider,
};
use metadata::ProviderMetadata;
pub use prompt::{LOGIN, SELECT_ACCOUNT};

/// How long a user may take at the provider.
pub const LOGIN_TIMEOUT: Period = Period::from_secs(3600);

/// The parameters of the client's authorization request that are passed on to the provider.
#[derive(Default)]
pub struct UpstreamHints<'a> {
    pub prompt: Option<&'a str>,
    pub max_age: Option<i64>,
    pub login_hint: Option<&'a str>,
    pub acr_values: &'a [String],
}

/// The state of a login while the user is at the provider. It is stored sealed.
#[derive(Serialize, Deserialize)]
pub struct PendingLogin {
    /// The request to continue after the login.
    pub resume: String,
    nonce: String,
    /// The PKCE code verifier.
    verifier: String,
    /// The earliest `auth_time` that is acceptable.
    not_before: Option<Timestamp>,
    /// Whether the provider was asked for a new login, however recent the last one is.
    #[serde(default)]
    is_forced: bool,
}

/// The result of a callback from the provider.
pub enum UpstreamOutcome {
    SignedIn(Box<Login>),
    /// The provider ignored `max_age`, as Cognito does. The user must be sent there again, for a new login.
    TooOld,
    /// The config does not admit the user. `account` is a name by which they recognise the account that they used.
    NotAdmitted {
        account: String,
        cause: RefusalCause,
    },
}

/// The parameters of the provider's authorization response.
pub struct CallbackParams<'a> {
    pub code: Option<&'a str>,
    pub error: Option<&'a str>,
    pub iss: Option<&'a str>,
}

/// Grantry as the OpenID Connect client of one provider.
pub struct UpstreamClient<'a> {
    pub directory: UserDirectory<'a>,
    pub provider: &'a Arc<RegisteredProvider>,
    pub own_issuer: &'a Issuer,
}

impl UpstreamClient<'_> {
    /// Stores a pending login, and returns the URL to send the user to. Only the browser that has `browser_key` can
    /// finish the login.
    pub async fn begin(
        &self,
        hints: &UpstreamHints<'_>,
        resume: String,
        browser_key: &str,
    ) -> Result<String, LoginError> {
        let UserDirectory { store, vault, now, .. } = self.directory;
        self.require_reachable().await?;
        let metadata = self.metadata().await?;
        let mut url =
            Url::parse(&metadata.authorization_endpoint).map_err(|cause| self.provider_error(cause))?;

        let is_forced = hints.prompt == Some(LOGIN);
        // Only `max_age` obliges a provider to say when the user signed in.
        let max_age = if is_forced && metadata.lists_auth_time() { Some(0) } else { hints.max_age };
        // For a forced login, the ID token's `auth_time` is checked even if `max_age` was not sent. Google is exempt,
        // because Google cannot be asked for a new login.
        let allowed_age = if is_forced && !self.provider.is_google() { Some(0) } else { max_age };
        let not_before = allowed_age.map(|age| Timestamp(now.0.saturating_sub(age)));
        let state = random::secret();
        let pending =
            PendingLogin { resume, nonce: random::id(), verifier: random::secret(), not_before, is_forced };

        let mut parameters = self.provider.authorization_parameters.clone();
        let upstream_acrs = hints.acr_values.iter().filter_map(|acr| self.provider.acr_values.get(acr));
        let acr_values = upstream_acrs.map(String::as_str).collect::<Vec<_>>().join(" ");
        if !acr_values.is_empty() {
            parameters.insert("acr_values".into(), acr_values);
        }
        if let Some(requested) = hints.prompt {
            parameters.insert("prompt".into(), prompt::for_provider(self.provider, &metadata, requested));
        }
        if let Some(age) = max_age {
            // If the provider's `authorization_parameters` also have a `max_age`, the smaller one applies.
            let configured_age = parameters.get("max_age").and_then(|age| age.parse::<i64>().ok());
            parameters.insert("max_age".into(), age.min(configured_age.unwrap_or(age)).to_string());
        }
        if let Some(login_hint) = hints.login_hint {
            parameters.insert("login_hint".into(), login_hint.to_owned());
        }
        url.query_pairs_mut().extend_pairs(parameters).extend_pairs([
            ("response_type", "code"),
            ("client_id", self.client_id()),
            ("redirect_uri", &self.callback_url()),
            ("scope", &self.scope()),
            ("state", &state),
            ("nonce", &pending.nonce),
            ("code_challenge", &URL_SAFE_NO_PAD.encode(sha256(pending.verifier.as_bytes()))),
            ("code_challenge_method", "S256"),
        ]);

        let sealed = vault.seal_json(Purpose::UpstreamLogin, &pending)?;
        store.put_transient(self.pending_key(&state, browser_key), sealed, now + LOGIN_TIMEOUT).await?;
        Ok(url.into())
    }

    /// Finds a pending login. Only the provider and the browser that it began with can find it.
    ///
    /// The login is kept until it expires, so that a repeated callback still finds its request. The caller must
    /// `finish` it only once.
    pub async fn find_pending(
        &self,
        state: &str,
        browser_key: &str,
    ) -> Result<Option<PendingLogin>, LoginError> {
        let UserDirectory { store, vault, now, .. } = self.directory;
        let Some(sealed) = store.get_transient(self.pending_key(state, browser_key), now).await? else {
            return Ok(None);
        };
        Ok(Some(vault.open_json(Purpose::UpstreamLogin, &sealed)?))
    }

    /// Redeems the provider's code, validates its ID token, and admits the user.
    pub async fn finish(
        &self,
        pending: &PendingLogin,
        callback: &CallbackParams<'_>,
    ) -> Result<UpstreamOutcome, LoginError> {
        let metadata = self.metadata().await?;

        // RFC 9207 section 2.4. An error response fails the login whatever its `iss` is, and is reported below.
        let is_issuer_valid = match callback.iss {
            Some(iss) => self.is_provider_issuer(&metadata, iss),
            None => !metadata.authorization_response_iss_parameter_supported,
        };
        if !is_issuer_valid && callback.error.is_none() {
            return Err(self.provider_error(format!("its response has `iss` {:?}", callback.iss)));
        }
        let code = match (callback.error, callback.code) {
            (Some(error @ "access_denied"), _) => {
                return Err(LoginError::Denied(error.to_owned(), self.provider.origin.clone()));
            }
            (Some(error), _) => {
                return Err(self.provider_error(format!("it answered with the error {error:?}")));
            }
            (None, code) => code.ok_or_else(|| self.provider_error("its response has no `code`"))?,
        };

        let tokens = self.redeem_code(&metadata, code, &pending.verifier).await?;
        let mut claims = self.verified_claims(&metadata, &tokens, pending).await?;
        if !self.is_recent_enough(pending, &claims)? {
            return Ok(UpstreamOutcome::TooOld);
        }
        let upstream_acr = claims.get("acr").and_then(Value::as_str).map(str::to_owned);
        let upstream_acr =
            upstream_acr.filter(|acr| self.provider.acr_values.values().any(|mapped| mapped == acr));

        self.add_userinfo(&metadata, &tokens, &mut claims).await?;
        missing_claims::log(self.provider, &claims);

        let now = self.directory.now;
        let auth_time =
            claims.get("auth_time").and_then(parse_numeric_date).map_or(now, |time| time.min(now));
        let user = match self.directory.admit_from_provider(self.provider, &claims).await {
            Ok(user) => user,
            Err(LoginError::NotAdmitted(cause)) => {
                return Ok(UpstreamOutcome::NotAdmitted { account: account_name(&claims), cause });
            }
            Err(error) => return Err(error),
        };
        Ok(UpstreamOutcome::SignedIn(Box::new(Login {
            upstream_acr,
            ..Login::fresh(user, AuthenticationMethod::UpstreamProvider, auth_time)
        })))
    }

    /// Checks the ID token's `auth_time`, because a user can remove `prompt` and `max_age` from the URL. A provider
    /// that sends no `auth_time` is trusted to have honoured them.
    fn is_recent_enough(&self, pending: &PendingLogin, claims: &JsonObject) -> Result<bool, LoginError> {
        let Some(not_before) = pending.not_before else { return Ok(true) };
        let Some(auth_time) = claims.get("auth_time").filter(|time| !time.is_null()) else {
            tracing::info!(provider = self.provider.id, "no `auth_time` shows that this login is recent");
            return Ok(true);
        };
        match parse_numeric_date(auth_time) {
            Some(time) if not_before <= time + CLOCK_SKEW => Ok(true),
            // The caller retries with a forced login. A forced login that is still too old fails, so this cannot loop.
            Some(_) if !pending.is_forced => Ok(false),
            _ => {
                Err(self
                    .provider_error("it was asked for a new login, and its `auth_time` does not show one"))
            }
        }
    }

    async fn redeem_code(
        &self,
        metadata: &ProviderMetadata,
        code: &str,
        verifier: &str,
    ) -> Result<Value, LoginError> {
        let sealed = self.provider.sealed_secret.as_deref();
        let secret =
            sealed.map(|sealed| self.directory.vault.open_text(Purpose::Credential, sealed)).transpose()?;
        let callback_url = self.callback_url();
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &callback_url),
            ("code_verifier", verifier),
        ];

        let mut basic = None;
        match secret.as_deref() {
            Some(secret) if !metadata.needs_secret_in_body() => {
                // RFC 6749 section 2.3.1.
                let encode =
                    |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
                basic = Some((encode(self.client_id()), encode(secret)));
            }
            Some(secret) => form.extend([("client_id", self.client_id()), ("client_secret", secret)]),
            None => form.push(("client_id", self.client_id())),
        }

        let reply = self.fetcher().post_form(&metadata.token_endpoint, basic, &form).await;
        reply.map_err(|cause| self.provider_error(cause))
    }

    /// Adds the claims from the userinfo endpoint, if the ID token lacks a claim that Grantry takes. Many providers
    /// keep claims out of the ID token (OpenID Connect Core section 5.4).
    async fn add_userinfo(
        &self,
        metadata: &ProviderMetadata,
        tokens: &Value,
        claims: &mut JsonObject,
    ) -> Result<(), LoginError> {
        let id_token = ProviderAssertion { provider: self.provider, raw_claims: claims };
        // Any missing claim is worth the request. A failed request fails the login only if the config depends on a
        // missing claim.
        let lacks_any_claim =
            assertion::claim_or_header_names(self.provider).any(|name| id_token.get(name).is_none());
        let lacks_required_claim = id_token.lacks_required_claim();
        if !lacks_any_claim {
            return Ok(());
        }
        let Some(url) = &metadata.userinfo_endpoint else { return Ok(()) };
        let Some(token) = tokens["access_token"].as_str() else { return Ok(()) };

        let mut userinfo = match self.fetcher().get_with_token(url, token).await {
            Ok(userinfo) => userinfo,
            Err(cause) if lacks_required_claim => return Err(self.provider_error(cause)),
            Err(cause) => {
                tracing::warn!(
                    provider = self.provider.id,
                    cause = cause.to_string(),
                    "going on without userinfo"
                );
                return Ok(());
            }
        };

        // A null in the ID token counts as missing, so that userinfo can supply the claim.
        claims.retain(|_, value| !value.is_null());
        drop_unrelated_email_flags(claims, &mut userinfo);

        // Section 5.3.2.
        if userinfo.get("sub") != claims.get("sub") {
            return Err(self.provider_error("its userinfo has another `sub` than its ID token"));
        }
        // `auth_time` is taken only from the ID token, where `is_recent_enough` has checked it.
        for (name, value) in
            userinfo.as_object().into_iter().flatten().filter(|(name, _)| *name != "auth_time")
        {
            claims.entry(name).or_insert_with(|| value.clone());
        }
        Ok(())
    }

    fn scope(&self) -> String {
        let Some(listed) = &self.provider.scopes else { return "openid profile email".into() };
        let others = listed.iter().map(String::as_str).filter(|name| *name != OPENID);
        [OPENID].into_iter().chain(others).collect::<Vec<_>>().join(" ")
    }

    fn client_id(&self) -> &str {
        self.provider.client_id.as_deref().unwrap_or_default()
    }

    /// Each provider has its own callback URL, which prevents mix-up attacks (RFC 9700 section 4.4.2).
    fn callback_url(&self) -> String {
        self.own_issuer.url(&format!("/login/{}/callback", self.provider.id))
    }

    /// The digest under which a pending login is stored.
    fn pending_key(&self, state: &str, browser_key: &str) -> crate::model::Digest {
        let parts = serde_json::json!([self.provider.id, self.provider.issuer, state, browser_key]);
        self.directory.vault.digest(Purpose::UpstreamLogin, parts.to_string().as_bytes())
    }

    fn fetcher(&self) -> ProviderFetcher<'_> {
        let UserDirectory { fetcher, settings, .. } = self.directory;
        fetcher.for_provider(&self.provider.trusted_roots, settings.limits.fetch_limits())
    }

    fn provider_error(&self, cause: impl std::fmt::Display) -> LoginError {
        LoginError::ProviderFailed(
            format!("identity provider {:?}: {cause}", self.provider.id),
            self.provider.origin.clone(),
        )
    }
}

/// The most recognisable name in a provider's claims.
fn account_name(claims: &JsonObject) -> String {
    let names = ["email", "preferred_username", "name", "sub"];
    names.into_iter().find_map(|name| claims.get(name)?.as_str()).unwrap_or_default().to_owned()
}

/// Prepares the claims of an ID token and of userinfo for merging, in which the ID token wins. A flag that says
/// "verified" counts only if it came with the email address that is kept. "Not verified" counts from either document,
/// because the two may spell one address differently.
fn drop_unrelated_email_flags(id_token: &mut JsonObject, userinfo: &mut Value) {
    if !id_token.contains_key("email") && userinfo["email"].is_string() {
        id_token.retain(|name, flag| {
            let is_flag = name == "email_verified" || name == assertion::DOMAIN_OWNER_VERIFIED;
            !is_flag || assertion::is_explicitly_false(flag)
        });
    }
    if assertion::is_explicitly_false(&userinfo["email_verified"]) {
        id_token.remove("email_verified");
    } else if id_token.get("email").is_some_and(|email| userinfo.get("email") != Some(email)) {
        userinfo["email_verified"] = Value::Null;
        userinfo[assertion::DOMAIN_OWNER_VERIFIED] = Value::Null;
    }
}
