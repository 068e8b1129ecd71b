//! The fake host's users.

use serde_json::json;

use super::text;
use crate::{Result, Value};

/// Each user, and their password if they have one.
#[derive(Debug, Default)]
pub(super) struct Users(Vec<(Value, Option<String>)>);

impl Users {
    pub fn add(&mut self, user: Value, password: Option<&str>) {
        self.0.retain(|(other, _)| other["sub"] != user["sub"]);
        self.0.push((user, password.map(str::to_owned)));
    }

    pub fn check_password(&self, params: &Value) -> Result<Value> {
        let (username, password) = (text(params, "username")?, text(params, "password")?);
        let found = self.0.iter().find(|(user, _)| user["username"] == username);
        let found = found.filter(|(_, stored)| stored.as_deref() == Some(password));
        Ok(json!({"user": found.map(|(user, _)| user)}))
    }

    /// Finds the only user that matches `key`, which has a `sub`, a `username` or an `email`.
    pub fn find(&self, key: &Value) -> Option<&Value> {
        let key_matches = |name: &str, value: &Value| key.get(name) == Some(value);
        let mut found = self.0.iter().map(|(user, _)| user).filter(|user| {
            let claims = &user["claims"];
            key_matches("sub", &user["sub"])
                || key_matches("username", &user["username"])
                || (key_matches("email", &claims["email"]) && claims["email_verified"] == true)
        });
        match (found.next(), found.next()) {
            (Some(user), None) => Some(user),
            _ => None,
        }
    }
}
