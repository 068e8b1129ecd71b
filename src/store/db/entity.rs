//! The tables, as sea-orm entities.
//!
//! Times are Unix seconds. There are no foreign keys: `client` is the id of a row in `declarations`, and a row is
//! valid only while its `client_epoch` and `user_epoch` are still those of its client and user.

macro_rules! entity {
    ($(#[$doc:meta])* $module:ident in $table:literal { $($field:tt)* }) => {
        $(#[$doc])*
        pub mod $module {
            use sea_orm::entity::prelude::*;

            /// One row.
            #[derive(Clone, Debug, DeriveEntityModel)]
            #[sea_orm(table_name = $table)]
            pub struct Model { $($field)* }

            /// Empty, because there are no foreign keys.
            #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
            pub enum Relation {}

            impl ActiveModelBehavior for ActiveModel {}
        }
    };
}

entity! {
    /// The single row of global state. Every write to the registry or the keys increments `generation`, and so locks
    /// this row.
    state in "state" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i64,
        pub generation: i64,
        /// The highest `generation` of any row that has been deleted from `declarations`. A process that has seen
        /// only older generations may have missed a removal.
        pub swept_generation: i64,
        pub wrapped_data_key: Option<String>,
        pub pairwise_key: Option<String>,
    }
}

entity! {
    /// The Git commit that was last applied, in at most one row. See `model::AppliedCommit`.
    applied_commit in "applied_commit" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i64,
        pub git_commit: String,
        pub overridden: Option<String>,
        pub has_other_files: bool,
        pub overrides: i64,
    }
}

entity! {
    /// The random mark of each recent value of `state.generation`.
    generation in "generations" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub number: i64,
        pub mark: i64,
    }
}

entity! {
    /// The signing keys. See `SealedSigningKey`.
    signing_key in "signing_keys" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub kid: String,
        pub algorithm: String,
        pub sealed: Option<String>,
        pub public: String,
        pub created_at: i64,
        pub signs_from: i64,
        pub signs_until: Option<i64>,
        pub kept_for: i64,
        pub revoked_at: Option<i64>,
    }
}

entity! {
    /// The history of the config. The last row is the revision that is served.
    revision in "revisions" {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub hash: String,
        pub plugins: String,
        pub applied_at: i64,
        /// The replica that applied the revision. Null if a command applied it.
        pub replica: Option<String>,
        pub git_commit: Option<String>,
        pub summary: String,
    }
}

entity! {
    /// The history of `server` and `plugins` as they were written, with secrets masked.
    settings_change in "settings_changes" {
        #[sea_orm(primary_key)]
        pub id: i64,
        /// The id of the revision that was served then, or that was applied together with the change.
        pub revision: i64,
        /// The hash of that revision.
        pub hash: String,
        /// The sections `server` and `plugins` after the change, with secrets masked.
        pub written: String,
        /// What changed. Null in the first row, and if the change came with a revision, whose own summary lists it.
        pub summary: Option<String>,
        pub applied_at: i64,
        /// The replica that applied the change. Null if a command applied it.
        pub replica: Option<String>,
        pub git_commit: Option<String>,
    }
}

entity! {
    /// The declared objects of all kinds. They share a table so that one query finds everything that has changed.
    declaration in "declarations" {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub kind: String,
        pub name: String,
        /// The `Declaration`, as JSON.
        pub spec: String,
        /// The object's `Credential`s, as a JSON array.
        pub credentials: String,
        pub origin: String,
        pub epoch: i64,
        /// The `RevocationNote` of the last change of `epoch`, as JSON.
        pub revoked_by: Option<String>,
        pub disabled: bool,
        /// The `Attribution` of the emergency stop, as JSON.
        pub disabled_by: Option<String>,
        pub created_at: i64,
        /// Set while the object is retired.
        pub undo_until: Option<i64>,
        /// When a self-registered client is retired if it has not been used.
        pub unused_until: Option<i64>,
        /// The `ObjectNotes`, as JSON. They are Grantry's own bookkeeping, such as what a revert restores.
        pub notes: String,
        /// The value of `state.generation` at the row's last write.
        pub generation: i64,
    }
}

entity! {
    /// The current lines of the objects in a config file in which some have moved.
    file_lines in "file_lines" {
        /// The SHA-256 of `path`, in hex.
        #[sea_orm(primary_key, auto_increment = false)]
        pub path_digest: String,
        pub path: String,
        /// A JSON array of pairs: the id of a row in `declarations`, and its line.
        pub lines: String,
        /// The value of `state.generation` at the row's last write.
        pub generation: i64,
    }
}

entity! {
    /// Access tokens, refresh tokens, ID tokens and authorization codes. A JWT that a client gets for itself usually
    /// has no row.
    token in "tokens" {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub digest: Vec<u8>,
        pub kind: String,
        /// Null if the token belongs to no grant.
        pub grant_id: Option<i64>,
        /// When a code or a refresh token was first consumed.
        pub spent_at: Option<i64>,
        /// The sealed value, for the APIs to show and for exports. It is the token's sealed SHA-256 if an import
        /// included only that.
        pub sealed: Option<String>,
        /// A random number that the tokens of one response share.
        pub batch: i64,
        pub use_limit: Option<i64>,
        pub uses: i64,
        pub used_at: Option<i64>,
        pub client: i64,
        pub client_epoch: i64,
        pub claims: String,
        pub revoked: bool,
        /// When the row may be deleted. For a consumed code, that is long after its `exp`.
        pub expires_at: i64,
    }
}

