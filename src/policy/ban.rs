//! What the declarations forbid of a client that no file owns. Such a client cannot fail a reload, or a
//! stranger could block every deploy, so it is disabled for as long as it is forbidden.

use std::{collections::HashMap, fmt, sync::Arc};

use url::Url;

use super::{BlacklistIndex, BlacklistPattern, RuleSet, RuleViolation};
use crate::model::{Client, Declaration, DeclaredObject, ObjectKind, Origin};

#[derive(Clone, Debug, PartialEq)]
pub enum BanReason {
    /// Holds the entry's place.
    Blacklisted(Origin),
    /// Its id starts with that of the identity provider declared there.
    IdOfProviderUser(Origin),
    Rule(RuleViolation),
}

impl BanReason {
    /// The declaration that decides.
    pub fn origin(&self) -> &Origin {
        match self {
            Self::Blacklisted(origin)
            | Self::IdOfProviderUser(origin)
            | Self::Rule(RuleViolation { origin, .. }) => origin,
        }
    }

    /// For a stranger: it names no file, and quotes nothing of a rule but its name.
    pub fn public_message(&self) -> String {
        match self {
            Self::Blacklisted(_) => "one of its redirect URIs is blacklisted".into(),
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
        write!(f, "{} ({})", self.public_message(), self.origin())?;
        match self {
            Self::Rule(RuleViolation { evaluation_error: Some(fault), .. }) => write!(f, ": {fault}"),
            _ => Ok(()),
        }
    }
}

#[derive(Default)]
pub struct BanPolicy {
    blacklists: Arc<BlacklistIndex>,
    providers: HashMap<String, Origin>,
    rules: RuleSet,
}

impl BanPolicy {
    /// Only declarations of these kinds matter.
    pub const KINDS: [ObjectKind; 3] =
        [ObjectKind::Blacklist, ObjectKind::IdentityProvider, ObjectKind::Rule];

    /// Under these declarations, in place of its own. A rule that stays is not compiled again.
    pub fn rebuilt_from<'d>(&self, declared: impl IntoIterator<Item = &'d DeclaredObject>) -> Self {
        let (mut next, mut rules, mut enabled) = (Self::default(), Vec::new(), Vec::new());
        let mut blacklists = BlacklistIndex::default();
        for DeclaredObject { declaration, origin, .. } in declared {
            match declaration {
                // Every writer checks that it parses.
                Declaration::Blacklist(entry) => {
                    if let Ok(pattern) = BlacklistPattern::parse(&entry.uri) {
                        blacklists.insert(pattern, origin.clone());
                    }
                }
                Declaration::Provider(provider) => {
                    next.providers.insert(provider.id.clone(), origin.clone());
                    enabled.extend(provider.is_enabled().then_some(provider.id.as_str()));
                }
                Declaration::Rule(rule) => rules.push(self.rules.entry_for(rule, origin)),
                _ => {}
            }
        }
        Self { rules: RuleSet::new(rules, enabled.into_iter()), blacklists: Arc::new(blacklists), ..next }
    }

    /// Never on a file's client: those are refused when the files are checked.
    pub fn check(&self, client: &Client, origin: &Origin) -> Option<BanReason> {
        if origin.is_file() {
            return None;
        }
        let provider = || self.providers.get(client.client_id.split_once(':')?.0).cloned();
        let breach = || self.rules.violations(client, origin).next();
        self.check_redirect_uris(client)
            .or_else(|| provider().map(BanReason::IdOfProviderUser))
            .or_else(|| breach().map(BanReason::Rule))
    }

    /// The rule that the client would break if its `scopes` also held these.
    pub fn check_with_extra_scopes(
        &self,
        client: &Client,
        origin: &Origin,
        more: &[&str],
    ) -> Option<BanReason> {
        if more.is_empty() || !self.rules.reads_scopes() {
            return None;
        }
        let widened = Client {
            scopes: client.scopes.iter().map(String::as_str).chain(more.iter().copied()).collect(),
            default_scopes: Some(client.default_scopes.as_ref().unwrap_or(&client.scopes).clone()),
            ..client.clone()
        };
        self.rules.violations(&widened, origin).next().map(BanReason::Rule)
    }

    pub fn check_redirect_uris(&self, client: &Client) -> Option<BanReason> {
        let uris = client.redirect_uris.iter().chain(client.post_logout_redirect_uris.iter());
        let mut urls =
            uris.take_while(|_| !self.blacklists.is_empty()).filter_map(|uri| Url::parse(uri).ok());
        urls.find_map(|url| self.find_blacklist_entry(&url)).cloned().map(BanReason::Blacklisted)
    }

    pub fn blacklists(&self) -> &Arc<BlacklistIndex> {
        &self.blacklists
    }

    /// The entry that forbids `url`.
    pub fn find_blacklist_entry(&self, url: &Url) -> Option<&Origin> {
        self.blacklists.find_match(url)
    }
}
