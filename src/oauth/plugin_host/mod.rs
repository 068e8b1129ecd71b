//! Calls plugins during a request, and provides the host services that they call back: token inspection and user
//! lookup here, and `jwt`, `key_value` and `passwords`.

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

/// The server's side of the plugin calls for one request.
pub struct PluginHost<'a> {
    engine: &'a Engine,
    caller: &'a Caller,
    now: Timestamp,
    /// The key that the request proved possession of, if any.
    confirmation: Option<Confirmation<'a>>,
    /// The first refusal by a host service, such as an outage or a throttled password. The client gets this refusal
    /// instead of the error that the plugin makes of it.
    service_refusal: OnceLock<Refusal>,
    passwords: Mutex<passwords::PasswordChecks<'a>>,
}

/// Why a host service failed.
enum HostServiceError {
    /// The plugin's call was invalid.
    Plugin(RpcError),
    /// The server could not or would not serve it.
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
        Self {
            sub: user.sub().to_owned(),
            username: user.username.clone(),
            roles: user.roles.clone(),
            claims: user.claims.clone(),
        }
    }
}

/// The refusal for a plugin's reply that breaks the plugin protocol. `cause` may quote the reply, so it is masked.
pub(super) fn contract_error(plugin: &Plugin, cause: impl std::fmt::Display) -> Refusal {
    let cause = plugin.mask_secrets(&cause.to_string());
    Refusal::server_error(format!("plugin {:?}: {cause}", plugin.name))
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

    /// Lets the plugin inspect the sender-constrained tokens that are bound to this key.
    pub(super) fn with_confirmation(self, confirmation: Option<Confirmation<'a>>) -> Self {
        Self { confirmation, ..self }
    }

    /// Calls a method of the plugin, and validates its reply with `check`.
    pub(super) async fn call<T: DeserializeOwned, Checked>(
        &self,
        plugin: &Plugin,
        method: PluginMethod,
        params: &(impl Serialize + Sync),
        check: fn(T) -> Result<Checked, String>,
    ) -> Result<Checked, Refusal> {
        let outcome = plugin.call_checked(self, method, params, check).await;
        self.wait_for_deferred_delay().await;
        outcome.map_err(|error| match (&error, self.service_refusal.get()) {
            (PluginCallError::ErrorReply(_), Some(refusal)) => refusal.clone(),
            _ => Refusal::from_plugin_error(&plugin.name, &error),
        })
    }

    /// The refusal for a plugin's `deny` verdict. If a password check was throttled, that is reported instead.
    pub(super) fn refusal_for_denial(&self, plugin: &Plugin, deny: Deny) -> Refusal {
        if let Some(throttled) =
            self.service_refusal.get().filter(|refusal| matches!(refusal.code, ErrorCode::Throttled(_)))
        {
            return throttled.clone();
        }

        let description = deny.description.clone().unwrap_or_default();
        let message = if description.is_empty() { &deny.error } else { &description };
        let reason = format!("plugin {:?} denied it: {}", plugin.name, plugin.mask_secrets(message));
        let code =
            if deny.is_outage() { ErrorCode::TemporarilyUnavailable } else { ErrorCode::Other(deny.error) };
        Refusal::new(code, description)
            .because(reason)
            .decided_by(&plugin.origin)
            .with_fields(deny.response.unwrap_or_default())
    }

    async fn run_service(&self, plugin: &Plugin, service: ServiceRequest) -> Result<Value, HostServiceError> {
        let user_result =
            |user: Option<User>| json!(UserResult { user: user.as_ref().map(PluginUser::from) });
        Ok(match service {
            ServiceRequest::InspectToken(params) => self.inspect_token(&params.token).await?,
            ServiceRequest::VerifyJwt(params) => json!(self.verify_jwt(plugin, params).await?),
            ServiceRequest::CheckPassword(params) => user_result(self.check_password(params).await?),
            ServiceRequest::FindUser(params) => user_result(self.find_user(params).await?),
            ServiceRequest::KvGet(params) => json!(self.kv_get(plugin, &params.key).await?),
            ServiceRequest::KvTake(params) => json!(self.kv_take(plugin, &params.key).await?),
            ServiceRequest::KvPut(params) => json!(self.kv_put(plugin, params).await?),
            ServiceRequest::KvIncrement(params) => json!(self.kv_increment(plugin, params).await?),
        })
    }

    /// Inspects a token without counting a use against its `usage_limit`. Otherwise a token exchange could take the
    /// parent token's last use, and the new token would be invalid at once.
    async fn inspect_token(&self, token: &str) -> Result<Value, HostServiceError> {
        let validation = validate(self.engine, token, TokenUse::AccessOrRefresh, self.now).await?;
        let Ok(mut token) = validation.and_then(|token| token.check_confirmation(self.confirmation)) else {
            return Ok(json!({"active": false}));
        };
        // A claim named `user` must not pass for the token's user.
        token.claims.extra.remove("user");
        if let Some(user) = &token.user {
            token.claims.extra.insert("user".into(), json!(PluginUser::from(user)));
        }
        let usage = token.usage;
        Ok(json!(ActiveTokenResponse::new(token, usage)))
    }

    async fn find_user(&self, params: FindUserParams) -> Result<Option<User>, HostServiceError> {
        let directory = self.engine.directory(self.now);
        Ok(match (params.sub, params.username, params.email) {
            (Some(sub), None, None) => directory.user_with_sub(&sub).await?,
            (None, Some(username), None) => directory.local_user_named(&username).await?,
            (None, None, Some(email)) => directory.user_with_verified_email(&email).await?,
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
        self.run_service(plugin, service).await.map_err(|cause| match cause {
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
