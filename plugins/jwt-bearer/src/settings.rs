//! Reads and checks `trust`.

use std::net::IpAddr;
use std::num::{NonZeroU32, NonZeroU64};

use grantry_plugin::{Config, Error, JwtIssuer, Object, Result, Value};
use http::Uri;
use serde::Deserialize;

use crate::owner;
use crate::pins::Pins;
use crate::platform::Platform;
use crate::trust::{SEPARATOR, Trust};

/// Claims that `copy_claims` cannot list. They have a meaning in the server's tokens or in introspection, so
/// another issuer must not set them.
#[rustfmt::skip]
const RESERVED_CLAIMS: [&str; 15] = [
    "iss", "sub", "aud", "exp", "iat", "nbf", "jti", "scope", "client_id", "cnf", "act", "may_act", "active",
    "token_type", "user",
];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    trust: Vec<Entry>,
}

/// One entry of `trust` as it is written. `schema.rs` describes the fields.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    issuer: String,
    audience: Audience,
    #[serde(default)]
    claims: Object,
    clients: Vec<String>,
    name: Option<String>,
    jwks_uri: Option<String>,
    jwks: Option<Value>,
    ca_file: Option<String>,
    bearer_file: Option<String>,
    replay_protection: Option<bool>,
    max_assertion_lifetime: Option<NonZeroU32>,
    lifetime: Option<NonZeroU64>,
    #[serde(default)]
    copy_claims: Vec<String>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a string or a list of strings")]
enum Audience {
    One(String),
    Many(Vec<String>),
}

/// The entries of `trust`, split into the usable ones and errors about the rest.
#[derive(Default)]
pub(crate) struct Entries {
    pub trusted: Vec<Trust>,
    /// An error for each entry that pins no owner. Such an entry is left out, so that the other entries still
    /// work.
    pub errors: Vec<String>,
}

pub(crate) fn read(config: &Config) -> Result<Entries> {
    let Settings { trust: written } = config.parse_settings()?;
    let mut entries = Entries::default();
    for (index, entry) in written.iter().enumerate() {
        let locate = |reason: String| format!("invalid settings: trust[{index}]: {reason}");
        let trust = entry.check_prefix(&written[..index]).and_then(|()| entry.trust(index));
        let trust = trust.map_err(|reason| Error::invalid_params(locate(reason)))?;
        match owner::check(&trust.pins, entry.platform()) {
            Ok(()) => entries.trusted.push(trust),
            Err(reason) => entries.errors.push(locate(reason)),
        }
    }
    Ok(entries)
}

impl Entry {
    fn platform(&self) -> Option<&'static Platform> {
        Platform::from_issuer(&self.issuer).or_else(|| Platform::from_claims(&self.claims))
    }

    fn trust(&self, index: usize) -> Result<Trust, String> {
        check_names("clients", &self.clients)?;
        if let Some(name) = self.copy_claims.iter().find(|name| RESERVED_CLAIMS.contains(&name.as_str())) {
            return Err(format!("`copy_claims` cannot list `{name}`"));
        }
        Ok(Trust {
            index,
            issuer: self.issuer.clone(),
            prefix: self.prefix().to_owned(),
            verifier: self.verifier()?,
            pins: Pins::parse(&self.claims)?,
            clients: self.clients.clone(),
            replay_protection: self.replay_protection.unwrap_or(true),
            max_assertion_lifetime: self.max_assertion_lifetime.map_or(3600, NonZeroU32::get),
            lifetime: self.lifetime,
            copy_claims: self.copy_claims.clone(),
        })
    }

    fn prefix(&self) -> &str {
        self.name.as_ref().unwrap_or(&self.issuer)
    }

    /// Checks that the subject prefix is well formed, and that no earlier entry uses it for another issuer.
    /// An entry with other keys counts as another issuer even if its `iss` is equal, as it often is for two
    /// clusters.
    fn check_prefix(&self, earlier: &[Self]) -> Result<(), String> {
        let is_forbidden =
            |character: char| character == SEPARATOR || character.is_control() || character.is_whitespace();
        if self.issuer.is_empty() || self.prefix().is_empty() || self.prefix().contains(is_forbidden) {
            return Err(format!(
                "`issuer` and `name` must not be empty, or have white space or `{SEPARATOR}`"
            ));
        }
        let source = |entry: &Self| {
            (entry.issuer.clone(), entry.jwks_uri.clone(), entry.jwks.clone(), entry.ca_file.clone())
        };
        let collides = |other: &Self| other.prefix() == self.prefix() && source(other) != source(self);
        match earlier.iter().position(collides) {
            Some(other) => Err(format!(
                "it would give the same subjects as trust[{other}], which has another issuer or other keys; \
                 give each its own `name`"
            )),
            None => Ok(()),
        }
    }

    fn verifier(&self) -> Result<JwtIssuer, String> {
        let audience = match &self.audience {
            Audience::One(one) => std::slice::from_ref(one),
            Audience::Many(many) => many,
        };
        check_names("audience", audience)?;
        let mut verifier = JwtIssuer::new(&self.issuer, audience);
        if let Some(jwks) = &self.jwks {
            if self.jwks_uri.is_some() || self.ca_file.is_some() || self.bearer_file.is_some() {
                return Err(
                    "with `jwks` nothing is fetched: drop `jwks_uri`, `ca_file` and `bearer_file`".into()
                );
            }
            return check_jwks(jwks).map(|()| verifier.jwks(jwks.clone()));
        }
        match &self.jwks_uri {
            Some(uri) => check_url("jwks_uri", uri)?,
            None => check_url("issuer", &self.issuer)?,
        }
        if let Some(uri) = &self.jwks_uri {
            verifier = verifier.jwks_uri(uri);
        }
        if let Some(path) = &self.ca_file {
            verifier = verifier.ca_file(path);
        }
        if let Some(path) = &self.bearer_file {
            verifier = verifier.bearer_file(path);
        }
        Ok(verifier)
    }
}

fn check_names(key: &str, names: &[String]) -> Result<(), String> {
    if names.is_empty() || names.iter().any(|name| name.is_empty() || name == "*") {
        return Err(format!("`{key}` needs one or more whole names, and has no wildcard"));
    }
    Ok(())
}

fn check_jwks(jwks: &Value) -> Result<(), String> {
    let keys = jwks["keys"].as_array().filter(|keys| !keys.is_empty() && keys.iter().all(Value::is_object));
    let keys = keys.ok_or("`jwks` must be a JWK Set with one or more `keys`")?;
    if keys.iter().any(|key| key.get("d").or(key.get("k")).is_some()) {
        return Err("`jwks` holds a private or symmetric key; give only public ones".into());
    }
    Ok(())
}

/// Requires https except on loopback. An attacker who can alter the keys in transit can sign any assertion.
fn check_url(key: &str, url: &str) -> Result<(), String> {
    let is_loopback = |host: &str| {
        host == "localhost"
            || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
    };
    match url.parse::<Uri>().as_ref().map(|url| (url.scheme_str(), url.host())) {
        Ok((Some("https"), Some(_))) => Ok(()),
        Ok((Some("http"), Some(host))) if is_loopback(host) => Ok(()),
        _ => Err(format!("keys are fetched from `{key}`, so it must be an https URL, or http on loopback")),
    }
}
