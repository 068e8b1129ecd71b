//! The tables, as sea-orm sees them.

macro_rules! entity {
    ($(#[$doc:meta])* $module:ident in $table:literal { $($field:tt)* }) => {
        $(#[$doc])*
        pub mod $module {
            use sea_orm::entity::prelude::*;

            #[derive(Clone, Debug, DeriveEntityModel)]
            #[sea_orm(table_name = $table)]
            pub struct Model { $($field)* }

            #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
            pub enum Relation {}

            impl ActiveModelBehavior for ActiveModel {}
        }
    };
}

entity! {
    /// One row. Every write to the registry or the keys raises `generation`, and so locks it.
    state in "state" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i64,
        pub generation: i64,
        /// A process that has seen less than this may have missed a removal.
        pub swept_generation: i64,
        pub wrapped_data_key: Option<String>,
        pub pairwise_key: Option<String>,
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
    /// The last row is the one that is served.
    revision in "revisions" {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub hash: String,
        pub plugins: String,
        pub applied_at: i64,
        /// Null for a command.
        pub replica: Option<String>,
        pub git_commit: Option<String>,
        pub summary: String,
    }
}

entity! {
    /// `server` and `plugins` as they were written, with their secrets masked.
    settings_change in "settings_changes" {
        #[sea_orm(primary_key)]
        pub id: i64,
        /// The id and the hash of the revision that was served, or that came with them.
        pub revision: i64,
        pub hash: String,
        pub written: String,
        /// Null if they came with a revision, whose summary lists them, or if they are the first.
        pub summary: Option<String>,
        pub applied_at: i64,
        /// Null for a command.
        pub replica: Option<String>,
        pub git_commit: Option<String>,
    }
}

entity! {
    /// Every kind of declared object, so that one query tells a process all that changed.
    declaration in "declarations" {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub kind: String,
        pub name: String,
        pub spec: String,
        pub credentials: String,
        pub origin: String,
        pub epoch: i64,
        pub disabled: bool,
        pub created_at: i64,
        /// Set while it is retired.
        pub undo_until: Option<i64>,
        pub unused_until: Option<i64>,
        pub notes: String,
        pub generation: i64,
    }
}

entity! {
    token in "tokens" {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub digest: Vec<u8>,
        pub kind: String,
        /// Set if it is a user's.
        pub grant_id: Option<i64>,
        /// The first use of a code or a refresh token.
        pub spent_at: Option<i64>,
        /// Its value, for the APIs to show and for exports. Only its SHA-256, if an import brought no more.
        pub sealed: Option<String>,
        pub batch: i64,
        pub use_limit: Option<i64>,
        pub uses: i64,
        pub used_at: Option<i64>,
        pub client: i64,
        pub client_epoch: i64,
        pub claims: String,
        pub revoked: bool,
        /// When the row may go. For a spent code, that is long after its own `exp`.
        pub expires_at: i64,
    }
}

entity! {
    /// Revoked tokens that have no row of their own.
    revocation in "revocations" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub jti: String,
        pub expires_at: i64,
    }
}

entity! {
    /// It lasts as long as its last token.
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
        /// The fingerprint of its local user's password.
        pub password: Option<Vec<u8>>,
        /// The digest of the session whose logout ends it.
        pub session: Option<Vec<u8>>,
        pub revoked: bool,
        pub created_at: i64,
        pub renewed_at: i64,
        pub expires_at: i64,
    }
}

entity! {
    account in "accounts" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub sub: String,
        pub epoch: i64,
        pub authority: String,
        pub assertion: String,
        pub disabled: bool,
        pub signed_in_at: i64,
        pub email: Option<String>,
        pub findable_by: String,
    }
}

entity! {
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
    /// A client that is to be told when a session ends.
    logout in "logouts" {
        #[sea_orm(primary_key)]
        pub id: i64,
        /// Its public id.
        pub session: String,
        pub client: i64,
        pub user_sub: String,
        /// The `sub` that the client knows.
        pub known_as: String,
        /// Null until the session ends.
        pub due_at: Option<i64>,
        pub attempts: i64,
        pub expires_at: i64,
    }
}

entity! {
    approval in "approvals" {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub user_sub: String,
        pub user_epoch: i64,
        pub client: i64,
        pub client_epoch: i64,
        pub whitelist: i64,
        pub scopes: String,
        pub created_at: i64,
        pub used_at: i64,
        pub expires_at: i64,
    }
}

entity! {
    parcel in "parcels" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub digest: Vec<u8>,
        pub contents: String,
        pub expires_at: i64,
    }
}

entity! {
    counter in "counters" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub digest: Vec<u8>,
        pub count: i64,
        pub expires_at: i64,
    }
}

entity! {
    tombstone in "tombstones" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub name: String,
        pub deleted_at: i64,
        pub expires_at: i64,
    }
}

entity! {
    /// A client's epoch in a database that was imported, which its JWTs from there still carry.
    former_epoch in "former_epochs" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub epoch: i64,
        pub client: i64,
        pub client_epoch: i64,
        pub expires_at: i64,
    }
}

entity! {
    replica in "replicas" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: String,
        pub report: String,
        pub expires_at: i64,
    }
}

entity! {
    /// One row for each secret of a client, and one for its uses without any.
    client_use in "client_uses" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub name: String,
        pub client: i64,
        pub used_at: i64,
    }
}

entity! {
    audit_event in "audit_events" {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub at: i64,
        pub action: String,
        pub target: String,
        pub detail: Option<String>,
        pub actor: String,
        pub via: String,
        pub through: Option<String>,
        pub request_id: Option<String>,
        pub ip: Option<String>,
        /// False for a command's, until a server has written it to its log.
        pub logged: bool,
    }
}

entity! {
    refusal in "refusals" {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub at: i64,
        pub client_id: Option<String>,
        pub findable_by: String,
        pub report: String,
    }
}

entity! {
    /// The counts of all replicas, for one stretch of time.
    activity in "activity" {
        #[sea_orm(primary_key, auto_increment = false)]
        pub start: i64,
        pub tokens: i64,
        pub refusals: i64,
    }
}
