//! Signing in at another OpenID provider, by the code flow with PKCE.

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
    model::{Issuer, JsonObject, OPENID, Period, Timestamp, random},
    registry::RegisteredProvider,
};
use metadata::ProviderMetadata;
pub use prompt::{LOGIN, SELECT_ACCOUNT};

/// How long a user may take at the provider.
const LOGIN_TIMEOUT: Period = Period::from_secs(3600);

/// What the application asked of the login.
#[derive(Default)]
pub struct UpstreamHints<'a> {
    pub prompt: Option<&'a str>,
    pub max_age: Option<i64>,
    pub login_hint: Option<&'a str>,
    pub acr_values: &'a [String],
}

/// A login that is away at its provider.
#[derive(Serialize, Deserialize)]
pub struct PendingLogin {
    /// The request to go on with afterwards.
    pub resume: String,
    nonce: String,
    verifier: String,
    /// The provider was asked for a login no older than this.
    not_before: Option<Timestamp>,
    /// It was asked for a new login in any case.
    #[serde(default)]
    is_forced: bool,
}

pub enum UpstreamOutcome {
    SignedIn(Box<Login>),
    /// The provider ignored `max_age`, as Cognito does. It must be asked again, for a new login.
    TooOld,
}

/// The parameters that the provider sent the user back with.
pub struct CallbackParams<'a> {
    pub code: Option<&'a str>,
    pub error: Option<&'a str>,
    pub iss: Option<&'a str>,
}

pub struct UpstreamClient<'a> {
    pub directory: UserDirectory<'a>,
    pub provider: &'a Arc<RegisteredProvider>,
    pub own_issuer: &'a Issuer,
}

