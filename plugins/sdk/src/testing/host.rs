//! An in-memory fake of the server's services.

use std::collections::BTreeSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::Deserialize;
use serde_json::json;

use super::kv::Store;
use super::text;
use super::tokens::Tokens;
use super::users::Users;
use crate::{Error, Level, Result, Value};

/// The server's services, in memory. Get it from [`Instance::host`](super::Instance::host).
///
/// It starts with no users and no tokens. Its clock moves only when a test calls [`advance`](Self::advance).
#[derive(Debug)]
pub struct FakeHost(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    now: i64,
    store: Store,
    users: Users,
    tokens: Tokens,
    failing: BTreeSet<String>,
    calls: Vec<(String, Value)>,
    logs: Vec<(Level, String)>,
}

impl FakeHost {
    pub(super) fn new() -> Self {
        Self(Mutex::new(State { now: 1_800_000_000, ..State::default() }))
    }

    /// The time in Unix seconds. It starts at 1,800,000,000.
    pub fn now(&self) -> i64 {
        self.state().now
    }

    /// Moves the clock forward, so that stored values and tokens expire.
    pub fn advance(&self, seconds: u64) {
        let mut state = self.state();
        state.now = state.now.saturating_add_unsigned(seconds);
    }

    /// Adds a user, `{sub, username, roles, claims}`. A lookup by email needs the claims `email` and
    /// `email_verified: true`. Password attempts are never throttled.
    pub fn add_user(&self, user: Value, password: Option<&str>) {
        self.state().users.add(user, password);
    }

    /// Adds or replaces a token for `inspect_token`, which answers with `claims` until their `exp`.
    ///
    /// By default the token is an access token of the client `app` itself, has the issuer as its audience,
    /// and lasts an hour. If its `sub` belongs to a user, the result includes that user. Pass `{"active":
    /// false}` for a revoked token.
    pub fn add_token(&self, token: &str, claims: Value) {
        let state = &mut *self.state();
        state.tokens.add_own(token, claims, state.now);
    }

    /// Makes `verify_jwt` treat `token` as correctly signed, with these claims. It still checks `iss`, `aud`,
    /// `exp`, `nbf` and `iat` as the server does.
    pub fn add_jwt(&self, token: &str, claims: Value) {
        self.state().tokens.add_foreign(token, claims);
    }

    /// Makes a service, such as `kv_put`, answer with an error until it is [restored](Self::restore).
    pub fn fail(&self, method: &str) {
        self.state().failing.insert(method.to_owned());
    }

    /// Ends a [failure](Self::fail).
    pub fn restore(&self, method: &str) {
        self.state().failing.remove(method);
    }

    /// The params of every call to a service, oldest first.
    pub fn calls(&self, method: &str) -> Vec<Value> {
        let state = self.state();
        state.calls.iter().filter(|(called, _)| called == method).map(|(_, params)| params.clone()).collect()
    }

    pub(super) fn logs(&self) -> Vec<(Level, String)> {
        self.state().logs.clone()
    }

    /// Handles one call to a service. `loading` is true during `describe` and `configure`.
    pub(super) fn serve(&self, method: &str, params: Value, loading: bool) -> Result<Value> {
        let State { now, store, users, tokens, failing, calls, logs } = &mut *self.state();
        calls.push((method.to_owned(), params.clone()));
        if failing.contains(method) {
            return Err(Error::internal(format!("{method} is unavailable")));
        }
        match method {
            "log" => {
                logs.push((Level::deserialize(&params["level"])?, text(&params, "message")?.to_owned()));
                Ok(json!({}))
            }
            _ if loading => Err(Error::new(
                Error::INVALID_REQUEST,
                format!("{method} is refused until configure is over"),
            )),
            "inspect_token" => tokens.inspect(&params, users, *now),
            "verify_jwt" => tokens.verify(&params, *now),
            "check_password" => users.check_password(&params),
            "find_user" => Ok(json!({"user": users.find(&params)})),
            "kv_get" => store.at(*now).get(&params),
            "kv_take" => store.at(*now).take(&params),
            "kv_put" => store.at(*now).put(&params),
            "kv_increment" => store.at(*now).increment(&params),
            _ => Err(Error::method_not_found(method)),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
