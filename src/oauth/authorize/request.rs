use std::sync::Arc;

use super::{
    Rejection,
    redirect::{VerifiedRedirect, unverified},
};
use crate::{
    identity::{Login, upstream::Wishes},
    model::{OFFLINE_ACCESS, OPENID, ResponseType, Timestamp},
    oauth::{Code, Engine, Parameters, Refusal, audience, id_token::Hint, loggable, pkce, scopes},
    registry::{RegisteredClient, RegisteredProvider},
};

/// An authorization request that has passed every check that needs no user.
pub struct Authorization {
    pub client: Arc<RegisteredClient>,
    pub redirect: VerifiedRedirect,
    /// Those that this request may be signed in through.
    pub providers: Vec<Arc<RegisteredProvider>>,
    pub prompt: Prompt,
    pub(super) asked: Asked,
    pub(super) parameters: Parameters,
}

pub(super) struct Asked {
    pub response_type: ResponseType,
    pub scopes: Vec<String>,
    pub resources: Vec<String>,
    pub challenge: Option<String>,
    pub nonce: Option<String>,
    max_age: Option<i64>,
    login_hint: Option<String>,
    hint: Option<Hint>,
}

#[derive(Clone, Copy, Default)]
pub struct Prompt {
    pub none: bool,
    login: bool,
    select_account: bool,
    pub(super) consent: bool,
}

impl Authorization {
    pub fn parse(engine: &Engine, parameters: &Parameters) -> Result<Self, Rejection> {
        let client = find_client(engine, parameters).map_err(Rejection::Page)?;
        let redirect = VerifiedRedirect::verify(engine, &client, parameters).map_err(Rejection::Page)?;
        let providers = providers(engine, &client, parameters).map_err(Rejection::NoProvider)?;
        let asked = Asked::parse(engine, &client, parameters).map_err(|refusal| redirect.reject(refusal))?;
        let prompt = Prompt::parse(parameters).map_err(|refusal| redirect.reject(refusal))?;
        Ok(Self { client, redirect, providers, prompt, asked, parameters: parameters.clone() })
    }

    /// Whether this login will do, or the user must sign in again.
    pub fn accepts(&self, login: &Login, now: Timestamp) -> bool {
        let is_recent = self.asked.max_age.is_none_or(|age| age > 0 && now.0 - login.auth_time.0 <= age);
        self.providers.iter().any(|provider| provider.id == login.user.provider.id)
            && self.asked.hint.as_ref().is_none_or(|hint| hint.sub == login.user.sub())
            && (login.is_fresh || (is_recent && !self.prompt.login && !self.prompt.select_account))
    }

    pub fn wishes(&self) -> Wishes<'_> {
        let prompt =
            self.prompt.login.then_some("login").or(self.prompt.select_account.then_some("select_account"));
        Wishes { prompt, max_age: self.asked.max_age, login_hint: self.asked.login_hint.as_deref() }
    }

    /// The request once the user has signed in for it. A user could drop these parameters just as well, which
    /// is why a client that cares checks `auth_time`.
    pub fn after_login(&self) -> Parameters {
        // Without any, the client's default would apply again.
        let max_age = self.client.default_max_age.map(|_| i64::MAX.to_string());
        self.parameters
            .with("max_age", max_age.as_deref())
            .with("prompt", self.prompt.consent.then_some("consent"))
    }
}

/// The request for a user who wants to be somebody else.
pub fn for_another_user(request: &Parameters) -> Parameters {
    let wants_consent = Prompt::parse(request).is_ok_and(|prompt| prompt.consent);
    request
        .with("login_hint", None)
        .with("prompt", Some(if wants_consent { "select_account consent" } else { "select_account" }))
}

fn find_client(engine: &Engine, parameters: &Parameters) -> Result<Arc<RegisteredClient>, Refusal> {
    let id = parameters.require("client_id")?;
    let client =
        engine.registry.client(id).ok_or_else(|| unverified(format!("unknown client {}", loggable(id))))?;
    match client.stoppage(engine.services.clock.now()) {
        Some(stoppage) => Err(unverified(format!("client {id:?} {stoppage}")).decided_by(&client.origin)),
        None => Ok(client.clone()),
    }
}

