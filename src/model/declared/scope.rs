//! Scopes: the declared and the built-in ones, and how a requested name resolves to one.

use std::{collections::BTreeMap, fmt, num::NonZero, sync::Arc};

use schemars::JsonSchema;
use serde::{
    Deserialize, Deserializer, Serialize,
    de::{Error, MapAccess, Visitor, value::MapAccessDeserializer},
};

use crate::model::{NameSet, STANDARD_CLAIMS, is_default, is_token_or_login_claim};

pub const OPENID: &str = "openid";
pub const ACCOUNT_SCOPE: &str = "grantry.account";
pub const ADMIN_SCOPE: &str = "grantry.admin";
pub const OFFLINE_ACCESS: &str = "offline_access";

/// A permission that a client can request and an access token can have.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Scope {
    /// The name that clients request, such as `invoices:read`.
    pub name: String,
    /// What the scope allows, as users read it on the consent page. It is one text, or a text for each language.
    #[serde(default, skip_serializing_if = "is_default")]
    pub description: Option<Localized>,
    /// The name of the icon that is shown beside the scope's `description`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub icon: Option<String>,
    /// If true, clients that have no `scopes` key get this scope.
    #[serde(default, skip_serializing_if = "is_default")]
    pub default: bool,
    /// The API that the scope is for. It becomes the `aud` of access tokens with this scope.
    #[serde(default, skip_serializing_if = "is_default")]
    pub audience: Option<String>,
    /// Lets clients request the scope with a value, as `<name>:<value>`. An example is `payment:NL02ABNA0123456789`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub structured: Option<StructuredScope>,
    /// The user's claims that the scope releases, in the ID token and at the userinfo endpoint.
    #[serde(default, skip_serializing_if = "is_default")]
    pub claims: NameSet,
    /// A user needs one of these roles to grant the scope. Default: any user may grant it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub roles: Option<NameSet>,
    /// The delegated folders that may give the scope to their clients, such as `teams/billing` or `teams/*`. `*`
    /// means every team. Default: no team if the scope has `audience` or `roles` or an API requires it, and otherwise
    /// every team.
    #[serde(default, skip_serializing_if = "is_default")]
    pub teams: Option<NameSet>,
    /// If true, a client that registers itself may ask for the scope.
    #[serde(default, skip_serializing_if = "is_default")]
    pub dynamic_registration: bool,
    /// How many times an access token with this scope can be validated. Default: no limit.
    #[serde(default, skip_serializing_if = "is_default")]
    pub usage_limit: Option<NonZero<u32>>,
}

/// The settings of a scope that clients request with a value, as `<name>:<value>`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct StructuredScope {
    /// What the value of the structured scope means, as users read it on the consent page.
    #[serde(default, skip_serializing_if = "is_default")]
    pub description: Option<Localized>,
}

/// Whether the scope gives access to Grantry's own APIs. A request gets such a scope only if it names it.
pub fn is_reserved_scope(name: &str) -> bool {
    name.starts_with("grantry.")
}

impl Scope {
    /// Whether the scope has `roles` or a usage limit. Removing its declaration would then lift a restriction.
    pub fn has_roles_or_usage_limit(&self) -> bool {
        self.roles.is_some() || self.usage_limit.is_some()
    }

    /// The scopes that exist without being declared.
    pub fn built_in() -> impl Iterator<Item = Self> {
        [
            ("openid", "user", "Sign you in", "Je inloggen"),
            ("profile", "list-alt", "See your name and profile", "Je naam en profiel zien"),
            ("email", "envelope", "See your email address", "Je e-mailadres zien"),
            ("address", "home", "See your postal address", "Je postadres zien"),
            ("phone", "phone", "See your phone number", "Je telefoonnummer zien"),
            ("groups", "users", "See your groups and roles", "Je groepen en rollen zien"),
            ("offline_access", "time", "Keep access while you are away", "Toegang houden als je weg bent"),
            ("grantry.account", "lock", "Manage your account", "Je account beheren"),
            ("grantry.admin", "cog", "Administer this server", "Deze server beheren"),
        ]
        .into_iter()
        .map(|(name, icon, en, nl)| Self {
            name: name.into(),
            icon: Some(icon.into()),
            dynamic_registration: name != "groups" && !is_reserved_scope(name),
            description: Some(Localized::ByLanguage(
                [("en".into(), en.into()), ("nl".into(), nl.into())].into(),
            )),
            ..Self::default()
        })
    }