entity! {
    /// The revoked JWTs that have no row in `tokens`.
    revocation in "revocations" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub jti: String,
        pub expires_at: i64,
    }
}

entity! {
    /// Grants. A grant expires with its last token.
    grant in "grants" {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub client: i64,
        pub client_epoch: i64,
        /// Empty for the grant of a workload or a client.
        pub user_sub: String,
        pub user_epoch: i64,
        pub public_id: String,
        pub approval: Option<i64>,
        pub parent_token: Option<i64>,
        pub enabled: bool,
        pub attributes: String,
        pub terms: String,
        /// The fingerprint of the local user's password.
        pub password: Option<Vec<u8>>,
        /// The digest of the session whose logout revokes the grant.
        pub session: Option<Vec<u8>>,
        pub revoked: bool,
        pub created_at: i64,
        pub renewed_at: i64,
        pub expires_at: i64,
    }
}

entity! {
    /// The users of upstream providers and of plugins. See `Account`.
    account in "accounts" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub sub: String,
        pub epoch: i64,
        pub authority: String,
        pub assertion: String,
        /// The `RevocationNote` of the last change of `epoch`, as JSON.
        pub revoked_by: Option<String>,
        pub disabled: bool,
        /// The `Attribution` of the emergency stop, as JSON.
        pub disabled_by: Option<String>,
        pub signed_in_at: i64,
        pub email: Option<String>,
        /// The text that a search looks through.
        pub findable_by: String,
    }
}

entity! {
    /// Browser sessions, found by the digest of their cookie.
    session in "sessions" {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub digest: Vec<u8>,
        pub user_sub: String,
        pub user_epoch: i64,
        pub password: Option<Vec<u8>>,
        pub auth_time: i64,
        pub created_at: i64,
        pub expires_at: i64,
        pub public_id: String,
        pub upstream_acr: Option<String>,
        pub ip: Option<String>,
        pub user_agent: Option<String>,
    }
}

entity! {
    /// The clients to notify by back-channel logout when a session ends.
    logout in "logouts" {
        #[sea_orm(primary_key)]
        pub id: i64,
        /// The session's `public_id`.
        pub session: String,
        pub client: i64,
        pub user_sub: String,
        /// The `sub` by which the client knows the user.
        pub known_as: String,
        /// Null until the session ends.
        pub due_at: Option<i64>,
        pub attempts: i64,
        pub expires_at: i64,
    }
}

entity! {
    /// Remembered consent.
    approval in "approvals" {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub user_sub: String,
        pub user_epoch: i64,
        pub client: i64,
        pub client_epoch: i64,
        /// The id of the whitelist entry that gave the approval, or 0 if the user did.
        pub whitelist: i64,
        pub scopes: String,
        /// The scopes that the user unticked, as a JSON array.
        pub declined_scopes: String,
        pub created_at: i64,
        pub used_at: i64,
        pub expires_at: i64,
    }
}

entity! {
    /// Short-lived sealed values, such as pushed requests, device authorizations and the replay cache.
    transient_value in "parcels" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub digest: Vec<u8>,
        pub contents: String,
        pub expires_at: i64,
    }
}

entity! {
    /// Short-lived counters, for throttling and quotas.
    counter in "counters" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub digest: Vec<u8>,
        pub count: i64,
        pub expires_at: i64,
    }
}

entity! {
    /// The names of deleted objects, which an import must not bring back.
    tombstone in "tombstones" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub name: String,
        pub deleted_at: i64,
        pub expires_at: i64,
    }
}

entity! {
    /// The epoch that a client had in a database that was imported. JWTs issued there still carry it.
    former_epoch in "former_epochs" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub epoch: i64,
        pub client: i64,
        pub client_epoch: i64,
        pub expires_at: i64,
    }
}

entity! {
    /// The last heartbeat of each replica.
    replica in "replicas" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: String,
        pub report: String,
        pub expires_at: i64,
    }
}

entity! {
    /// When clients were last used: one row for each secret of a client, and one for its uses without a secret. A
    /// local user's last login is stored in the same way, as the last use of their password.
    client_use in "client_uses" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub name: String,
        pub client: i64,
        pub used_at: i64,
    }
}

entity! {
    /// The audit trail.
    audit_event in "audit_events" {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub at: i64,
        pub action: String,
        pub target: String,
        pub detail: Option<String>,
        /// The user whom the event is about.
        pub user_sub: Option<String>,
        pub user_name: Option<String>,
        pub actor: String,
        /// The actor's username, if the actor is a user.
        pub actor_name: Option<String>,
        /// The text that a search looks through. It is empty if an earlier version wrote the event.
        pub findable_by: String,
        pub via: String,
        pub through: Option<String>,
        pub request_id: Option<String>,
        pub ip: Option<String>,
        /// False for an event that a command recorded, until a server has written it to its log.
        pub logged: bool,
    }
}

entity! {
    /// Recent refusals. One row counts all repeats of a refusal.
    refusal in "refusals" {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub at: i64,
        pub client_id: Option<String>,
        pub findable_by: String,
        /// The `RefusalReport` of the latest repeat, as JSON.
        pub report: String,
        /// The digest of what the repeats have in common.
        pub fingerprint: Option<String>,
        /// The `RefusalRepeats`, as JSON.
        pub repeats: Option<String>,
    }
}

entity! {
    /// The numbers of tokens and refusals in one interval, summed over all replicas.
    activity in "activity" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub start: i64,
        pub tokens: i64,
        pub refusals: i64,
    }
}
