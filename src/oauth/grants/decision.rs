//! What a grant asks to have issued.

use crate::{
    identity::User,
    model::{Digest, GrantAttribute, GrantTerms, JsonObject, OFFLINE_ACCESS, Timestamp},
    store::{ApprovalId, GrantId, TokenId, TokenToConsume},
};

/// Whatever passes the client's limits is cut off.
#[derive(Default)]
pub struct IssueDecision {
    pub subject: TokenSubject,
    pub scopes: Vec<String>,
    /// Empty for the default.
    pub audience: Vec<String>,
    /// In seconds.
    pub lifetime: Option<i64>,
    pub claims: JsonObject,
    /// More fields for the reply.
    pub response: JsonObject,
}

/// Whose token it is.
#[derive(Default)]
pub enum TokenSubject {
    #[default]
    Client,
    /// Holds the `sub`.
    Workload(String),
    /// The token belongs to a stored grant, as every user's does.
    Grant(Box<GrantDraft>),
}

pub struct GrantDraft {
    pub owner: GrantOwner,
    pub terms: GrantTerms,
    /// The grant that the tokens join, and what they use up. `None` starts a new grant.
    pub existing: Option<(GrantId, Option<TokenToConsume>)>,
    /// For the ID token.
    pub nonce: Option<String>,
    pub refresh: RefreshPolicy,
    /// To hand out with the tokens, or instead of them.
    pub code: Option<NewCode>,
    /// A new grant also gets its client's.
    pub attributes: Vec<GrantAttribute>,
    /// These three are for a new grant.
    pub approval: Option<ApprovalId>,
    pub parent: Option<TokenId>,
    /// The key of the session in which the user allowed it.
    pub session: Option<Digest>,
}

pub struct NewCode {
    pub value: String,
    pub expires: Timestamp,
    /// The DPoP key with which it must be redeemed.
    pub key: Option<String>,
}

pub enum GrantOwner {
    User(Box<User>),
    /// Holds the `sub` of a workload or a client.
    Other(String),
}

/// The refresh token to hand out, if the client may have one.
pub enum RefreshPolicy {
    Never,
    First,
    /// It expires when its predecessor would have.
    SuccessorOf(String, Timestamp),
    Same(String),
}

impl From<User> for GrantOwner {
    fn from(user: User) -> Self {
        Self::User(Box::new(user))
    }
}

impl GrantOwner {
    pub fn user(&self) -> Option<&User> {
        match self {
            Self::User(user) => Some(user),
            Self::Other(_) => None,
        }
    }

    pub fn sub(&self) -> &str {
        match self {
            Self::User(user) => user.sub(),
            Self::Other(sub) => sub,
        }
    }
}

impl GrantDraft {
    pub fn new(holder: impl Into<GrantOwner>, terms: GrantTerms, refresh: RefreshPolicy) -> Self {
        let (holder, attributes) = (holder.into(), Vec::new());
        Self {
            owner: holder,
            terms,
            existing: None,
            nonce: None,
            refresh,
            code: None,
            attributes,
            approval: None,
            parent: None,
            session: None,
        }
    }

    /// The session whose logout ends it. A grant with `offline_access` outlives its session (OpenID Connect Core
    /// section 11), and so does a device's, which is in use elsewhere.
    pub fn ending_session(&self) -> Option<Digest> {
        let is_offline = self.terms.scopes.iter().any(|name| name == OFFLINE_ACCESS);
        let is_for_device = self.terms.code.as_ref().is_some_and(|code| code.is_for_device);
        if is_offline || is_for_device { None } else { self.session }
    }

    /// The `sub` of its tokens.
    pub fn token_sub(&self) -> &str {
        self.terms.pairwise_sub.as_deref().unwrap_or(self.owner.sub())
    }

    /// With the claims and the lifetime that the grant was made with.
    pub fn into_decision(self, scopes: Vec<String>, audience: Vec<String>) -> IssueDecision {
        let (claims, lifetime) = (self.terms.claims.clone(), self.terms.lifetime);
        IssueDecision {
            subject: TokenSubject::Grant(Box::new(self)),
            scopes,
            audience,
            claims,
            lifetime,
            ..IssueDecision::default()
        }
    }
}
