//! The issuer identifier, and the URLs that are derived from it.

use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};
use url::{Host, Url};

use crate::model::from_scalar;

/// The server's public URL. It is used exactly as written, because verifiers compare it as a string.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[schemars(inline)]
pub struct Issuer(String);

impl Issuer {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The absolute URL of a route such as `/token`.
    pub fn url(&self, route: &str) -> String {
        format!("{}{route}", self.0.trim_end_matches('/'))
    }

    /// The path prefix of every route, such as `/auth`. Empty if the issuer has no path.
    pub fn path(&self) -> &str {
        let after_scheme = self.0.split_once("://").map_or("", |(_, rest)| rest);
        after_scheme.find('/').map_or("", |start| after_scheme[start..].trim_end_matches('/'))
    }

    /// The scheme, host and port.
    pub fn origin(&self) -> &str {
        let whole = self.0.trim_end_matches('/');
        whole.strip_suffix(self.path()).unwrap_or(whole)
    }

    pub fn is_https(&self) -> bool {
        self.0.starts_with("https://")
    }

    pub fn is_loopback(&self) -> bool {
        Url::parse(&self.0).is_ok_and(|url| is_loopback(&url))
    }
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

impl FromStr for Issuer {
    type Err = String;

    /// Accepts an issuer identifier by RFC 8414 section 2, and also one with `http`.
    fn from_str(text: &str) -> Result<Self, String> {
        let url = Url::parse(text).map_err(|cause| format!("the issuer is not a URL: {cause}"))?;
        let issuer = Self(text.to_owned());
        if !issuer.is_https() && !text.starts_with("http://") {
            return Err("the issuer does not start with https:// or http://".into());
        }
        if url.query().is_some() || url.fragment().is_some() || url.authority().contains('@') {
            return Err("the issuer must not have a query, a fragment or a user name".into());
        }
        let has_plain_characters =
            text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~:/[]%".contains(&byte));
        // The two paths differ if the URL parser has rewritten the path, such as by resolving `..`.
        if !has_plain_characters
            || issuer.path().contains("//")
            || issuer.path() != url.path().trim_end_matches('/')
        {
            return Err("the issuer contains characters or path segments that clients would rewrite".into());
        }
        Ok(issuer)
    }
}

impl<'de> Deserialize<'de> for Issuer {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_scalar(deserializer, "a URL such as https://id.example.com")
    }
}
