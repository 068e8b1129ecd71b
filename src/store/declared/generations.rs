//! Generations: the counter that orders all writes to the registry and the keys.
//!
//! Each such write increments the counter, so a process can read only what changed after the generation that it has.
//! After a restore, or a failover to a standby that lacks commits, other writes get the same numbers again. So each
//! number is stored with a random mark, and a process checks its own mark before it relies on its number.

use sea_orm::{
    ActiveValue::Set,
    ColumnTrait, ConnectionTrait, DatabaseTransaction, EntityTrait, ExprTrait, QueryFilter, Statement,
    sea_query::{Expr, OnConflict},
};

use crate::store::{
    Result, Store, StoreError,
    db::{
        connection::SHORT_TIMEOUT,
        entity::{generation, state},
    },
};

/// How many marks are kept. A process that is further behind reads the whole registry again.
const RETAINED_MARKS: i64 = 1000;

/// Identifies one state of the registry and the keys. The default is the state of a process that has read nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Generation {
    /// Counts the writes, in the order of their commits.
    pub(in crate::store) number: i64,
    /// `None` if the write stored no mark, as in version 0.1.
    mark: Option<i64>,
}

/// The values that a process polls to find out whether it is up to date.
pub struct DatabaseHead {
    pub generation: Generation,
    /// The sealed key for pairwise subjects. It is polled so that a process can store it again if the database has lost it.
    pub pairwise_key: Option<String>,
}

/// Whether the database's history includes a generation that a process has seen.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::store) enum Continuity {
    Intact,
    /// The database has lost that generation.
    Rewound,
    /// There is no mark to compare.
    Unknown,
}

impl Store {
    /// Reads the newest generation and the pairwise key, with one query.
    pub async fn head(&self) -> Result<DatabaseHead> {
        const QUERY: &str = "SELECT state.generation, generations.mark, state.pairwise_key \
            FROM state LEFT JOIN generations ON generations.number = state.generation";
        let query = Statement::from_string(self.readers.get_database_backend(), QUERY);
        let row = self.readers.with_timeout(SHORT_TIMEOUT, async {
            let row = self.readers.query_one_raw(query).await?;
            row.ok_or_else(|| StoreError::Unreadable("the table `state` is empty".into()))
        });
        let row = row.await?;
        Ok(DatabaseHead {
            generation: Generation { number: row.try_get_by_index(0)?, mark: row.try_get_by_index(1)? },
            pairwise_key: row.try_get_by_index(2)?,
        })
    }
}

impl Generation {
    /// The generation that has this number in the database's history.
    pub(in crate::store) async fn read(database: &impl ConnectionTrait, number: i64) -> Result<Self> {
        let row = generation::Entity::find_by_id(number).one(database).await?;
        Ok(Self { number, mark: row.map(|row| row.mark) })
    }

    /// Checks whether this generation is in the database's history. `current` is the database's newest generation.
    pub(in crate::store) async fn continuity(
        self,
        database: &impl ConnectionTrait,
        current: Self,
    ) -> Result<Continuity> {
        if self.number > current.number {
            return Ok(Continuity::Rewound);
        }
        let stored =
            if self.number == current.number { current } else { Self::read(database, self.number).await? };
        Ok(match (self.mark, stored.mark) {
            (Some(seen), Some(stored)) if seen == stored => Continuity::Intact,
            (Some(_), Some(_)) => Continuity::Rewound,
            _ => Continuity::Unknown,
        })
    }
}

pub(in crate::store) async fn read_state(database: &impl ConnectionTrait) -> Result<state::Model> {
    let state = state::Entity::find().one(database).await?;
    state.ok_or_else(|| StoreError::Unreadable("the table `state` is empty".into()))
}

/// Takes the registry lock, which orders all writes to the registry and the keys, and returns the new generation.
pub(in crate::store) async fn lock_and_advance_generation(transaction: &DatabaseTransaction) -> Result<i64> {
    let raised = Expr::col(state::Column::Generation).add(1);
    state::Entity::update_many().col_expr(state::Column::Generation, raised).exec(transaction).await?;
    let number = read_state(transaction).await?.generation;
    add_mark(transaction, number).await?;
    Ok(number)
}

/// Gives a new generation its mark, and deletes the marks that are too old to keep.
async fn add_mark(transaction: &impl ConnectionTrait, number: i64) -> Result<()> {
    use generation::{ActiveModel, Column, Entity};
    let row = ActiveModel { number: Set(number), mark: Set(rand::random()) };
    let replace = OnConflict::column(Column::Number).update_column(Column::Mark).to_owned();
    Entity::insert(row).on_conflict(replace).exec_without_returning(transaction).await?;
    Entity::delete_many().filter(Column::Number.lte(number - RETAINED_MARKS)).exec(transaction).await?;
    Ok(())
}
