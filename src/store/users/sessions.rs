//! Browser sessions, found by the keyed digest of their cookie.

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, DatabaseTransaction, EntityTrait, QueryFilter, QueryOrder, QuerySelect,
};

use super::logouts::{extend_logout_expiry, make_logouts_due};
use crate::{
    model::{Digest, Epoch, RevocationOccasion, Timestamp, UserBinding},
    store::{
        Result, Store,
        db::entity::{logout, session},
        tokens::grants,
    },
};

/// A user's session in one browser, as it is stored.
pub struct StoredSession {
    /// The session's id in the APIs. Unlike the cookie, it is not secret.
    pub public_id: String,
    pub user: UserBinding,
    /// The fingerprint of the password with which the user signed in.
    pub password_fingerprint: Option<Vec<u8>>,
    /// When the user authenticated. At an upstream provider, that may be long before `created_at`.
    pub auth_time: Timestamp,
    pub upstream_acr: Option<String>,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
    pub device: SessionDevice,
}

/// Where a user signed in, so that they can recognise the session.
#[derive(Clone)]
pub struct SessionDevice {
    pub ip: Option<String>,
    pub user_agent: Option<String>,
}

impl Store {
    /// Stores a new session in place of `old`, and returns its public id.
    ///
    /// The new session takes over the grants of the old one. If the user is the same, it also keeps the old public
    /// id.
    pub async fn open_session(
        &self,
        digest: Digest,
        new: StoredSession,
        old: Option<Digest>,
    ) -> Result<String> {
        self.writer
            .write(move |transaction| {
                Box::pin(async move {
                    let kept_id = match old {
                        Some(old) => {
                            grants::move_to_session(transaction, old, digest).await?;
                            close_session(transaction, old, Some(&new.user)).await?
                        }
                        None => None,
                    };
                    if let Some(kept_id) = &kept_id {
                        extend_logout_expiry(transaction, kept_id, new.expires_at).await?;
                    }

                    let public_id = kept_id.unwrap_or(new.public_id);
                    let row = session::ActiveModel {
                        id: NotSet,
                        digest: Set(digest.0.to_vec()),
                        user_sub: Set(new.user.sub),
                        user_epoch: Set(new.user.epoch.0),
                        password: Set(new.password_fingerprint),
                        auth_time: Set(new.auth_time.0),
                        created_at: Set(new.created_at.0),
                        expires_at: Set(new.expires_at.0),
                        public_id: Set(public_id.clone()),
                        upstream_acr: Set(new.upstream_acr),
                        ip: Set(new.device.ip),
                        user_agent: Set(new.device.user_agent),
                    };
                    session::Entity::insert(row).exec_without_returning(transaction).await?;
                    Ok(public_id)
                })
            })
            .await
    }

    pub async fn find_session(&self, digest: Digest) -> Result<Option<StoredSession>> {
        let row = session::Entity::find()
            .filter(session::Column::Digest.eq(digest.0.to_vec()))
            .one(&self.readers)
            .await?;
        Ok(row.map(to_session))
    }

    /// One page of the user's sessions with an id below `before`, newest first. Each comes with its id, and the
    /// digest to pass to `end_session`.
    pub async fn sessions_of_user(
        &self,
        user: &UserBinding,
        before: i64,
        now: Timestamp,
    ) -> Result<Vec<(i64, Digest, StoredSession)>> {
        const PAGE_SIZE: u64 = 500;
        use session::Column;
        let of_user = session::Entity::find()
            .filter(Column::UserSub.eq(&user.sub))
            .filter(Column::UserEpoch.eq(user.epoch.0));
        let current = of_user.filter(Column::ExpiresAt.gt(now.0)).filter(Column::Id.lt(before));
        let rows = current.order_by_desc(Column::Id).limit(PAGE_SIZE).all(&self.readers).await?;
        Ok(rows
            .into_iter()
            .filter_map(|row| Some((row.id, Digest(row.digest[..].try_into().ok()?), to_session(row))))
            .collect())
    }

    /// Deletes a session, revokes its grants and makes its back-channel logouts due.
    pub async fn end_session(&self, digest: Digest) -> Result<()> {
        let note = self.revocation_note(RevocationOccasion::Logout)?;
        self.writer
            .write(move |transaction| {
                Box::pin(async move {
                    grants::revoke_for_session(transaction, digest, note).await?;
                    close_session(transaction, digest, None).await.map(drop)
                })
            })
            .await
    }
}

/// Deletes a session.
///
/// `successor` is the user of the session that replaces this one. If that is the same user, this returns the public
/// id for the new session to keep. Otherwise it makes the session's back-channel logouts due.
async fn close_session(
    transaction: &DatabaseTransaction,
    digest: Digest,
    successor: Option<&UserBinding>,
) -> Result<Option<String>> {
    let delete = session::Entity::delete_many().filter(session::Column::Digest.eq(digest.0.to_vec()));
    let Some(row) = delete.exec_with_returning(transaction).await?.pop() else { return Ok(None) };
    if successor.is_some_and(|user| user.sub == row.user_sub && user.epoch.0 == row.user_epoch) {
        return Ok(Some(row.public_id));
    }
    make_logouts_due(transaction, logout::Column::Session.eq(row.public_id)).await?;
    Ok(None)
}

fn to_session(row: session::Model) -> StoredSession {
    StoredSession {
        user: UserBinding { sub: row.user_sub, epoch: Epoch(row.user_epoch) },
        public_id: row.public_id,
        upstream_acr: row.upstream_acr,
        password_fingerprint: row.password,
        auth_time: Timestamp(row.auth_time),
        created_at: Timestamp(row.created_at),
        expires_at: Timestamp(row.expires_at),
        device: SessionDevice { ip: row.ip, user_agent: row.user_agent },
    }
}
