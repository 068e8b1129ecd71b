//! Throttling the passwords that pass through a plugin: those that it has the host check, and those of the
//! password grant.

use std::{
    sync::{MutexGuard, PoisonError},
    time::Duration,
};

use super::{Fault, PluginHost};
use crate::{
    identity::{Attempt, LoginError, User},
    oauth::Refusal,
    plugin::{
        service::CheckPassword,
        verdict::{Allow, Deny},
    },
};

/// The one denial that says that the password was right.
const MFA_REQUIRED: &str = "mfa_required";

#[derive(Default)]
pub(super) struct Ledger<'a> {
    /// Within the call it would use up the plugin's deadline, and so let anybody lock an account.
    delay_owed: Duration,
    is_delay_paid: bool,
    counted_a_failure: bool,
    /// A second factor may still fail, so their earlier failures stand until the plugin allows.
    to_forgive: Vec<Attempt<'a>>,
}

type Verdict = Result<Box<Allow>, Deny>;

impl<'a> PluginHost<'a> {
    fn ledger(&self) -> MutexGuard<'_, Ledger<'a>> {
        self.passwords.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn attempt(&self, username: &str) -> Attempt<'a> {
        Attempt::new(self.engine.directory(self.now), username, self.caller.ip)
    }

    pub(super) async fn check_password(&self, asked: CheckPassword) -> Result<Option<User>, Fault> {
        let attempt = self.attempt(&asked.username);
        let checking = async {
            let delay = attempt.allowance().await?.delay;
            self.ledger().delay_owed += delay;
            self.engine.directory(self.now).check_password(&attempt, &asked.username, &asked.password).await
        };
        match checking.await {
            Ok((user, allowance)) => {
                self.ledger().to_forgive.extend(allowance.follows_failures.then_some(attempt));
                return Ok(Some(user));
            }
            Err(LoginError::WrongPassword(..)) => self.ledger().counted_a_failure = true,
            Err(throttled @ LoginError::Throttled { .. }) => _ = self.setback.set(throttled.into()),
            Err(other) => return Err(other.into()),
        }
        Ok(None)
    }

    pub(super) async fn pay_delay(&self) {
        let delay =
            Some(self.ledger()).filter(|ledger| !ledger.is_delay_paid).map(|ledger| ledger.delay_owed);
        if let Some(delay) = delay.filter(|delay| !delay.is_zero()) {
            tokio::time::sleep(delay).await;
        }
    }

    /// Asks for a verdict. `username` is that of the password grant.
    pub(in crate::oauth) async fn throttled(
        &self,
        username: Option<&str>,
        asking: impl Future<Output = Result<Verdict, Refusal>>,
    ) -> Result<Verdict, Refusal> {
        let verdict = match username.map(|username| self.attempt(username)) {
            None => asking.await?,
            Some(attempt) => {
                let _place = attempt.take_place().await?;
                self.ledger().is_delay_paid = true;
                let verdict = asking.await?;
                let is_wrong =
                    verdict.as_ref().is_err_and(|deny| deny.error != MFA_REQUIRED && !deny.is_outage());
                let is_uncounted = is_wrong && !self.ledger().counted_a_failure;
                attempt.conclude(verdict.is_ok(), is_uncounted).await?;
                verdict
            }
        };
        let to_forgive = std::mem::take(&mut self.ledger().to_forgive);
        for attempt in to_forgive.iter().filter(|_| verdict.is_ok()) {
            attempt.forgive().await?;
        }
        Ok(verdict)
    }
}
