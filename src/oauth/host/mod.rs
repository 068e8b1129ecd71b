//! The server, as a plugin sees it during one request.

mod jwt;
mod passwords;
mod values;

use std::{
    ffi::CStr,
    sync::{Mutex, OnceLock},
};

use async_trait::async_trait;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::{
    Caller, Code, Engine, Refusal,
    introspect::Active,
    validate::{Use, validate},
};
use crate::{
    identity::User,
    model::Timestamp,
    plugin::{
        CallError, Host, Plugin, RpcError,
        message::UserInfo,
        service::{FindUser, FoundUser, Service},
        verdict::Deny,
    },
};

pub struct PluginHost<'a> {
    engine: &'a Engine,
    caller: &'a Caller,
    now: Timestamp,
    /// That of the request's DPoP proof.
    key: Option<&'a str>,
    /// A service that failed or was throttled. The client is told of that, and not what the plugin made of it.
    setback: OnceLock<Refusal>,
    passwords: Mutex<passwords::Ledger<'a>>,
}

enum Fault {
    OfPlugin(RpcError),
    OfServer(Refusal),
}

impl<E: Into<Refusal>> From<E> for Fault {
    fn from(error: E) -> Self {
        Self::OfServer(error.into())
    }
}

fn misuse(message: &str) -> Fault {
    Fault::OfPlugin(RpcError::invalid_params(message))
}

impl From<&User> for UserInfo {
    fn from(user: &User) -> Self {
        let (roles, claims) = (user.roles.clone(), user.claims.clone());
        Self { sub: user.sub().to_owned(), username: user.username.clone(), roles, claims }
    }
}

/// The plugin broke the contract.
pub(super) fn breach(plugin: &Plugin, fault: impl std::fmt::Display) -> Refusal {
    Refusal::server_error(format!("plugin {:?}: {fault}", plugin.name))
}

impl<'a> PluginHost<'a> {
    pub fn new(engine: &'a Engine, caller: &'a Caller, now: Timestamp) -> Self {
        Self { engine, caller, now, key: None, setback: OnceLock::new(), passwords: Mutex::default() }
    }

    pub(super) fn proving(self, key: Option<&'a str>) -> Self {
        Self { key, ..self }
    }

    pub(super) async fn call<T: DeserializeOwned, Good>(
        &self,
        plugin: &Plugin,
        method: &'static CStr,
        params: &(impl Serialize + Sync),
        check: fn(T) -> Result<Good, String>,
    ) -> Result<Good, Refusal> {
        let outcome = plugin.call_checked(self, method, params, check).await;
        self.pay_delay().await;
        outcome.map_err(|error| match (&error, self.setback.get()) {
            (CallError::Failed(_), Some(setback)) => setback.clone(),
            _ => Refusal::of_plugin(&plugin.name, &error),
        })
    }

    pub(super) fn denial(&self, plugin: &Plugin, deny: Deny) -> Refusal {
        if let Some(throttled) =
            self.setback.get().filter(|setback| matches!(setback.code, Code::Throttled(_)))
        {
            return throttled.clone();
        }
        let description = deny.description.clone().unwrap_or_default();
        let words = if description.is_empty() { &deny.error } else { &description };
        let reason = format!("plugin {:?} denied it: {}", plugin.name, plugin.without_secrets(words));
        let code = if deny.is_outage() { Code::TemporarilyUnavailable } else { Code::Other(deny.error) };
        Refusal::new(code, description)
            .because(reason)
            .decided_by(&plugin.origin)
            .with_fields(deny.response.unwrap_or_default())
    }

    async fn answer(&self, plugin: &Plugin, service: Service) -> Result<Value, Fault> {
        let found = |user: Option<User>| json!(FoundUser { user: user.as_ref().map(UserInfo::from) });
        Ok(match service {
            Service::InspectToken(asked) => self.inspect(&asked.token).await?,
            Service::VerifyJwt(asked) => json!(self.verify_jwt(plugin, asked).await?),
            Service::CheckPassword(asked) => found(self.check_password(asked).await?),
            Service::FindUser(asked) => found(self.find_user(asked).await?),
            Service::Get(asked) => json!(self.get(plugin, &asked.key).await?),
            Service::Take(asked) => json!(self.take(plugin, &asked.key).await?),
            Service::Put(asked) => json!(self.put(plugin, asked).await?),
            Service::Increment(asked) => json!(self.increment(plugin, asked).await?),
        })
    }

    /// It spends no use: an exchange would otherwise end the token that the new one must not outlive.
    async fn inspect(&self, token: &str) -> Result<Value, Fault> {
        let verdict = validate(self.engine, token, Use::Introspection, self.now).await?;
        let Ok(mut token) = verdict.and_then(|token| token.held_with(self.key)) else {
            return Ok(json!({"active": false}));
        };
        // A claim of that name must not pass for the token's user.
        token.claims.extra.remove("user");
        token.claims.extra.extend(token.user.iter().map(|user| ("user".into(), json!(UserInfo::from(user)))));
        let usage = token.usage;
        Ok(json!(Active::new(token, usage)))
    }

    async fn find_user(&self, asked: FindUser) -> Result<Option<User>, Fault> {
        let directory = self.engine.directory(self.now);
        Ok(match (asked.sub, asked.username, asked.email) {
            (Some(sub), None, None) => directory.user_with_sub(&sub).await?,
            (None, Some(username), None) => directory.user_named(&username).await?,
            (None, None, Some(email)) => directory.user_with_email(&email).await?,
            _ => return Err(misuse("`find_user` takes exactly one of `sub`, `username` and `email`")),
        })
    }
}

#[async_trait]
impl Host for PluginHost<'_> {
    fn request_id(&self) -> &str {
        &self.caller.request_id
    }

    async fn serve(&self, plugin: &Plugin, service: Service) -> Result<Value, RpcError> {
        self.answer(plugin, service).await.map_err(|fault| match fault {
            Fault::OfPlugin(error) => error,
            Fault::OfServer(refusal) => {
                let error = RpcError::new(
                    RpcError::INTERNAL,
                    refusal.reason.as_ref().unwrap_or(&refusal.description),
                );
                let _ = self.setback.set(refusal);
                error
            }
        })
    }
}