    /// Completes the declaration of a built-in scope with the built-in icon, and with the built-in description in
    /// each language that it lacks. Any other scope is returned unchanged.
    pub fn with_built_in_texts(self: Arc<Self>) -> Arc<Self> {
        let Some(built_in) = Self::built_in().find(|scope| scope.name == self.name) else { return self };
        let mut scope = Arc::unwrap_or_clone(self);
        scope.icon = scope.icon.or(built_in.icon);
        scope.description = match (scope.description, built_in.description) {
            (Some(Localized::ByLanguage(declared)), Some(Localized::ByLanguage(mut texts))) => {
                texts.extend(declared);
                Some(Localized::ByLanguage(texts))
            }
            (declared, built_in) => declared.or(built_in),
        };
        Arc::new(scope)
    }

    /// Finds the declared scope that `name` refers to, either exactly or as a structured scope with a value. An exact
    /// match takes precedence, and then the longest structured scope.
    pub fn resolve<'a>(name: &str, declared: impl Fn(&str) -> Option<&'a Self>) -> Option<&'a Self> {
        declared(name).or_else(|| {
            Self::base_and_value_splits(name).find_map(|(base, value)| {
                declared(base).filter(|base| base.structured.is_some() && Self::is_well_formed(value))
            })
        })
    }

    /// Each way to split `name` into a structured scope and a value, the longest scope first.
    pub fn base_and_value_splits(name: &str) -> impl Iterator<Item = (&str, &str)> {
        /// Limits the lookups that one requested scope can cause. Later colons are always part of the value.
        const MAX_COLONS: usize = 16;
        let end = name.match_indices(':').nth(MAX_COLONS).map_or(name.len(), |(colon, _)| colon);
        name[..end].rmatch_indices(':').map(move |(colon, _)| (&name[..colon], &name[colon + 1..]))
    }

    /// The names of the user's claims that this scope releases.
    pub fn released_claims(&self) -> impl Iterator<Item = &str> {
        let standard =
            STANDARD_CLAIMS.iter().filter(|(scope, _)| *scope == self.name).flat_map(|(_, claims)| *claims);
        standard
            .copied()
            .chain(self.claims.iter().map(String::as_str))
            .filter(|name| !is_token_or_login_claim(name))
    }

    /// Whether `name` has the syntax of a scope (RFC 6749 section 3.3).
    pub fn is_well_formed(name: &str) -> bool {
        !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte))
    }
}

/// One text for all languages, or a text for each language as in `{en: ..., nl: ...}`.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum Localized {
    Text(String),
    ByLanguage(BTreeMap<String, String>),
}

impl Localized {
    /// The English text, or any other if there is none in English.
    pub fn default_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            Self::ByLanguage(texts) => texts.get("en").or_else(|| texts.values().next()).map(String::as_str),
        }
    }
}

impl<'de> Deserialize<'de> for Localized {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct LocalizedVisitor;

        impl<'de> Visitor<'de> for LocalizedVisitor {
            type Value = Localized;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("text, or text by language as in {en: ..., nl: ...}")
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Localized, E> {
                Ok(Localized::Text(text.to_owned()))
            }

            fn visit_i64<E: Error>(self, number: i64) -> Result<Localized, E> {
                Ok(Localized::Text(number.to_string()))
            }

            fn visit_map<A: MapAccess<'de>>(self, texts: A) -> Result<Localized, A::Error> {
                Deserialize::deserialize(MapAccessDeserializer::new(texts)).map(Localized::ByLanguage)
            }
        }

        deserializer.deserialize_any(LocalizedVisitor)
    }
}
