//! Parses the ways to write a secret in a config file, and describes them in the schema.

use std::{borrow::Cow, fmt, num::NonZero};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use secrecy::ExposeSecret;
use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{Error, MapAccess, Visitor},
};
use serde_json::json;

use super::{Secret, SecretSource, SecretValue};
use crate::{
    crypto::hashing::slow_hash,
    model::{Timestamp, from_scalar},
    policy::closest_match,
};

/// The keys of a secret. The first five are its possible sources.
const KEYS: [&str; 8] = ["env", "file", "generate", "sha256", "hash", "optional", "expires", "version"];
const FORMS: &str = "{env: NAME}, {file: path}, {generate: true}, {sha256: hex} or {hash: ...}";

/// Writes the secret as a config file does, which exposes a secret in plain text. Use it only in memory, for example to apply
/// overrides to the `server` section or to compare two sets of settings.
impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // No `..` here: `server` is written and read back to apply its overrides, so a key that is not written is lost.
        let Self { source, optional, expires, version } = self;
        let mut written = match source {
            SecretSource::Env(name) => json!({"env": name}),
            SecretSource::File(path, _) => json!({"file": path.to_string_lossy()}),
            SecretSource::Inline(SecretValue::Text(text)) => json!(text.expose_secret()),
            SecretSource::Inline(SecretValue::Sha256(digest)) => json!({"sha256": hex::encode(digest)}),
            SecretSource::Inline(SecretValue::SlowHash(hash)) => json!({"hash": hash.expose_secret()}),
            SecretSource::Inline(SecretValue::Generate) => json!({"generate": true}),
        };

        // Only a secret that was written as a mapping can have these keys.
        if let Some(keys) = written.as_object_mut() {
            if *optional {
                keys.insert("optional".into(), json!(true));
            }
            if let Some(expires) = expires {
                keys.insert("expires".into(), json!(expires.to_string()));
            }
            if let Some(version) = version {
                keys.insert("version".into(), json!(version));
            }
        }
        written.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(SecretVisitor)
    }
}

struct SecretVisitor;

impl<'de> Visitor<'de> for SecretVisitor {
    type Value = Secret;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a secret: {FORMS}")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Secret, E> {
        if text.is_empty() {
            return Err(E::custom(format!("the secret is empty\nwrite {FORMS}")));
        }
        Ok(Secret {
            source: SecretSource::Inline(SecretValue::Text(text.into())),
            optional: false,
            expires: None,
            version: None,
        })
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Secret, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<Secret, E> {
        self.visit_str(&format!("{number:?}"))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Secret, A::Error> {
        let mut sources = Vec::new();
        let mut optional = false;
        let mut expires = None;
        let mut version = None;
        while let Some(key) = map.next_key::<String>()? {
            match key.as_str() {
                "optional" => optional = map.next_value()?,
                "expires" => expires = Some(map.next_value::<Expiry>()?.0),
                "version" => version = Some(map.next_value::<NonZero<u32>>()?.get()),
                "generate" if map.next_value()? => sources.push(SecretSource::Inline(SecretValue::Generate)),
                "generate" => {}
                "env" | "file" | "sha256" | "hash" => {
                    sources.push(parse_source(&key, map.next_value()?).map_err(Error::custom)?);
                }
                // The message does not quote the key, because in `{hunter2}` the key is the secret.
                _ => {
                    return Err(Error::custom(match closest_match(&key, KEYS) {
                        Some(near) => format!("unknown key in a secret\ndid you mean `{near}`?"),
                        None => format!("unknown key in a secret\nwrite {FORMS}"),
                    }));
                }
            }
        }

        let Ok([source]) = <[SecretSource; 1]>::try_from(sources) else {
            return Err(Error::custom(format!("a secret needs exactly one source\nwrite {FORMS}")));
        };
        if version.is_some() && !matches!(source, SecretSource::Inline(SecretValue::Generate)) {
            return Err(Error::custom("only a generated secret has a `version`\nremove that key"));
        }
        // `version: 1` becomes `None`, so that it means the same secret as no `version`.
        Ok(Secret { source, optional, expires, version: version.filter(|version| *version > 1) })
    }
}

/// Parses the value of `env`, `file`, `sha256` or `hash`. The second line of an error is the remedy.
fn parse_source(key: &str, value: String) -> Result<SecretSource, &'static str> {
    match key {
        "env" if value.is_empty() || value.contains(['=', '\0', '$', ' ']) => {
            Err("this is not the name of an environment variable\n\
                 write the bare name, as in {env: BILLING_SECRET}")
        }
        "env" => Ok(SecretSource::Env(value)),
        "file" => Ok(SecretSource::File(value.into(), None)),
        "sha256" => match hex::FromHex::from_hex(value.trim()) {
            Ok(digest) => Ok(SecretSource::Inline(SecretValue::Sha256(digest))),
            Err(_) => {
                Err("`sha256` is not 64 hexadecimal digits\nmake it with: printf %s \"$SECRET\" | sha256sum")
            }
        },
        // The only remaining key is `hash`.
        _ if slow_hash::is_supported(value.trim()) => {
            Ok(SecretSource::Inline(SecretValue::SlowHash(value.trim().into())))
        }
        _ => Err("`hash` is not a whole argon2, bcrypt, PBKDF2 or scrypt hash in a known format\n\
                  make one with `grantry secret hash`, and put it in quotes"),
    }
}

/// The value of `expires`.
struct Expiry(Timestamp);

impl<'de> Deserialize<'de> for Expiry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_scalar(deserializer, "a date such as 2030-03-01, or a time such as 2030-03-01T12:00:00Z")
            .map(Self)
    }
}

impl JsonSchema for Secret {
    fn schema_name() -> Cow<'static, str> {
        "Secret".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let key = |kind: &str, description: &str| json!({"type": kind, "description": description});
        let one_source: Vec<_> = KEYS[..5].iter().map(|source| json!({"required": [source]})).collect();
        json_schema!({
            "description": "The source of a secret: exactly one of `env`, `file`, `generate`, `sha256` and `hash`. A plain string is accepted too, with a warning.",
            "anyOf": [
                {"type": "string", "minLength": 1},
                {
                    "type": "object",
                    "properties": {
                        "env": key("string", "The name of the environment variable that contains the secret."),
                        "file": key("string", "The path of the file that contains the secret, relative to this config file."),
                        "generate": key("boolean", "Set to `true` to have Grantry generate the secret. `grantry secret show` prints the secret of a client or a user."),
                        "version": key("integer", "The version of a secret that has `generate: true`, starting at 1. Changing the version generates a new secret."),
                        "sha256": key("string", "The SHA-256 digest of the secret, in hex. Use it only for long random secrets, and `hash` for passwords."),
                        "hash": key("string", "An argon2, bcrypt, PBKDF2 or scrypt hash of the secret, from `grantry secret hash` or from another server."),
                        "optional": key("boolean", "Set to `true` to let a reload go on without this secret if its `env` variable or `file` is missing."),
                        "expires": key("string", "The date or time from which the secret is refused, such as 2030-03-01. It is in UTC unless it has an offset."),
                    },
                    "oneOf": one_source,
                },
            ],
        })
    }
}
