//! What a grant handler asks the token issuer to issue.

use crate::{
    identity::User,
    model::{Digest, GrantAttribute, GrantTerms, JsonObject, OFFLINE_ACCESS, Timestamp, TokenKind},
    oauth::{
        Engine, Refusal,
        tokens::{record::refresh_expiry, validate::ValidToken},
    },
    store::{ApprovalId, GrantId, TokenId, TokenToConsume},
};

/// How often a token may be redelegated or exchanged in a row. Each ancestor costs a query at every validation.
const MAX_CHAIN_LENGTH: u8 = 8;

/// The access token that a grant handler asks for. The issuer removes whatever the client or the user may not have.
#[derive(Default)]
pub struct IssueDecision {
    pub subject: TokenSubject,
    pub scopes: Vec<String>,
    /// Empty for the default audience.
    pub audience: Vec<String>,
    /// In seconds. It can shorten the client's access token lifetime, but not extend it.
    pub lifetime: Option<i64>,
    /// More claims for the access token.
    pub claims: JsonObject,
    /// More fields for the token response.
    pub response: JsonObject,
}

/// Whom a token is about.
#[derive(Default)]
pub enum TokenSubject {
    /// The client itself, with no stored grant.
    #[default]
    Client,
    /// A workload with this `sub`, with no stored grant.
    Workload(String),
    /// The owner of a stored grant. Every token of a user belongs to one.
    Grant(Box<GrantDraft>),
}

/// A grant to store or to continue, and the tokens to issue in it besides the access token.
pub struct GrantDraft {
    pub owner: GrantOwner,
    pub terms: GrantTerms,
    /// The stored grant that the tokens join, and the code or refresh token that issuing them consumes. `None` starts
    /// a new grant.
    pub existing: Option<(GrantId, Option<TokenToConsume>)>,
    /// The `nonce` claim of the ID token.
    pub nonce: Option<String>,
    pub refresh: RefreshPolicy,
    /// A code to issue with the tokens, or instead of them.
    pub code: Option<NewCode>,
    /// A new grant also gets the `grant_attributes` of its client.
    pub attributes: Vec<GrantAttribute>,
    /// The approval that a new grant is based on.
    pub approval: Option<ApprovalId>,
    /// The token that a new grant is derived from.
    pub parent: Option<TokenId>,
    /// The key of the session in which the user allowed a new grant.
    pub session: Option<Digest>,
}

/// An authorization code or a device code to store.
pub struct NewCode {
    pub value: String,
    pub expires: Timestamp,
    /// The thumbprint of the DPoP key with which the code must be redeemed (RFC 9449 section 10).
    pub dpop_jkt: Option<String>,
}

/// The party that a grant is about.
pub enum GrantOwner {
    User(Box<User>),
    /// A workload or a client with this `sub`.
    WorkloadOrClient(String),
}

/// Which refresh token to return. A client without the `refresh_token` grant type never gets one.
pub enum RefreshPolicy {
    Never,
    /// The first refresh token of the grant.
    First,
    /// The successor of this refresh token. It expires at the given time, when its predecessor would have.
    SuccessorOf(String, Timestamp),
    /// This refresh token again, without rotation.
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
            Self::WorkloadOrClient(_) => None,
        }
    }

    pub fn sub(&self) -> &str {
        match self {
            Self::User(user) => user.sub(),
            Self::WorkloadOrClient(sub) => sub,
        }
    }
}

impl GrantDraft {
    pub fn new(owner: impl Into<GrantOwner>, terms: GrantTerms, refresh: RefreshPolicy) -> Self {
        Self {
            owner: owner.into(),
            terms,
            existing: None,
            nonce: None,
            refresh,
            code: None,
            attributes: Vec::new(),
            approval: None,
            parent: None,
            session: None,
        }
    }

    /// Derives this grant from another token, as a redelegation or an exchange does. The grant's tokens then expire
    /// with that token at the latest, and become invalid when it is revoked.
    pub(super) fn descend_from(&mut self, engine: &Engine, parent: &ValidToken) -> Result<(), Refusal> {
        let depth = parent.grant.as_ref().map_or(0, |grant| grant.terms.depth);
        if depth >= MAX_CHAIN_LENGTH {
            let reason = format!("the token was redelegated or exchanged {MAX_CHAIN_LENGTH} times already");
            return Err(Refusal::invalid_grant(reason));
        }
        self.terms.depth = depth + 1;
        self.terms.not_after = Some(match &parent.grant {
            Some(grant) if parent.kind == TokenKind::Refresh => {
                refresh_expiry(engine, &parent.client, grant, parent.claims.exp)
            }
            _ => parent.claims.exp,
        });

        // The new grant ends when its parent does. A parent that has no row is a JWT, which ends when its `jti` is
        // revoked or its signing key is withdrawn. Only such a parent has a `kid` here.
        self.parent = parent.id;
        self.terms.parent_jti = parent.id.is_none().then(|| parent.claims.jti.clone());
        self.terms.parent_kid.clone_from(&parent.kid);

        let parent_sub = parent.user.as_ref().map_or(parent.claims.sub.as_str(), User::sub);
        // If the owner stays the same, the new grant describes the same login as its parent.
        if self.owner.sub() == parent_sub
            && let Some(grant) = &parent.grant
        {
            self.terms.auth_time = grant.terms.auth_time;
            self.terms.acr.clone_from(&grant.terms.acr);
            self.terms.user_attributes.clone_from(&grant.terms.user_attributes);
        }
        Ok(())
    }

    /// The session whose logout ends this grant. A grant with `offline_access` outlives its session (OpenID Connect
    /// Core section 11). So does a device's grant, which is not used in that browser.
    pub fn session_whose_logout_ends_it(&self) -> Option<Digest> {
        let is_offline = self.terms.scopes.iter().any(|name| name == OFFLINE_ACCESS);
        let is_for_device = self.terms.code.as_ref().is_some_and(|code| code.is_for_device);
        if is_offline || is_for_device { None } else { self.session }
    }

    /// The `sub` claim of the grant's tokens.
    pub fn token_sub(&self) -> &str {
        self.terms.pairwise_sub.as_deref().unwrap_or(self.owner.sub())
    }

    /// The decision to issue an access token in this grant, with the claims and the lifetime of the grant's terms.
    pub fn into_decision(self, scopes: Vec<String>, audience: Vec<String>) -> IssueDecision {
        IssueDecision {
            scopes,
            audience,
            claims: self.terms.claims.clone(),
            lifetime: self.terms.lifetime,
            response: JsonObject::new(),
            subject: TokenSubject::Grant(Box::new(self)),
        }
    }
}
