//! The `configure` message.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};

use crate::{Error, Object, Result, Value};

/// The plugin's part of the server's config.
///
/// ```
/// use grantry_plugin::{Config, Result};
///
/// #[derive(serde::Deserialize)]
/// #[serde(deny_unknown_fields)]
/// struct Settings {
///     realm: String,
/// }
///
/// fn read(config: &Config) -> Result<(Settings, String)> {
///     Ok((config.parse_settings()?, config.secret("api_key")?.expose().to_owned()))
/// }
/// ```
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Config {
    /// The server's issuer URL.
    pub issuer: String,
    /// The plugin's `settings`; empty if it has none.
    #[serde(default, deserialize_with = "null_as_empty")]
    pub settings: Object,
    /// The plugin's `secrets`, resolved to their values.
    #[serde(default, deserialize_with = "null_as_empty")]
    pub secrets: BTreeMap<String, Secret>,
}

impl Config {
    /// Reads the settings into a type of the plugin's own. The error names the invalid setting.
    pub fn parse_settings<T: DeserializeOwned>(&self) -> Result<T> {
        serde_path_to_error::deserialize(Value::Object(self.settings.clone()))
            .map_err(|error| Error::invalid_params(format!("invalid settings: {error}")))
    }

    /// Returns a required secret, or an error that names it if it is missing.
    pub fn secret(&self, name: &str) -> Result<&Secret> {
        self.secrets.get(name).ok_or_else(|| Error::invalid_params(format!("the secret `{name}` is missing")))
    }
}

/// A string that `Debug` does not show.
#[derive(Clone, Deserialize)]
#[serde(transparent)]
pub struct Secret(pub(super) String);

impl Secret {
    /// The value itself.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// Reads null as the empty value, because a YAML key with nothing under it arrives as null.
fn null_as_empty<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(from: D) -> Result<T, D::Error> {
    Option::deserialize(from).map(Option::unwrap_or_default)
}
