//! How a secret is written in a file.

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

const KEYS: [&str; 8] = ["env", "file", "generate", "sha256", "hash", "optional", "expires", "version"];
const FORMS: &str = "{env: NAME}, {file: path}, {generate: true}, {sha256: hex} or {hash: ...}";

/// Only for layering the `server` section in memory.
impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.source {
            SecretSource::Env(name) => json!({"env": name}),
            SecretSource::File(path, _) => json!({"file": path.to_string_lossy()}),
            SecretSource::Inline(SecretValue::Text(text)) => json!(text.expose_secret()),
            SecretSource::Inline(SecretValue::Sha256(digest)) => json!({"sha256": hex::encode(digest)}),
            SecretSource::Inline(SecretValue::SlowHash(hash)) => json!({"hash": hash.expose_secret()}),
            SecretSource::Inline(SecretValue::Generate) => json!({"generate": true}),
        }
        .serialize(serializer)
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
        let (mut sources, mut optional, mut expires, mut version) = (Vec::new(), false, None, None);
        while let Some(key) = map.next_key::<String>()? {
            match key.as_str() {
                "optional" => optional = map.next_value()?,
                "expires" => expires = Some(map.next_value::<Expiry>()?.0),
                "version" => version = Some(map.next_value::<NonZero<u32>>()?.get()),
                "generate" if map.next_value()? => sources.push(SecretSource::Inline(SecretValue::Generate)),
                "generate" => {}
                "env" | "file" | "sha256" | "hash" => {
                    sources.push(source(&key, map.next_value()?).map_err(Error::custom)?);
                }
                // The key is not quoted: in `{hunter2}` it is the secret.
                _ => {
                    return Err(Error::custom(match closest_match(&key, KEYS) {
                        Some(near) => format!("unknown key in a secret\ndid you mean `{near}`?"),
                        None => format!("unknown key in a secret\nwrite {FORMS}"),
                    }));
                }
            }
        }
        match <[SecretSource; 1]>::try_from(sources) {
            Ok([source])
                if version.is_some() && !matches!(source, SecretSource::Inline(SecretValue::Generate)) =>
            {
                Err(Error::custom("only a generated secret has a `version`\nremove that key"))
            }
            Ok([source]) => Ok(Secret { source, optional, expires, version: version.filter(|own| *own > 1) }),
            Err(_) => Err(Error::custom(format!("a secret needs exactly one source\nwrite {FORMS}"))),
        }
    }
}

fn source(key: &str, value: String) -> Result<SecretSource, &'static str> {
    match key {
        "env" if value.is_empty() || value.contains(['=', '\0', '$', ' ']) => Err(
            "this is not the name of an environment variable\nwrite the bare name, as in {env: BILLING_SECRET}",
        ),
        "env" => Ok(SecretSource::Env(value)),
        "file" => Ok(SecretSource::File(value.into(), None)),
        "sha256" => hex::FromHex::from_hex(value.trim())
            .map(|digest| SecretSource::Inline(SecretValue::Sha256(digest)))
            .map_err(
                |_| "`sha256` is not 64 hexadecimal digits\nmake it with: printf %s \"$SECRET\" | sha256sum",
            ),
        _ if slow_hash::is_supported(value.trim()) => {
            Ok(SecretSource::Inline(SecretValue::SlowHash(value.trim().into())))
        }
        _ => Err(
            "`hash` is not a whole argon2, bcrypt, PBKDF2 or scrypt hash in a known spelling\nmake one with `grantry secret hash`, and put it in quotes",
        ),
    }
}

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
            "description": "Where a secret comes from. A plain string works too, with a warning.",
            "anyOf": [
                {"type": "string", "minLength": 1},
                {
                    "type": "object",
                    "properties": {
                        "env": key("string", "The environment variable that holds it."),
                        "file": key("string", "The file that holds it, relative to this file."),
                        "generate": key("boolean", "Grantry makes it. Read a client's with `grantry secret show`."),
                        "version": key("integer", "Of a generated secret, from 1. Another version is another secret."),
                        "sha256": key("string", "Its SHA-256 digest in hex. Only for long random secrets."),
                        "hash": key("string", "Its hash, from `grantry secret hash` or another server: argon2, bcrypt, PBKDF2 or scrypt."),
                        "optional": key("boolean", "If it is missing, do without it instead of failing the reload."),
                        "expires": key("string", "The date or time from which it is refused; UTC by default."),
                    },
                    "oneOf": one_source,
                },
            ],
        })
    }
}
