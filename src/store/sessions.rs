//! Logins, found by the keyed digest of their cookie.

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, EntityTrait, QueryFilter, QueryTrait,
};

use super::{Result, Store, entity::session};
use crate::model::{Digest, Epoch, Timestamp, UserBinding};

pub struct Session {
    pub user: UserBinding,
    /// The fingerprint of the password that opened it.
    pub password: Option<Vec<u8>>,
    /// When the user proved who they are, which at an upstream provider may be long before.
    pub auth_time: Timestamp,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
}

impl Store {
    pub async fn open_session(&self, digest: Digest, new: Session) -> Result<()> {
        let row = session::ActiveModel {
            id: NotSet,
            digest: Set(digest.0.to_vec()),
            user_sub: Set(new.user.sub),
            user_epoch: Set(new.user.epoch.0),
            password: Set(new.password),
            auth_time: Set(new.auth_time.0),
            created_at: Set(new.created_at.0),
            expires_at: Set(new.expires_at.0),
        };
        self.writer.execute(session::Entity::insert(row).into_query()).await.map(drop)
    }

    pub async fn find_session(&self, digest: Digest) -> Result<Option<Session>> {
        let row = session::Entity::find()
            .filter(session::Column::Digest.eq(digest.0.to_vec()))
            .one(&self.readers)
            .await?;
        Ok(row.map(|row| Session {
            user: UserBinding { sub: row.user_sub, epoch: Epoch(row.user_epoch) },
            password: row.password,
            auth_time: Timestamp(row.auth_time),
            created_at: Timestamp(row.created_at),
            expires_at: Timestamp(row.expires_at),
        }))
    }

    pub async fn end_session(&self, digest: Digest) -> Result<()> {
        let delete = session::Entity::delete_many().filter(session::Column::Digest.eq(digest.0.to_vec()));
        self.writer.execute(delete.into_query()).await.map(drop)
    }
}
