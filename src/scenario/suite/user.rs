//! Simulates the user of a test, who signs in and consents to every scope.

use serde_json::Value;

use crate::{
    config::{ExpectedConsent, TestUser},
    identity::{AuthenticationMethod, Login, LoginStep},
    model::{JsonObject, LOCAL_PROVIDER, ProviderKind},
    oauth::{
        Caller, Engine, Parameters, Refusal,
        authorize::{AuthorizationRequest, ConsentStep},
    },
};

/// The user of one test.
pub struct SimulatedUser<'a> {
    pub engine: &'a Engine,
    pub user: &'a TestUser,
    pub password: &'a str,
    pub caller: &'a Caller,
}

impl SimulatedUser<'_> {
    /// Takes an authorization request through login and consent. Returns the parameters of the authorization
    /// response, and whether consent was asked.
    pub async fn authorize(&self, query: &Parameters) -> Result<(JsonObject, ExpectedConsent), Refusal> {
        let Self { engine, caller, .. } = *self;
        let authorization = AuthorizationRequest::parse(engine, caller, query).await?;
        let login = self.login(&authorization).await?;
        authorization.login_mismatch(&login).map_or(Ok(()), Err)?;
        let now = engine.services.clock.now();
        let (delivery, consent) = match authorization.consent_step(engine, &login, now).await? {
            ConsentStep::Skip(approved) => (
                authorization.respond_without_asking(engine, &login, caller, approved).await?,
                ExpectedConsent::Skipped,
            ),
            ConsentStep::Ask(scopes) => {
                let approved: Vec<_> = scopes.iter().map(String::as_str).collect();
                let remember = false;
                (
                    authorization.allow(engine, &login, caller, &approved, remember).await?,
                    ExpectedConsent::Asked,
                )
            }
        };
        let response = delivery.parameters();
        Ok((response.iter().map(|(name, value)| (name.to_owned(), value.into())).collect(), consent))
    }

    async fn login(&self, authorization: &AuthorizationRequest) -> Result<Login, Refusal> {
        let id = match self.user {
            TestUser::Local(_) => LOCAL_PROVIDER,
            TestUser::Upstream(user) => &user.provider,
        };
        let Some(provider) = authorization.providers.iter().find(|provider| provider.id == id) else {
            let client = &authorization.client;
            return Err(match self.engine.registry.enabled_provider(id) {
                None => Refusal::no_provider(format!("the identity provider {id:?} is disabled")),
                Some(_) => Refusal::no_provider(format!(
                    "the identity provider {id:?} is not open to this request of client {:?}",
                    client.client_id
                ))
                .decided_by(client.at_key("identity_providers")),
            });
        };
        let directory = self.engine.directory(self.engine.services.clock.now());
        match self.user {
            TestUser::Local(name) => {
                match directory.login_by_password(name, self.password, self.caller.ip).await? {
                    LoginStep::Complete(login) => Ok(login),
                    LoginStep::NeedsFactor(partial) => Err(partial.into_factor_required_error().into()),
                }
            }
            TestUser::Upstream(user) if provider.kind == ProviderKind::Header => {
                // The test's claims stand for a proxy's headers. A server without `trusted_proxies` would ignore
                // those.
                let is_trusted = !self.engine.settings().trusted_proxies.is_empty();
                let header_values = |name: &str| {
                    let sent = user
                        .claims
                        .iter()
                        .filter(|(header, _)| is_trusted && header.eq_ignore_ascii_case(name));
                    sent.map(|(_, value)| header_value(value)).collect()
                };
                let no_user =
                    || Refusal::no_provider("no trusted proxy named a user").decided_by(&provider.origin);
                directory.login_by_header(provider, header_values).await?.ok_or_else(no_user)
            }
            // The test's claims take the place of the provider's response, and go through the same checks.
            TestUser::Upstream(user) => {
                let upstream_acr = user.claims.get("acr").and_then(Value::as_str).map(str::to_owned);
                Ok(Login {
                    upstream_acr,
                    ..Login::fresh(
                        directory.admit_from_provider(provider, &user.claims).await?,
                        AuthenticationMethod::UpstreamProvider,
                        directory.now,
                    )
                })
            }
        }
    }
}

/// A claim of the test as a proxy would send it in a header.
fn header_value(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(header_value).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}
