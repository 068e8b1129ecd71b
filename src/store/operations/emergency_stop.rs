//! The emergency stop: disabling clients and users, and revoking all their tokens.
//!
//! Each write takes the registry lock, so it cannot lose a race with a reload.

use sea_orm::{
    ColumnTrait, Condition, DatabaseTransaction, EntityTrait, ExprTrait, QueryFilter, UpdateMany,
    sea_query::{BinOper, Expr},
};

use crate::{
    model::{Epoch, ObjectKind, RevocationOccasion},
    store::{
        Result, Store,
        db::entity::{account, declaration, logout, session},
        declared::generations::lock_and_advance_generation,
        users::{accounts, logouts::make_logouts_due},
    },
};

/// Who an emergency stop applies to. Retired clients and users are included, because a revert may bring them back.
pub enum StopTarget {
    /// The client with this `client_id`.
    Client(String),
    /// The user with this `sub`, of any provider.
    User(String),
    All,
}

impl StopTarget {
    fn declarations(&self) -> UpdateMany<declaration::Entity> {
        use declaration::Column;
        let named = |kind: ObjectKind, name| {
            Condition::all().add(Column::Kind.eq(kind.to_string())).add(Column::Name.eq(name))
        };
        declaration::Entity::update_many().filter(match self {
            Self::Client(id) => named(ObjectKind::Client, id),
            Self::User(sub) => named(ObjectKind::User, sub),
            Self::All => Condition::all()
                .add(Column::Kind.is_in(ObjectKind::TOKEN_OWNERS.map(|kind| kind.to_string()))),
        })
    }

    fn accounts(&self) -> Option<UpdateMany<account::Entity>> {
        match self {
            Self::Client(_) => None,
            Self::User(sub) => Some(account::Entity::update_many().filter(account::Column::Sub.eq(sub))),
            Self::All => Some(account::Entity::update_many()),
        }
    }

    fn sessions(&self) -> Option<SessionFilter> {
        match self {
            Self::Client(_) => None,
            Self::User(sub) => Some(SessionFilter {
                rows: session::Column::UserSub.eq(sub).into(),
                logouts: logout::Column::UserSub.eq(sub).into(),
            }),
            Self::All => Some(SessionFilter { rows: Condition::all(), logouts: Condition::all() }),
        }
    }
}

/// Selects some sessions, and the back-channel logouts to send when they end.
struct SessionFilter {
    rows: Condition,
    logouts: Condition,
}

/// The statements of one emergency stop.
pub(in crate::store) struct StopStatements {
    declarations: UpdateMany<declaration::Entity>,
    accounts: Option<UpdateMany<account::Entity>>,
    /// The sessions to delete.
    sessions: Option<SessionFilter>,
}

impl StopStatements {
    /// `by` is the `Attribution` of the stop as JSON, if it is known. A target that is disabled already keeps its own.
    pub fn disabling(target: &StopTarget, by: Option<String>) -> Self {
        let first_stop = Expr::case(Expr::col("disabled"), Expr::col("disabled_by")).finally(Expr::val(by));
        Self { sessions: target.sessions(), ..Self::setting_disabled(target, true, first_stop.into()) }
    }

    fn enabling(target: &StopTarget) -> Self {
        Self::setting_disabled(target, false, Expr::val(None::<String>))
    }

    fn setting_disabled(target: &StopTarget, disabled: bool, by: Expr) -> Self {
        Self {
            declarations: target
                .declarations()
                .col_expr(declaration::Column::Disabled, Expr::val(disabled))
                .col_expr(declaration::Column::DisabledBy, by.clone()),
            accounts: target.accounts().map(|rows| {
                rows.col_expr(account::Column::Disabled, Expr::val(disabled))
                    .col_expr(account::Column::DisabledBy, by)
            }),
            sessions: None,
        }
    }

    /// `note` is the `RevocationNote` as JSON.
    fn revoking(target: &StopTarget, note: String) -> Self {
        // XOR each epoch with one random non-zero mask, so that different epochs stay different. SQLite has no XOR
        // operator, so this computes `(epoch | mask) - (epoch & mask)`.
        let mask = Epoch::random().0 | 1;
        let flipped =
            |epoch: Expr| epoch.clone().binary(BinOper::BitOr, mask).sub(epoch.binary(BinOper::BitAnd, mask));
        let declared_epoch = declaration::Column::Epoch;
        let account_epoch = account::Column::Epoch;
        Self {
            declarations: target
                .declarations()
                .col_expr(declared_epoch, flipped(Expr::col(declared_epoch)))
                .col_expr(declaration::Column::RevokedBy, Expr::val(note.clone())),
            accounts: target.accounts().map(|rows| {
                rows.col_expr(account_epoch, flipped(Expr::col(account_epoch)))
                    .col_expr(account::Column::RevokedBy, Expr::val(note))
            }),
            sessions: target.sessions(),
        }
    }

    /// Runs the statements. The caller holds the registry lock, and `generation` is the one that it got.
    pub async fn apply(self, transaction: &DatabaseTransaction, generation: i64) -> Result<()> {
        if let Some(accounts) = self.accounts {
            accounts.exec(transaction).await?;
        }
        self.declarations
            .col_expr(declaration::Column::Generation, Expr::val(generation))
            .exec(transaction)
            .await?;
        if let Some(sessions) = self.sessions {
            session::Entity::delete_many().filter(sessions.rows).exec(transaction).await?;
            make_logouts_due(transaction, sessions.logouts).await?;
        }
        Ok(())
    }
}

impl Store {
    /// Disables or enables the target. Disabling a user also ends their sessions permanently.
    pub async fn set_disabled(&self, target: &StopTarget, disabled: bool) -> Result<()> {
        let statements = if disabled {
            StopStatements::disabling(target, Some(serde_json::to_string(&self.attribution())?))
        } else {
            StopStatements::enabling(target)
        };
        self.apply_emergency_stop(statements).await
    }

    /// Gives the target new epochs, which invalidates its tokens, sessions and approvals.
    pub async fn renew_epochs(&self, target: &StopTarget) -> Result<()> {
        let occasion = match target {
            StopTarget::All => RevocationOccasion::Everybody,
            StopTarget::Client(_) | StopTarget::User(_) => RevocationOccasion::Request,
        };
        self.apply_emergency_stop(StopStatements::revoking(target, self.revocation_note(occasion)?)).await
    }

    /// Removes an account's link to the user's ids at the provider, so that the next user who signs in with this
    /// `sub` gets the account. That user inherits no tokens or approvals.
    pub async fn unlink_account(&self, sub: String) -> Result<()> {
        let note = self.revocation_note(RevocationOccasion::Unlinked)?;
        let stop = StopStatements::revoking(&StopTarget::User(sub.clone()), note);
        let write = self.writer.write(|transaction| {
            Box::pin(async move {
                stop.apply(transaction, lock_and_advance_generation(transaction).await?).await?;
                accounts::remove_link(transaction, &sub).await
            })
        });
        write.await
    }

    async fn apply_emergency_stop(&self, stop: StopStatements) -> Result<()> {
        let write = self.writer.write(|transaction| {
            Box::pin(
                async move { stop.apply(transaction, lock_and_advance_generation(transaction).await?).await },
            )
        });
        write.await
    }
}
