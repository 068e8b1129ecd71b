//! The signing key, and the earlier and upcoming keys that are published for verifiers.

use grantry_plugin::{Config, Error, Result, Value, json};
use serde::Deserialize;

use crate::key::{Key, PublicKey};

const DEFAULT_KEY: &str = "key";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    signing_key: Option<String>,
    #[serde(default)]
    public_keys: Vec<String>,
}

pub(crate) fn settings_schema() -> Value {
    json!({
        "type": "object",
        "additionalProperties": false,
        "properties": {
            "signing_key": {
                "type": "string",
                "default": DEFAULT_KEY,
                "description": "The name of the secret that signs. The other secrets are only published.",
            },
            "public_keys": {
                "type": "array",
                "items": {"type": "string"},
                "description": "More keys to publish, each a `k4.public.` PASERK.",
            },
        },
    })
}

pub(crate) struct Keyring {
    pub signing: Key,
    /// The public keys to publish, without duplicates. The signing key's comes first.
    pub published: Vec<PublicKey>,
}

impl Keyring {
    pub fn read(config: &Config) -> Result<Self> {
        let settings: Settings = config.parse_settings()?;
        let name = settings.signing_key.as_deref().unwrap_or(DEFAULT_KEY);
        // The error does not quote the value, because somebody may have put the key itself there.
        if name != DEFAULT_KEY && !config.secrets.contains_key(name) {
            return Err(Error::invalid_params("`signing_key` must be the name of one of the `secrets`"));
        }
        let signing = Key::parse(name, config.secret(name)?.expose())?;

        let secret = config.secrets.iter().map(|(name, key)| Ok(Key::parse(name, key.expose())?.public));
        let public = settings.public_keys.iter().enumerate().map(|(index, text)| {
            PublicKey::parse(text).ok_or_else(|| {
                Error::invalid_params(format!("`public_keys[{index}]` must be a `k4.public.` PASERK"))
            })
        });
        let mut published = vec![signing.public.clone()];
        for key in secret.chain(public).collect::<Result<Vec<_>>>()? {
            if !published.contains(&key) {
                published.push(key);
            }
        }
        Ok(Self { signing, published })
    }
}
