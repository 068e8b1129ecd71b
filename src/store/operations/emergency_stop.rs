//! The emergency stop. Each write takes the registry's lock, and so cannot lose a race with a reload.

use sea_orm::{
    ColumnTrait, Condition, DatabaseTransaction, EntityTrait, ExprTrait, QueryFilter, UpdateMany,
    sea_query::{BinOper, Expr},
};

use crate::{
    model::{Epoch, ObjectKind},
    store::{
        Result, Store,
        db::entity::{account, declaration, logout, session},
        declared::generations::next_generation,
        users::{accounts, logouts::make_due},
    },
};

/// Retired clients and users are among them, since a revert may bring those back.
pub enum StopTarget {
    Client(String),
    /// By `sub`, of any provider.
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

/// Finds some sessions, and the clients that are to be told when they end.
struct SessionFilter {
    rows: Condition,
    logouts: Condition,
}

/// The updates of one stop.
pub(in crate::store) struct StopStatements {
    declarations: UpdateMany<declaration::Entity>,
    accounts: Option<UpdateMany<account::Entity>>,
    /// Those that end for good.
    sessions: Option<SessionFilter>,
}

impl StopStatements {
    pub fn disabling(holders: &StopTarget, disabled: bool) -> Self {
        Self {
            declarations: holders.declarations().col_expr(declaration::Column::Disabled, Expr::val(disabled)),
            accounts: holders
                .accounts()
                .map(|rows| rows.col_expr(account::Column::Disabled, Expr::val(disabled))),
            sessions: if disabled { holders.sessions() } else { None },
        }
    }

    fn revoking(holders: &StopTarget) -> Self {
        // An exclusive or, which SQLite lacks. It keeps different epochs different.
        let flips = Epoch::random().0 | 1;
        let flipped = |epoch: Expr| {
            epoch.clone().binary(BinOper::BitOr, flips).sub(epoch.binary(BinOper::BitAnd, flips))
        };
        let (own, theirs) = (declaration::Column::Epoch, account::Column::Epoch);
        Self {
            declarations: holders.declarations().col_expr(own, flipped(Expr::col(own))),
            accounts: holders.accounts().map(|rows| rows.col_expr(theirs, flipped(Expr::col(theirs)))),
            sessions: holders.sessions(),
        }
    }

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
            make_due(transaction, sessions.logouts).await?;
        }
        Ok(())
    }
}

impl Store {
    pub async fn set_disabled(&self, holders: &StopTarget, disabled: bool) -> Result<()> {
        self.stop(StopStatements::disabling(holders, disabled)).await
    }

    /// Ends their tokens, logins and approvals.
    pub async fn renew_epochs(&self, holders: &StopTarget) -> Result<()> {
        self.stop(StopStatements::revoking(holders)).await
    }

    /// Frees an account for the next person who signs in under its name, who inherits nothing of it.
    pub async fn unlink_account(&self, sub: String) -> Result<()> {
        let stop = StopStatements::revoking(&StopTarget::User(sub.clone()));
        let write = self.writer.write(|transaction| {
            Box::pin(async move {
                stop.apply(transaction, next_generation(transaction).await?).await?;
                accounts::remove_link(transaction, &sub).await
            })
        });
        write.await
    }

    async fn stop(&self, stop: StopStatements) -> Result<()> {
        let write = self.writer.write(|transaction| {
            Box::pin(async move { stop.apply(transaction, next_generation(transaction).await?).await })
        });
        write.await
    }
}
