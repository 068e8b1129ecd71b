//! Checks the password of a local user. Every path that accepts a password ends in `check_password`.

use std::net::IpAddr;

use serde_json::json;

use super::throttle::{PasswordAttempt, ThrottleStatus};
use crate::{
    crypto::{CryptoError, Purpose, constant_time_eq, hashing::slow_hash::HashPermit},
    identity::{
        AuthenticationMethod, Login, LoginError, LoginStep, UserDirectory, why_local_user_is_disabled,
    },
    model::{Credential, CredentialKind, Decider, ObjectKind, RefusalCause, describe_user, fold_username},
};

impl UserDirectory<'_> {
    /// Resolves what a user typed, which may be their email address, to their username. Failures are counted under
    /// the username, so that a second name gives no more guesses.
    pub(super) fn username_for<'t>(&'t self, typed: &'t str) -> &'t str {
        self.registry.user_by_username_or_email(typed).map_or(typed, |user| user.username.as_str())
    }

    /// Signs in with a username or email address and a password, outside a browser.
    pub async fn login_by_password(
        &self,
        username: &str,
        password: &str,
        ip: IpAddr,
    ) -> Result<LoginStep, LoginError> {
        let username = self.username_for(username);
        self.attempt_login(PasswordAttempt::new(*self, username, ip), username, password).await
    }

    /// Signs in on the login page. `cookie` is the value that `known_browser_cookie` last gave this browser, or empty.
    pub async fn login_in_browser(
        &self,
        username: &str,
        password: &str,
        ip: IpAddr,
        cookie: &str,
    ) -> Result<LoginStep, LoginError> {
        let username = self.username_for(username);
        let attempt = match self.browser_proof(cookie, username) {
            Some(proof) => PasswordAttempt::in_known_browser(*self, proof),
            None => PasswordAttempt::new(*self, username, ip),
        };
        self.attempt_login(attempt, username, password).await
    }

    async fn attempt_login(
        &self,
        attempt: PasswordAttempt<'_>,
        username: &str,
        password: &str,
    ) -> Result<LoginStep, LoginError> {
        attempt.check_limits_and_wait().await?;
        let (step, status) = self.check_password(&attempt, username, password).await?;
        if matches!(step, LoginStep::Complete(_)) && status.has_earlier_failures {
            attempt.reset_failures().await?;
        }
        Ok(step)
    }

    /// Checks a password and counts a failure. The caller must apply the throttle's delay, and reset earlier
    /// failures.
    ///
    /// `username` cannot be an email address, because a plugin that calls this may have based a decision on the name.
    pub async fn check_password(
        &self,
        attempt: &PasswordAttempt<'_>,
        username: &str,
        password: &str,
    ) -> Result<(LoginStep, ThrottleStatus), LoginError> {
        // The limits are checked and a failure is counted while the permit is held, so that parallel guesses cannot
        // exceed the limits.
        let mut permit = HashPermit::acquire().await?;
        let status = attempt.check_limits().await?;

        let local = self.registry.user_by_username(username);
        let stored = local.and_then(|local| local.password.as_ref());
        let is_correct = match stored {
            Some(stored) => self.verify_password(&mut permit, stored, password.as_bytes()).await?,
            None => self.verify_decoy(&mut permit, username).await.map(|()| false)?,
        };

        let Some(local) = local else {
            attempt.count_failure().await?;
            // The typed name stays out of the log, because it may be a password.
            let reason = if username.contains('@') {
                "there is no user of that name, and it is not the verified address of exactly one user"
            } else {
                "there is no user of that name"
            };
            return Err(LoginError::WrongPassword(reason.to_owned().into()));
        };
        if is_correct
            && let Some(password) = stored
            && password.is_unexpired(self.now)
            && let Some(user) = self.local_user_if_enabled(local)
        {
            self.store.buffer_client_use(local.binding.id, Some(password.fingerprint), self.now);
            let login = Login::fresh(user, AuthenticationMethod::Password, self.now);
            return Ok((LoginStep::Complete(login), status));
        }

        attempt.count_failure().await?;
        let cause = why_local_user_is_disabled(self.registry, local).unwrap_or_else(|| {
            let fault = if is_correct { "a password that has expired" } else { "a wrong password" };
            let reason = format!("user {} gave {fault}", describe_user(&local.username, local.sub()));
            RefusalCause::decided_by(
                reason,
                Decider::at_key(&local.origin, ObjectKind::User, local.sub(), "password"),
            )
        });
        Err(LoginError::WrongPassword(cause))
    }

    /// Every wrong password costs one slow hash, so that the response time does not reveal which users exist.
    async fn verify_password(
        &self,
        permit: &mut HashPermit,
        stored: &Credential,
        password: &[u8],
    ) -> Result<bool, CryptoError> {
        match self.slow_hash_of(stored)? {
            Some(hash) => permit.verify(password, hash).await,
            // This password is stored only as a fingerprint, which is fast to check.
            None if constant_time_eq(&stored.fingerprint.0, &self.vault.fingerprint(password).0) => Ok(true),
            None => permit.verify_dummy().await.map(|()| false),
        }
    }

    /// Spends the time of a wrong password on an unknown username, by verifying against the hash of a real user. The
    /// same username always picks the same user. Hashes imported from other servers differ in cost, so a fixed time
    /// would reveal which names exist.
    async fn verify_decoy(&self, permit: &mut HashPermit, username: &str) -> Result<(), CryptoError> {
        let digest =
            self.vault.digest_json(Purpose::Counter, json!(["unknown user", fold_username(username)]));
        let stored = self.registry.decoy_user(digest).and_then(|user| user.password.as_ref());
        match stored.map(|stored| self.slow_hash_of(stored)).transpose()?.flatten() {
            Some(hash) => permit.verify(b"nobody's password", hash).await.map(drop),
            None => permit.verify_dummy().await,
        }
    }

    /// Unseals the password's slow hash. `None` if the password is not stored as one.
    fn slow_hash_of(&self, stored: &Credential) -> Result<Option<String>, CryptoError> {
        match stored {
            Credential { kind: CredentialKind::SlowHash, sealed: Some(sealed), .. } => {
                self.vault.open_text(Purpose::SlowHash, sealed).map(Some)
            }
            _ => Ok(None),
        }
    }
}
