use std::net::IpAddr;

use serde_json::json;

use super::throttle::{PasswordAttempt, ThrottleStatus};
use crate::{
    crypto::{CryptoError, Purpose, constant_time_eq, hashing::slow_hash::HashPermit},
    identity::{AuthenticationMethod, Login, LoginError, LoginStep, UserDirectory},
    model::{Credential, CredentialKind, fold_username},
};

impl UserDirectory<'_> {
    /// The username of the user who signs in as `typed`, which may be their email address. Failures are counted
    /// under it, so that a second name gives no more guesses.
    pub(in crate::identity) fn username_for<'t>(&'t self, typed: &'t str) -> &'t str {
        self.registry.user_by_username_or_email(typed).map_or(typed, |user| user.username.as_str())
    }

    pub async fn login_by_password(
        &self,
        username: &str,
        password: &str,
        ip: IpAddr,
    ) -> Result<LoginStep, LoginError> {
        let username = self.username_for(username);
        self.attempt_login(PasswordAttempt::new(*self, username, ip), username, password).await
    }

    /// `cookie` is what `remember_browser` last gave this browser, or else empty.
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
        attempt.wait_for_delay().await?;
        let (step, status) = self.check_password(&attempt, username, password).await?;
        if matches!(step, LoginStep::Complete(_)) && status.has_earlier_failures {
            attempt.reset_failures().await?;
        }
        Ok(step)
    }

    /// Counts a failure. The slowing down, and forgiving earlier failures, are the caller's to do.
    /// It takes no email address: a plugin that calls it may have decided something by the name.
    pub async fn check_password(
        &self,
        attempt: &PasswordAttempt<'_>,
        username: &str,
        password: &str,
    ) -> Result<(LoginStep, ThrottleStatus), LoginError> {
        // Checked again and counted within the turn, so that guesses sent all at once gain nothing.
        let mut turn = HashPermit::acquire().await?;
        let allowance = attempt.check_limits().await?;
        let local = self.registry.user_by_username(username);
        let stored = local.and_then(|local| local.password.as_ref());
        let is_right = match stored {
            Some(stored) => self.verify_password(&mut turn, stored, password.as_bytes()).await?,
            None => self.verify_decoy(&mut turn, username).await.map(|()| false)?,
        };
        let fault = match local.and_then(|local| self.local_user(local)) {
            None => "is disabled",
            Some(_) if !is_right => "gave a wrong password",
            Some(_) if !stored.is_some_and(|stored| stored.is_unexpired(self.now)) => {
                "gave a password that has expired"
            }
            Some(user) => {
                let login = Login::fresh(user, AuthenticationMethod::Password, self.now);
                return Ok((LoginStep::Complete(login), allowance));
            }
        };
        attempt.count_failure().await?;
        Err(match local {
            Some(local) => LoginError::WrongPassword(
                format!("user {:?} {fault}", local.username),
                Some(local.origin.clone()),
            ),
            // What was typed stays out of the log: it may be a password.
            None if username.contains('@') => LoginError::WrongPassword(
                "there is no user of that name, and it is not the verified address of exactly one".into(),
                None,
            ),
            None => LoginError::WrongPassword("there is no user of that name".into(), None),
        })
    }

    /// Every miss costs one slow hash, so that its time does not tell which users exist.
    async fn verify_password(
        &self,
        turn: &mut HashPermit,
        stored: &Credential,
        password: &[u8],
    ) -> Result<bool, CryptoError> {
        match self.slow_hash_of(stored)? {
            Some(hash) => turn.verify(password, hash).await,
            None if constant_time_eq(&stored.fingerprint.0, &self.vault.fingerprint(password).0) => Ok(true),
            None => turn.verify_dummy().await.map(|()| false),
        }
    }

    /// Takes as long as a wrong password of some real user, and always of the same one for this name. Hashes from
    /// other servers differ in cost, so no fixed time would hide which names exist.
    async fn verify_decoy(&self, turn: &mut HashPermit, username: &str) -> Result<(), CryptoError> {
        let digest =
            self.vault.digest_json(Purpose::Counter, json!(["unknown user", fold_username(username)]));
        let stored = self.registry.decoy_user(digest).and_then(|user| user.password.as_ref());
        match stored.map(|stored| self.slow_hash_of(stored)).transpose()?.flatten() {
            Some(hash) => turn.verify(b"nobody's password", hash).await.map(drop),
            None => turn.verify_dummy().await,
        }
    }

    fn slow_hash_of(&self, stored: &Credential) -> Result<Option<String>, CryptoError> {
        match stored {
            Credential { kind: CredentialKind::SlowHash, sealed: Some(sealed), .. } => {
                self.vault.open_text(Purpose::SlowHash, sealed).map(Some)
            }
            _ => Ok(None),
        }
    }
}
