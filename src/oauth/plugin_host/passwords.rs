//! Throttles the passwords that pass through a plugin: those that it checks with the host service `check_password`,
//! and those that it checks itself when it provides the password grant.

use std::{
    sync::{MutexGuard, PoisonError},
    time::Duration,
};

use super::{HostServiceError, PluginHost};
use crate::{
    identity::{AttemptOutcome, LoginError, LoginStep, PasswordAttempt, User},
    oauth::Refusal,
    plugin::protocol::{
        service::CheckPasswordParams,
        verdict::{Allow, Deny},
    },
};

/// The `error` by which a plugin asks for a second factor. It is the only denial that implies a correct password.
const MFA_REQUIRED: &str = "mfa_required";

/// The throttling state of the passwords in one request.
#[derive(Default)]
pub(super) struct PasswordChecks<'a> {
    /// The throttle's delay, which is applied after the plugin returns. During the call it would use up the plugin's
    /// deadline, and so let anybody lock an account.
    deferred_delay: Duration,
    /// Whether the delay was applied before the call, as it is for the password grant.
    has_waited: bool,
    /// Whether `check_password` has counted a wrong password, so that the plugin's denial is not counted as another.
    counted_a_failure: bool,
    /// The attempts with a correct password. Their earlier failures are reset only if the plugin allows the request,
    /// because the plugin's own second factor may still fail.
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

    /// The host service `check_password`. Returns `None` for a wrong password, and for an attempt that is throttled.
    pub(super) async fn check_password(
        &self,
        params: CheckPasswordParams,
    ) -> Result<Option<User>, HostServiceError> {
        let attempt = self.attempt(&params.username);
        let checking = async {
            let delay = attempt.check_limits().await?.delay;
            self.password_checks().deferred_delay += delay;
            self.engine.directory(self.now).check_password(&attempt, &params.username, &params.password).await
        };
        match checking.await {
            Ok((LoginStep::Complete(login), status)) => {
                if status.has_earlier_failures {
                    self.password_checks().attempts_to_reset.push(attempt);
                }
                return Ok(Some(login.user));
            }
            Ok((LoginStep::NeedsFactor(partial), _)) => {
                return Err(partial.into_factor_required_error().into());
            }
            Err(LoginError::WrongPassword(..)) => self.password_checks().counted_a_failure = true,
            // The plugin sees a wrong password. If it then denies the request, the client gets this refusal instead.
            Err(throttled @ LoginError::Throttled { .. }) => _ = self.service_refusal.set(throttled.into()),
            Err(other) => return Err(other.into()),
        }
        Ok(None)
    }

    pub(super) async fn wait_for_deferred_delay(&self) {
        let delay = {
            let checks = self.password_checks();
            if checks.has_waited { Duration::ZERO } else { checks.deferred_delay }
        };
        if !delay.is_zero() {
            tokio::time::sleep(delay).await;
        }
    }

    /// Runs a plugin's `grant` call under the password throttle. `username` is set for the password grant, in which a
    /// denial counts as a wrong password.
    pub(in crate::oauth) async fn with_password_throttle(
        &self,
        username: Option<&str>,
        call: impl Future<Output = Result<AllowOrDeny, Refusal>>,
    ) -> Result<AllowOrDeny, Refusal> {
        let verdict = match username.map(|username| self.attempt(username)) {
            None => call.await?,
            Some(attempt) => {
                let _permits = attempt.acquire_permits().await?;
                self.password_checks().has_waited = true;
                let verdict = call.await?;
                let outcome = match &verdict {
                    Ok(_) => AttemptOutcome::Correct,
                    Err(deny) if deny.error == MFA_REQUIRED || deny.is_outage() => AttemptOutcome::NotCounted,
                    Err(_) if self.password_checks().counted_a_failure => AttemptOutcome::NotCounted,
                    Err(_) => AttemptOutcome::Wrong,
                };
                attempt.record_outcome(outcome).await?;
                verdict
            }
        };

        let attempts_to_reset = std::mem::take(&mut self.password_checks().attempts_to_reset);
        if verdict.is_ok() {
            for attempt in attempts_to_reset {
                attempt.reset_failures().await?;
            }
        }
        Ok(verdict)
    }
}