impl UpstreamClient<'_> {
    /// The URL to send the user to. Only the browser that holds `browser_key` can finish the login.
    pub async fn begin(
        &self,
        wishes: &UpstreamHints<'_>,
        resume: String,
        browser_key: &str,
    ) -> Result<String, LoginError> {
        let UserDirectory { store, vault, now, .. } = self.directory;
        let endpoints = self.metadata().await?;
        let mut url =
            Url::parse(&endpoints.authorization_endpoint).map_err(|cause| self.provider_error(cause))?;
        let is_forced = wishes.prompt == Some(LOGIN);
        // Only `max_age` obliges a provider to say when the user signed in.
        let oldest = if is_forced && endpoints.lists_auth_time() { Some(0) } else { wishes.max_age };
        // One that says it unasked is held to it, except Google, which cannot be asked for a new login.
        let allowed_age = if is_forced && !self.provider.is_google() { Some(0) } else { oldest };
        let not_before = allowed_age.map(|age| Timestamp(now.0.saturating_sub(age)));
        let (state, pending) = (
            random::secret(),
            PendingLogin { resume, nonce: random::id(), verifier: random::secret(), not_before, is_forced },
        );

        let mut parameters = self.provider.authorization_parameters.clone();
        let acr_values: Vec<_> =
            wishes.acr_values.iter().filter_map(|ours| self.provider.acr_values.get(ours)).cloned().collect();
        let configured_age = parameters.get("max_age").and_then(|age| age.parse::<i64>().ok());
        let wished = [
            ("acr_values", Some(acr_values.join(" ")).filter(|values| !values.is_empty())),
            ("prompt", wishes.prompt.map(|wish| prompt::for_provider(self.provider, &endpoints, wish))),
            ("max_age", oldest.map(|age| age.min(configured_age.unwrap_or(age)).to_string())),
            ("login_hint", wishes.login_hint.map(str::to_owned)),
        ];
        parameters.extend(wished.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))));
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

    /// Once only, and only for the provider and the browser that it began with.
    pub async fn take_pending(
        &self,
        state: &str,
        browser_key: &str,
    ) -> Result<Option<PendingLogin>, LoginError> {
        let UserDirectory { store, vault, now, .. } = self.directory;
        let Some(sealed) = store.take_transient(self.pending_key(state, browser_key), now).await? else {
            return Ok(None);
        };
        Ok(Some(vault.open_json(Purpose::UpstreamLogin, &sealed)?))
    }

    pub async fn finish(
        &self,
        pending: &PendingLogin,
        callback: &CallbackParams<'_>,
    ) -> Result<UpstreamOutcome, LoginError> {
        let endpoints = self.metadata().await?;
        // RFC 9207 section 2.4.
        if callback.iss.map_or(endpoints.authorization_response_iss_parameter_supported, |iss| {
            !self.is_provider_issuer(&endpoints, iss)
        }) && callback.error.is_none()
        {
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
        let tokens = self.redeem_code(&endpoints, code, &pending.verifier).await?;
        let mut said = self.verified_claims(&endpoints, &tokens, pending).await?;
        if !self.is_recent_enough(pending, &said)? {
            return Ok(UpstreamOutcome::TooOld);
        }
        let upstream_acr = said.get("acr").and_then(Value::as_str).map(str::to_owned);
        let upstream_acr =
            upstream_acr.filter(|acr| self.provider.acr_values.values().any(|known| known == acr));
        self.add_userinfo(&endpoints, &tokens, &mut said).await?;
        missing_claims::log(self.provider, &said);
        let now = self.directory.now;
        let auth_time = said.get("auth_time").and_then(parse_numeric_date).map_or(now, |time| time.min(now));
        let user = self.directory.admit(self.provider, &said).await?;
        Ok(UpstreamOutcome::SignedIn(Box::new(Login {
            upstream_acr,
            ..Login::fresh(user, AuthenticationMethod::UpstreamProvider, auth_time)
        })))
    }

    /// A user can take `prompt` and `max_age` out of the URL on the way there. Only `auth_time` shows that, and
    /// a provider that gives none is taken to have done as it was asked.
    fn is_recent_enough(&self, pending: &PendingLogin, said: &JsonObject) -> Result<bool, LoginError> {
        let Some(oldest) = pending.not_before else { return Ok(true) };
        let Some(auth_time) = said.get("auth_time").filter(|time| !time.is_null()) else {
            tracing::info!(provider = self.provider.id, "no `auth_time` shows that this login is recent");
            return Ok(true);
        };
        match parse_numeric_date(auth_time) {
            Some(time) if oldest <= time + CLOCK_SKEW => Ok(true),
            Some(_) if !pending.is_forced => Ok(false),
            _ => {
                Err(self
                    .provider_error("it was asked for a new login, and its `auth_time` does not show one"))
            }
        }
    }

    async fn redeem_code(
        &self,
        endpoints: &ProviderMetadata,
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
        // RFC 6749 section 2.3.1.
        let encode = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
        let basic = secret
            .as_deref()
            .filter(|_| !endpoints.needs_secret_in_body())
            .map(|secret| (encode(self.client_id()), encode(secret)));
        if basic.is_none() {
            form.push(("client_id", self.client_id()));
            form.extend(secret.as_deref().map(|secret| ("client_secret", secret)));
        }
        let reply = self.fetcher().post_form(&endpoints.token_endpoint, basic, &form).await;
        reply.map_err(|cause| self.provider_error(cause))
    }

    /// Many providers keep claims out of the ID token (OpenID Connect Core section 5.4).
    async fn add_userinfo(
        &self,
        endpoints: &ProviderMetadata,
        tokens: &Value,
        said: &mut JsonObject,
    ) -> Result<(), LoginError> {
        let id_token = ProviderAssertion { provider: self.provider, raw_claims: said };
        let is_wanted = assertion::all_sources(self.provider).any(|name| id_token.get(name).is_none());
        let is_needed = id_token.is_incomplete();
        let (Some(url), Some(token), true) =
            (&endpoints.userinfo_endpoint, tokens["access_token"].as_str(), is_wanted)
        else {
            return Ok(());
        };
        let mut userinfo = match self.fetcher().get_with_token(url, token).await {
            Ok(userinfo) => userinfo,
            Err(cause) if is_needed => return Err(self.provider_error(cause)),
            Err(cause) => {
                tracing::warn!(
                    provider = self.provider.id,
                    cause = cause.to_string(),
                    "going on without userinfo"
                );
                return Ok(());
            }
        };
        said.retain(|_, value| !value.is_null());
        // A flag counts only beside the address that is kept. A doubt stands, since it may be spelt otherwise.
        if !said.contains_key("email") && userinfo["email"].is_string() {
            said.retain(|name, flag| {
                let is_flag = name == "email_verified" || name == assertion::DOMAIN_OWNER_VERIFIED;
                !is_flag || assertion::is_explicitly_false(flag)
            });
        }
        if assertion::is_explicitly_false(&userinfo["email_verified"]) {
            said.remove("email_verified");
        } else if said.get("email").is_some_and(|email| userinfo.get("email") != Some(email)) {
            userinfo["email_verified"] = Value::Null;
            userinfo[assertion::DOMAIN_OWNER_VERIFIED] = Value::Null;
        }
        // Section 5.3.2.
        if userinfo.get("sub") != said.get("sub") {
            return Err(self.provider_error("its userinfo is of another `sub` than its ID token"));
        }
        for (name, value) in
            userinfo.as_object().into_iter().flatten().filter(|(name, _)| *name != "auth_time")
        {
            said.entry(name).or_insert_with(|| value.clone());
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

    /// Each provider has its own, so that one's response cannot pass for another's (RFC 9700 section 4.4.2).
    fn callback_url(&self) -> String {
        self.own_issuer.url(&format!("/login/{}/callback", self.provider.id))
    }

    fn pending_key(&self, state: &str, browser_key: &str) -> crate::model::Digest {
        let parts = serde_json::json!([self.provider.id, self.provider.issuer, state, browser_key]);
        self.directory.vault.digest(Purpose::UpstreamLogin, parts.to_string().as_bytes())
    }

    fn fetcher(&self) -> ProviderFetcher<'_> {
        let UserDirectory { fetcher, settings, .. } = self.directory;
        fetcher.for_provider(&self.provider.trusted_roots, settings.limits.outbound())
    }

    fn provider_error(&self, cause: impl std::fmt::Display) -> LoginError {
        LoginError::ProviderFailed(
            format!("identity provider {:?}: {cause}", self.provider.id),
            self.provider.origin.clone(),
        )
    }
}
