//! Throttling the passwords that pass through a plugin: those that it has the host check, and those of the
//! password grant.

use std::{
    sync::{MutexGuard, PoisonError},
    time::Duration,
};

use super::{HostServiceError, PluginHost};
use crate::{
    identity::{LoginError, LoginStep, PasswordAttempt, User},
    oauth::Refusal,
    plugin::protocol::{
        service::CheckPasswordParams,
        verdict::{Allow, Deny},
    },
};

/// The one denial that says that the password was right.
const MFA_REQUIRED: &str = "mfa_required";

#[derive(Default)]
pub(super) struct PasswordChecks<'a> {
    /// Within the call it would use up the plugin's deadline, and so let anybody lock an account.
    deferred_delay: Duration,
    has_waited: bool,
    counted_a_failure: bool,
    /// A second factor may still fail, so their earlier failures stand until the plugin allows.
    attempts_to_reset: Vec<PasswordAttempt<'a>>,
}

type AllowOrDeny = Result<Box<Allow>, Deny>;

impl<'a> PluginHost<'a> {
    fn password_checks(&self) -> MutexGuard<'_, PasswordChecks<'a>> {
        self.passwords.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn attempt(&self, username: &str) -> PasswordAttempt<'a> {
        PasswordAttempt::new(self.engine.directory(self.now), username, self.caller.ip)
    }

    pub(super) async fn check_password(
        &self,
        asked: CheckPasswordParams,
    ) -> Result<Option<User>, HostServiceError> {
        let attempt = self.attempt(&asked.username);
        let checking = async {
            let delay = attempt.check_limits().await?.delay;
            self.password_checks().deferred_delay += delay;
            self.engine.directory(self.now).check_password(&attempt, &asked.username, &asked.password).await
        };
        match checking.await {
            Ok((LoginStep::Complete(login), status)) => {
                if status.has_earlier_failures {
                    self.password_checks().attempts_to_reset.push(attempt);
                }
                return Ok(Some(login.user));
            }
            Ok((LoginStep::NeedsFactor(partial), _)) => return Err(partial.refuse().into()),
            Err(LoginError::WrongPassword(..)) => self.password_checks().counted_a_failure = true,
            Err(throttled @ LoginError::Throttled { .. }) => _ = self.service_refusal.set(throttled.into()),
            Err(other) => return Err(other.into()),
        }
        Ok(None)
    }

    pub(super) async fn wait_for_deferred_delay(&self) {
        let delay = Some(self.password_checks())
            .filter(|ledger| !ledger.has_waited)
            .map(|ledger| ledger.deferred_delay);
        if let Some(delay) = delay.filter(|delay| !delay.is_zero()) {
            tokio::time::sleep(delay).await;
        }
    }

    /// Asks for a verdict. `username` is that of the password grant.
    pub(in crate::oauth) async fn throttled(
        &self,
        username: Option<&str>,
        asking: impl Future<Output = Result<AllowOrDeny, Refusal>>,
    ) -> Result<AllowOrDeny, Refusal> {
        let verdict = match username.map(|username| self.attempt(username)) {
            None => asking.await?,
            Some(attempt) => {
                let _place = attempt.acquire_permits().await?;
                self.password_checks().has_waited = true;
                let verdict = asking.await?;
                let is_wrong =
                    verdict.as_ref().is_err_and(|deny| deny.error != MFA_REQUIRED && !deny.is_outage());
                let is_uncounted = is_wrong && !self.password_checks().counted_a_failure;
                attempt.record_outcome(verdict.is_ok(), is_uncounted).await?;
                verdict
            }
        };
        let to_forgive = std::mem::take(&mut self.password_checks().attempts_to_reset);
        for attempt in to_forgive.iter().filter(|_| verdict.is_ok()) {
            attempt.reset_failures().await?;
        }
        Ok(verdict)
    }
}
