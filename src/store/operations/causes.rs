//! What the database knows about why a token stopped working: who revoked it, and whether its owner was removed.
//!
//! These queries run only after a token has failed validation. The column `revoked_by` of `tokens`, `grants` and
//! `revocations` is in no entity, so that issuing and validating a token never touch it.

use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, QuerySelect, Select, sea_query::Expr};

use crate::{
    model::{Attribution, ObjectKind, Record, RecordId, RevocationNote, RevocationOccasion, Timestamp},
    store::{
        GrantId, Result, Store, TokenId,
        db::entity::{declaration, grant, revocation, token, tombstone},
        declared::{registry::to_record, tombstones},
        parse_optional_json,
        tokens::grants::REVOKED_BY,
    },
};

/// A client or local user as the database has it at this moment, even if it is retired.
pub struct StoredOwner {
    pub record: Record,
    /// What last revoked all of its tokens.
    pub last_revocation: Option<RevocationNote>,
}

/// The last removal of the object with some name.
pub struct ObjectRemoval {
    pub at: Timestamp,
    /// Whether the object left the config files. Otherwise it was removed through an API.
    pub was_in_files: bool,
}

impl ObjectRemoval {
    /// The text completes a sentence that begins with the object.
    pub fn describe(&self) -> String {
        let how = if self.was_in_files { "from the config" } else { "through the API" };
        format!("was removed {how} at {}", self.at)
    }
}

impl Store {
    /// Who makes the write of this handle, according to its audit event.
    pub(in crate::store) fn attribution(&self) -> Attribution {
        match self.writer.first_audit_event() {
            Some(event) => event.attribution(),
            None => Attribution::without_actor(self.clock.now()),
        }
    }

    /// The value of the column `revoked_by` for the write of this handle.
    pub(in crate::store) fn revocation_note(&self, occasion: RevocationOccasion) -> Result<String> {
        Ok(serde_json::to_string(&RevocationNote { occasion, attribution: self.attribution() })?)
    }

    /// Whether this token was revoked by itself, and not only with its grant.
    pub async fn is_token_itself_revoked(&self, id: TokenId) -> Result<bool> {
        Ok(token::Entity::find_by_id(id.0).one(&self.readers).await?.is_some_and(|row| row.revoked))
    }

    pub async fn revocation_of_token(&self, id: TokenId) -> Result<Option<RevocationNote>> {
        self.read_revocation_note(token::Entity::find_by_id(id.0)).await
    }

    pub async fn revocation_of_grant(&self, id: GrantId) -> Result<Option<RevocationNote>> {
        self.read_revocation_note(grant::Entity::find_by_id(id.0)).await
    }

    pub async fn revocation_of_jti(&self, jti: &str) -> Result<Option<RevocationNote>> {
        self.read_revocation_note(revocation::Entity::find_by_id(jti.to_owned())).await
    }

    async fn read_revocation_note<E: EntityTrait>(&self, row: Select<E>) -> Result<Option<RevocationNote>> {
        let query = row.select_only().expr(Expr::col(REVOKED_BY)).into_tuple::<Option<String>>();
        parse_optional_json(query.one(&self.readers).await?.flatten())
    }

    pub async fn find_owner_by_id(&self, id: RecordId) -> Result<Option<StoredOwner>> {
        declaration::Entity::find_by_id(id.0).one(&self.readers).await?.map(to_owner).transpose()
    }

    pub async fn find_owner_by_name(&self, kind: ObjectKind, name: &str) -> Result<Option<StoredOwner>> {
        // PostgreSQL rejects a query with a NUL in it.
        if name.contains('\0') {
            return Ok(None);
        }
        let named = declaration::Entity::find()
            .filter(declaration::Column::Kind.eq(kind.to_string()))
            .filter(declaration::Column::Name.eq(name));
        named.one(&self.readers).await?.map(to_owner).transpose()
    }

    /// Finds the last removal of an object with this name, unless a revert has undone it.
    pub async fn find_removal(&self, kind: ObjectKind, name: &str) -> Result<Option<ObjectRemoval>> {
        if name.contains('\0') {
            return Ok(None);
        }
        let ordinary = tombstones::name_for_declaration(kind, name);
        let undoable = tombstones::undoable_name(&ordinary);
        let named = tombstone::Entity::find().filter(tombstone::Column::Name.is_in([&ordinary, &undoable]));
        let removals = named.all(&self.readers).await?.into_iter().map(|row| ObjectRemoval {
            at: Timestamp(row.deleted_at),
            // No API removes a user. An ordinary tombstone of a user is left from an earlier removal from the files.
            was_in_files: row.name == undoable || kind == ObjectKind::User,
        });
        Ok(removals.max_by_key(|removal| (removal.at, removal.was_in_files)))
    }
}

fn to_owner(mut row: declaration::Model) -> Result<StoredOwner> {
    let last_revocation = parse_optional_json(row.revoked_by.take())?;
    Ok(StoredOwner { record: to_record(row)?, last_revocation })
}
