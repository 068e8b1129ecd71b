//! Decides whether a client that no file declares is forbidden by a blacklist, a rule or an identity provider's id.
//!
//! A forbidden client must not fail a reload, or anybody could block every deploy by registering one. Instead, the
//! client is disabled for as long as it is forbidden.

use std::{collections::HashMap, fmt, sync::Arc};

use url::Url;

use super::{BlacklistIndex, BlacklistMatch, BlacklistPattern, RuleSet, RuleViolation};
use crate::model::{Client, Declaration, DeclaredObject, HeldBackBan, ObjectKind, Origin};

/// Why a client is disabled.
#[derive(Clone, Debug, PartialEq)]
pub enum BanReason {
    /// A redirect URI matches this blacklist entry.
    Blacklisted(BlacklistMatch),
    /// The client's id starts with `<provider id>:`, so it could be the `sub` of a user of that identity provider.
    /// The origin is the provider's.
    IdOfProviderUser(Origin),
    Rule(RuleViolation),
    /// The client's team is held back, and the platform's files no longer allow the client.
    HeldBack(HeldBackBan),
}

impl BanReason {
    /// Where the blacklist entry, provider or rule that forbids the client is declared.
    pub fn origin(&self) -> &Origin {
        match self {
            Self::Blacklisted(BlacklistMatch { origin, .. })
            | Self::IdOfProviderUser(origin)
            | Self::HeldBack(HeldBackBan { origin, .. })
            | Self::Rule(RuleViolation { origin, .. }) => origin,
        }
    }

    /// The reason in a form that is safe for an unauthenticated caller. It names no file, and quotes only the name
    /// of a rule.
    pub fn public_message(&self) -> String {
        match self {
            Self::Blacklisted(_) => "one of its redirect URIs is blacklisted".into(),
            Self::HeldBack(ban) => ban.reason.clone(),
            Self::IdOfProviderUser(_) => "its id could be that of an identity provider's user".into(),
            Self::Rule(RuleViolation { rule, evaluation_error: None, .. }) => {
                format!("it breaks the rule {rule:?}")
            }
            Self::Rule(RuleViolation { rule, .. }) => format!("the rule {rule:?} cannot be evaluated for it"),
        }
    }
}

/// A clause about the client, as in `it breaks the rule "x" (rules.yaml:3)`.
impl fmt::Display for BanReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Self::Blacklisted(entry) = self {
            return write!(f, "{} by {entry}", self.public_message());
        }
        write!(f, "{} ({})", self.public_message(), self.origin())?;
        match self {
            Self::Rule(RuleViolation { evaluation_error: Some(error), .. }) => write!(f, ": {error}"),
            _ => Ok(()),
        }
    }
}

/// The declarations that can forbid a client.
#[derive(Default)]
pub struct BanPolicy {
    blacklists: Arc<BlacklistIndex>,
    /// The origin of each identity provider, by its id.
    providers: HashMap<String, Origin>,
    rules: RuleSet,
}

impl BanPolicy {
    /// The kinds of object that the policy is built from.
    pub const KINDS: [ObjectKind; 3] =
        [ObjectKind::Blacklist, ObjectKind::IdentityProvider, ObjectKind::Rule];

    /// Builds the policy for `declared`. It reuses the compiled form of each rule in `self` that has not changed.
    pub fn rebuilt_from<'d>(&self, declared: impl IntoIterator<Item = &'d DeclaredObject>) -> Self {
        let mut blacklists = BlacklistIndex::default();
        let mut providers = HashMap::new();
        let mut enabled_providers = Vec::new();
        let mut rules = Vec::new();
        for DeclaredObject { declaration, origin, .. } in declared {
            match declaration {
                // The entry parses, because it was checked when it was written.
                Declaration::Blacklist(entry) => {
                    if let Ok(pattern) = BlacklistPattern::parse(&entry.uri) {
                        blacklists.insert(pattern, origin.clone());
                    }
                }
                Declaration::Provider(provider) => {
                    providers.insert(provider.id.clone(), origin.clone());
                    if provider.is_enabled() {
                        enabled_providers.push(provider.id.as_str());
                    }
                }
                Declaration::Rule(rule) => rules.push(self.rules.load_rule(rule, origin)),
                _ => {}
            }
        }
        Self {
            blacklists: Arc::new(blacklists),
            providers,
            rules: RuleSet::new(rules, enabled_providers.into_iter()),
        }
    }

    /// Why the client is forbidden, if it is. A client from a file is never forbidden here. Its file is refused,
    /// or its team is held back and the ban is stored with the client.
    pub fn ban_reason(&self, client: &Client, origin: &Origin) -> Option<BanReason> {
        if origin.is_file() {
            return None;
        }
        if let Some(reason) = self.ban_reason_for_redirect_uris(client) {
            return Some(reason);
        }
        if let Some((prefix, _)) = client.client_id.split_once(':')
            && let Some(provider_origin) = self.providers.get(prefix)
        {
            return Some(BanReason::IdOfProviderUser(provider_origin.clone()));
        }
        self.rules.violations(client, origin).next().map(BanReason::Rule)
    }

    /// The blacklist entry or rule that forbids the client, whatever its origin.
    pub fn ban_reason_by_blacklist_or_rule(&self, client: &Client, origin: &Origin) -> Option<BanReason> {
        self.ban_reason_for_redirect_uris(client)
            .or_else(|| self.rules.violations(client, origin).next().map(BanReason::Rule))
    }

    /// The rule that the client would break if it also had `extra_scopes`. A self-registered client may request some
    /// scopes that it did not register, and must not get around a rule in that way.
    pub fn ban_reason_with_extra_scopes(
        &self,
        client: &Client,
        origin: &Origin,
        extra_scopes: &[&str],
    ) -> Option<BanReason> {
        if extra_scopes.is_empty() || !self.rules.reads_scopes() {
            return None;
        }
        let widened = Client {
            scopes: client.scopes.iter().map(String::as_str).chain(extra_scopes.iter().copied()).collect(),
            // Without `default_scopes`, a rule would see all of `scopes` as defaults, including the extra ones.
            default_scopes: Some(client.default_scopes.as_ref().unwrap_or(&client.scopes).clone()),
            ..client.clone()
        };
        self.rules.violations(&widened, origin).next().map(BanReason::Rule)
    }

    /// Checks only the client's redirect and post-logout URIs against the blacklists.
    pub fn ban_reason_for_redirect_uris(&self, client: &Client) -> Option<BanReason> {
        if self.blacklists.is_empty() {
            return None;
        }
        let uris = client.redirect_uris.iter().chain(client.post_logout_redirect_uris.iter());
        let mut urls = uris.filter_map(|uri| Url::parse(uri).ok());
        urls.find_map(|url| self.find_blacklist_entry(&url)).cloned().map(BanReason::Blacklisted)
    }

    pub fn blacklists(&self) -> &Arc<BlacklistIndex> {
        &self.blacklists
    }

    /// A blacklist entry that forbids `url`.
    pub fn find_blacklist_entry(&self, url: &Url) -> Option<&BlacklistMatch> {
        self.blacklists.find_match(url)
    }
}
