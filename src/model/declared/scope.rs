use std::{collections::BTreeMap, fmt, num::NonZero};

use schemars::JsonSchema;
use serde::{
    Deserialize, Deserializer, Serialize,
    de::{Error, MapAccess, Visitor, value::MapAccessDeserializer},
};

use crate::model::{NameSet, STANDARD_CLAIMS, is_default, is_login_claim};

pub const OPENID: &str = "openid";
pub const ACCOUNT_SCOPE: &str = "grantry.account";
pub const ADMIN_SCOPE: &str = "grantry.admin";
pub const OFFLINE_ACCESS: &str = "offline_access";

/// Something that a token can be good for.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Scope {
    /// What clients ask for, such as `invoices:read`.
    pub name: String,
    /// What it allows, for people: text, or text by language as in `{en: ..., nl: ...}`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub description: Option<Localized>,
    /// The name of the icon beside the description.
    #[serde(default, skip_serializing_if = "is_default")]
    pub icon: Option<String>,
    /// Give it to clients that have no `scopes` key.
    #[serde(default, skip_serializing_if = "is_default")]
    pub default: bool,
    /// The API that it is for. It becomes the `aud` of tokens with this scope.
    #[serde(default, skip_serializing_if = "is_default")]
    pub audience: Option<String>,
    /// Allow `<name>:<value>`, as in `payment:NL02ABNA0123456789`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub structured: Option<StructuredScope>,
    /// The claims of the user that it releases, in the ID token and userinfo.
    #[serde(default, skip_serializing_if = "is_default")]
    pub claims: NameSet,
    /// Only a user with one of these roles can grant it. Default: anyone.
    #[serde(default, skip_serializing_if = "is_default")]
    pub roles: Option<NameSet>,
    /// The delegated folders that may give it to their clients, as in `teams/billing` or `teams/*`; `*` is every
    /// team. Default: none if it has an `audience` or `roles` or an API requires it, and otherwise every team.
    #[serde(default, skip_serializing_if = "is_default")]
    pub teams: Option<NameSet>,
    /// A client that registers itself may ask for it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub dynamic_registration: bool,
    /// An access token with this scope validates this many times.
    #[serde(default, skip_serializing_if = "is_default")]
    pub usage_limit: Option<NonZero<u32>>,
}

/// The value that a structured scope carries.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct StructuredScope {
    /// What the value is, for people.
    #[serde(default, skip_serializing_if = "is_default")]
    pub description: Option<Localized>,
}

/// The scopes that open Grantry's own APIs. They are given only to a request that names them.
pub fn is_reserved_scope(name: &str) -> bool {
    name.starts_with("grantry.")
}

impl Scope {
    /// Whether it has `roles` or a usage limit, so that its holders would have more without its declaration.
    pub fn is_restricted(&self) -> bool {
        self.roles.is_some() || self.usage_limit.is_some()
    }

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

    /// The declared scope that `name` is, or is a value of. An exact name wins, and then the longest scope.
    pub fn resolve<'a>(name: &str, declared: impl Fn(&str) -> Option<&'a Self>) -> Option<&'a Self> {
        declared(name).or_else(|| {
            Self::splits(name).find_map(|(base, value)| {
                declared(base).filter(|base| base.structured.is_some() && Self::is_well_formed(value))
            })
        })
    }

    /// Each way to read `name` as a structured scope and a value, the longest scope first.
    pub fn splits(name: &str) -> impl Iterator<Item = (&str, &str)> {
        const MOST_COLONS: usize = 16;
        let end = name.match_indices(':').nth(MOST_COLONS).map_or(name.len(), |(colon, _)| colon);
        name[..end].rmatch_indices(':').map(move |(colon, _)| (&name[..colon], &name[colon + 1..]))
    }

    /// The names of a user's claims.
    pub fn released_claims(&self) -> impl Iterator<Item = &str> {
        let standard =
            STANDARD_CLAIMS.iter().filter(|(own, _)| *own == self.name).flat_map(|(_, claims)| *claims);
        standard.copied().chain(self.claims.iter().map(String::as_str)).filter(|name| !is_login_claim(name))
    }

    /// RFC 6749 section 3.3.
    pub fn is_well_formed(name: &str) -> bool {
        !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte))
    }
}

/// Text, or text by language.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum Localized {
    Text(String),
    ByLanguage(BTreeMap<String, String>),
}

impl Localized {
    /// In English, if there is that.
    pub fn default_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            Self::ByLanguage(texts) => texts.get("en").or_else(|| texts.values().next()).map(String::as_str),
        }
    }
}

impl<'de> Deserialize<'de> for Localized {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Forms;

        impl<'de> Visitor<'de> for Forms {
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

        deserializer.deserialize_any(Forms)
    }
}
