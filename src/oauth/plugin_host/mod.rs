//! The server, as a plugin sees it during one request.

mod jwt;
mod key_value;
mod passwords;

use std::sync::{Mutex, OnceLock};

use async_trait::async_trait;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::{
    Caller, Engine, ErrorCode, Refusal,
    endpoints::introspection::ActiveTokenResponse,
    tokens::{
        Confirmation,
        validate::{TokenUse, validate},
    },
};
use crate::{
    identity::User,
    model::Timestamp,
    plugin::{
        HostServices, Plugin, PluginCallError, RpcError,
        protocol::{
            PluginMethod,
            message::PluginUser,
            service::{FindUserParams, ServiceRequest, UserResult},
            verdict::Deny,
        },
    },
};

pub struct PluginHost<'a> {
    engine: &'a Engine,
    caller: &'a Caller,
    now: Timestamp,
    /// The key that the request proved possession of, if any.
    confirmation: Option<Confirmation<'a>>,
    /// A service that failed or was throttled. The client is told of that, and not what the plugin made of it.
    service_refusal: OnceLock<Refusal>,
    passwords: Mutex<passwords::PasswordChecks<'a>>,
}

enum HostServiceError {
    Plugin(RpcError),
    Server(Refusal),
}

impl<E: Into<Refusal>> From<E> for HostServiceError {
    fn from(error: E) -> Self {
        Self::Server(error.into())
    }
}

fn invalid_params(message: &str) -> HostServiceError {
    HostServiceError::Plugin(RpcError::invalid_params(message))
}

impl From<&User> for PluginUser {
    fn from(user: &User) -> Self {
        let (roles, claims) = (user.roles.clone(), user.claims.clone());
        Self { sub: user.sub().to_owned(), username: user.username.clone(), roles, claims }
    }
}

/// The plugin broke the contract.
pub(super) fn contract_error(plugin: &Plugin, fault: impl std::fmt::Display) -> Refusal {
    Refusal::server_error(format!("plugin {:?}: {fault}", plugin.name))
}

impl<'a> PluginHost<'a> {
    pub fn new(engine: &'a Engine, caller: &'a Caller, now: Timestamp) -> Self {
        Self {
            engine,
            caller,
            now,
            confirmation: None,
            service_refusal: OnceLock::new(),
            passwords: Mutex::default(),
        }
    }

    pub(super) fn with_confirmation(self, confirmation: Option<Confirmation<'a>>) -> Self {
        Self { confirmation, ..self }
    }

    pub(super) async fn call<T: DeserializeOwned, Good>(
        &self,
        plugin: &Plugin,
        method: PluginMethod,
        params: &(impl Serialize + Sync),
        check: fn(T) -> Result<Good, String>,
    ) -> Result<Good, Refusal> {
        let outcome = plugin.call_checked(self, method, params, check).await;
        self.wait_for_deferred_delay().await;
        outcome.map_err(|error| match (&error, self.service_refusal.get()) {
            (PluginCallError::ErrorReply(_), Some(setback)) => setback.clone(),
            _ => Refusal::from_plugin_error(&plugin.name, &error),
        })
    }

    pub(super) fn refusal_for_denial(&self, plugin: &Plugin, deny: Deny) -> Refusal {
        if let Some(throttled) =
            self.service_refusal.get().filter(|setback| matches!(setback.code, ErrorCode::Throttled(_)))
        {
            return throttled.clone();
        }
        let description = deny.description.clone().unwrap_or_default();
        let words = if description.is_empty() { &deny.error } else { &description };
        let reason = format!("plugin {:?} denied it: {}", plugin.name, plugin.mask_secrets(words));
        let code =
            if deny.is_outage() { ErrorCode::TemporarilyUnavailable } else { ErrorCode::Other(deny.error) };
        Refusal::new(code, description)
            .because(reason)
            .decided_by(&plugin.origin)
            .with_fields(deny.response.unwrap_or_default())
    }

    async fn run_service(&self, plugin: &Plugin, service: ServiceRequest) -> Result<Value, HostServiceError> {
        let found = |user: Option<User>| json!(UserResult { user: user.as_ref().map(PluginUser::from) });
        Ok(match service {
            ServiceRequest::InspectToken(asked) => self.inspect_token(&asked.token).await?,
            ServiceRequest::VerifyJwt(asked) => json!(self.verify_jwt(plugin, asked).await?),
            ServiceRequest::CheckPassword(asked) => found(self.check_password(asked).await?),
            ServiceRequest::FindUser(asked) => found(self.find_user(asked).await?),
            ServiceRequest::KvGet(asked) => json!(self.get(plugin, &asked.key).await?),
            ServiceRequest::KvTake(asked) => json!(self.take(plugin, &asked.key).await?),
            ServiceRequest::KvPut(asked) => json!(self.put(plugin, asked).await?),
            ServiceRequest::KvIncrement(asked) => json!(self.increment(plugin, asked).await?),
        })
    }

    /// It spends no use: an exchange would otherwise end the token that the new one must not outlive.
    async fn inspect_token(&self, token: &str) -> Result<Value, HostServiceError> {
        let verdict = validate(self.engine, token, TokenUse::Introspection, self.now).await?;
        let Ok(mut token) = verdict.and_then(|token| token.check_confirmation(self.confirmation)) else {
            return Ok(json!({"active": false}));
        };
        // A claim of that name must not pass for the token's user.
        token.claims.extra.remove("user");
        token
            .claims
            .extra
            .extend(token.user.iter().map(|user| ("user".into(), json!(PluginUser::from(user)))));
        let usage = token.usage;
        Ok(json!(ActiveTokenResponse::new(token, usage)))
    }

    async fn find_user(&self, asked: FindUserParams) -> Result<Option<User>, HostServiceError> {
        let directory = self.engine.directory(self.now);
        Ok(match (asked.sub, asked.username, asked.email) {
            (Some(sub), None, None) => directory.user_with_sub(&sub).await?,
            (None, Some(username), None) => directory.user_named(&username).await?,
            (None, None, Some(email)) => directory.user_with_email(&email).await?,
            _ => {
                return Err(invalid_params("`find_user` takes exactly one of `sub`, `username` and `email`"));
            }
        })
    }
}

#[async_trait]
impl HostServices for PluginHost<'_> {
    fn request_id(&self) -> &str {
        &self.caller.request_id
    }

    async fn serve(&self, plugin: &Plugin, service: ServiceRequest) -> Result<Value, RpcError> {
        self.run_service(plugin, service).await.map_err(|fault| match fault {
            HostServiceError::Plugin(error) => error,
            HostServiceError::Server(refusal) => {
                let error = RpcError::new(
                    RpcError::INTERNAL,
                    refusal.reason.as_ref().unwrap_or(&refusal.description),
                );
                let _ = self.service_refusal.set(refusal);
                error
            }
        })
    }
}