fn providers(
    engine: &Engine,
    client: &RegisteredClient,
    parameters: &Parameters,
) -> Result<Vec<Arc<RegisteredProvider>>, Refusal> {
    let idp = parameters.get("idp")?;
    let mut providers = engine.registry.providers();
    providers
        .retain(|provider| client.admits_provider(&provider.id) && idp.is_none_or(|idp| idp == provider.id));
    match idp {
        Some(idp) if providers.is_empty() => Err(Refusal::no_provider(format!(
            "the identity provider {idp:?} is unknown, disabled, or not among the `identity_providers` of client {:?}",
            client.client_id
        ))
        .decided_by(&client.origin)),
        _ => Ok(providers),
    }
}

impl Asked {
    fn parse(engine: &Engine, client: &RegisteredClient, parameters: &Parameters) -> Result<Self, Refusal> {
        parameters.get("state")?;
        // OpenID Connect Core section 3.1.2.6. Ignoring these would serve another request than was meant.
        for name in ["request", "request_uri", "registration"] {
            if parameters.get(name)?.is_some() {
                return Err(Refusal::new(
                    Code::Other(format!("{name}_not_supported")),
                    format!("the parameter {name} is not supported"),
                ));
            }
        }
        let response_type = response_type(client, parameters)?;
        let mut scopes = scopes::requested(&engine.registry, client, parameters.get("scope")?)?;
        // Section 11.
        scopes.retain(|name| response_type.code || name != OFFLINE_ACCESS);
        let nonce = parameters.get("nonce")?.map(str::to_owned);
        if response_type.id_token && (nonce.is_none() || !scopes.iter().any(|name| name == OPENID)) {
            return Err(Refusal::invalid_request(
                "an ID token from this endpoint needs a nonce and the scope openid",
            ));
        }
        let for_id_token = client.unserved_id_tokens().filter(|_| scopes.iter().any(|name| name == OPENID));
        if let Some(key) = client.unserved_subjects().or(for_id_token) {
            return Err(Refusal::unserved(key).decided_by(&client.origin));
        }
        let hint = parameters.get("id_token_hint")?.map(|token| Hint::read(engine, token)).transpose()?;
        if hint.as_ref().is_some_and(|hint| hint.aud != client.client_id) {
            return Err(Refusal::invalid_request("id_token_hint is another client's"));
        }
        let max_age = parameters
            .get("max_age")?
            .map(|age| age.parse::<u64>().map(|age| i64::try_from(age).unwrap_or(i64::MAX)));
        Ok(Self {
            response_type,
            resources: audience::requested(engine, client, &scopes, parameters)?,
            scopes,
            challenge: if response_type.code { pkce::challenge(client, parameters)? } else { None },
            nonce,
            max_age: max_age
                .transpose()
                .map_err(|_| Refusal::invalid_request("max_age is not a number of seconds"))?
                .or(client.default_max_age.map(i64::from)),
            login_hint: parameters.get("login_hint")?.map(str::to_owned),
            hint,
        })
    }
}

fn response_type(client: &RegisteredClient, parameters: &Parameters) -> Result<ResponseType, Refusal> {
    let wanted: ResponseType = parameters
        .require("response_type")?
        .parse()
        .map_err(|cause: String| Refusal::new(Code::UnsupportedResponseType, cause))?;
    let is_listed = client.response_types.is_empty() || client.response_types.contains(&wanted);
    if !is_listed || !client.grant_types.contains(wanted.grant_type()) {
        let key = if is_listed { "grant_types" } else { "response_types" };
        return Err(Refusal::new(
            Code::UnauthorizedClient,
            format!("this client cannot use the response type '{wanted}'"),
        )
        .because(format!("the `{key}` of client {:?} do not allow `{wanted}`", client.client_id))
        .decided_by(&client.origin));
    }
    match parameters.get("response_mode")? {
        Some("query") if !wanted.code => Err(Refusal::invalid_request("tokens are never sent in a query")),
        None | Some("query" | "fragment") => Ok(wanted),
        Some(_) => Err(Refusal::invalid_request("response_mode must be query or fragment")),
    }
}

impl Prompt {
    fn parse(parameters: &Parameters) -> Result<Self, Refusal> {
        let words = scopes::split(parameters.get("prompt")?.unwrap_or_default());
        let has = |word: &str| words.iter().any(|own| own == word);
        if has("none") && words.len() > 1 {
            return Err(Refusal::invalid_request("prompt=none goes with no other value"));
        }
        Ok(Self {
            none: has("none"),
            login: has("login"),
            select_account: has("select_account"),
            consent: has("consent"),
        })
    }
}
