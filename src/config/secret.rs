use std::{
    borrow::Cow,
    env::VarError,
    fmt,
    io::ErrorKind,
    path::{Component, Path, PathBuf},
    sync::Arc,
};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use secrecy::{ExposeSecret, SecretString};
use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{Error, MapAccess, Visitor},
};
use serde_json::json;

use super::{
    Inputs, Place,
    delegated::Team,
    source::{ReadError, SourceFile, read_text},
};
use crate::{
    keys::slow_hash,
    model::{ByteSize, Timestamp, from_scalar},
    policy::{Finding, closest},
};

const LARGEST_FILE: ByteSize = ByteSize(1 << 20);
const KEYS: [&str; 7] = ["env", "file", "generate", "sha256", "hash", "optional", "expires"];
const FORMS: &str = "{env: NAME}, {file: path}, {generate: true}, {sha256: hex} or {hash: ...}";
const OUTSIDE: &str = "the path of this secret, or a link on it, leads out of the delegated folder";
const STAY_INSIDE: &str = "use {generate: true}, {sha256: hex}, or {file: path} inside the folder";

/// Where a secret comes from.
#[derive(Clone, Debug)]
pub struct Secret {
    source: Source,
    pub optional: bool,
    pub expires: Option<Timestamp>,
}

#[derive(Clone, Debug)]
enum Source {
    Env(String),
    /// With a team, it must stay inside that folder.
    File(PathBuf, Option<Arc<Team>>),
    /// Needs no looking up.
    Given(Resolved),
}

#[derive(Clone, Debug)]
pub enum Resolved {
    Text(SecretString),
    Sha256([u8; 32]),
    SlowHash(SecretString),
    Generate,
}

/// Why a secret could not be had.
pub struct Unresolved {
    /// It is not there, as opposed to unreadable.
    pub absent: bool,
    pub message: String,
    pub remedy: &'static str,
}

impl Secret {
    pub fn is_plain(&self) -> bool {
        matches!(self.source, Source::Given(Resolved::Text(_)))
    }

    pub fn is_slow_hash(&self) -> bool {
        matches!(self.source, Source::Given(Resolved::SlowHash(_)))
    }

    /// A digest or a hash of it is all that there is.
    pub(super) fn is_hashed(&self) -> bool {
        matches!(self.source, Source::Given(Resolved::Sha256(_) | Resolved::SlowHash(_)))
    }

    pub fn is_generated(&self) -> bool {
        matches!(self.source, Source::Given(Resolved::Generate))
    }

    /// Whether it is done without. One team's file, which no pull request can check, must not hold up all.
    pub fn may_lack(&self, cause: &Unresolved) -> bool {
        (self.optional && cause.absent) || matches!(self.source, Source::File(_, Some(_)))
    }

    pub(super) fn is_given(&self) -> bool {
        matches!(self.source, Source::Given(_))
    }

    /// Where it comes from, in words that are the same in every checkout.
    pub fn origin(&self, place: &Place) -> String {
        match &self.source {
            Source::Env(name) => format!("env {name}"),
            Source::File(path, _) => {
                let written = path.strip_prefix(place.folder()).unwrap_or(path);
                let mut from_root = PathBuf::new();
                for part in Path::new(&place.file.name).with_file_name("").join(written).components() {
                    match part {
                        Component::CurDir => {}
                        Component::ParentDir if from_root.file_name().is_some() => _ = from_root.pop(),
                        other => from_root.push(other),
                    }
                }
                format!("file {}", from_root.display())
            }
            Source::Given(Resolved::Text(_)) => "plain text".into(),
            Source::Given(Resolved::Sha256(_)) => "sha256".into(),
            Source::Given(Resolved::SlowHash(_)) => "hash".into(),
            Source::Given(Resolved::Generate) => "generate".into(),
        }
    }

    /// Looks nothing up: a variable's name or a file's path stands for its contents.
    pub fn as_written(&self, place: &Place) -> Resolved {
        match &self.source {
            Source::Given(given) => given.clone(),
            _ => Resolved::Text(self.origin(place).into()),
        }
    }

    /// Keeps its expiry.
    pub(super) fn stand_in(&mut self, text: &str) {
        self.source = Source::Given(Resolved::Text(text.into()));
    }

    /// Makes its path independent of the file that names it.
    pub(super) fn anchor(&mut self, folder: &Path) {
        if let Source::File(path, _) = &mut self.source {
            *path = folder.join(&*path);
        }
    }

    /// As `anchor`, for a file that may be in a delegated folder.
    pub(super) fn anchor_in(&mut self, file: &SourceFile) {
        self.anchor(file.folder());
        if let Source::File(_, team) = &mut self.source {
            team.clone_from(&file.team);
        }
    }

    /// A team could otherwise make any secret its client's, and then guess at it.
    pub(super) fn trespass(&self, field: &'static str, file: &SourceFile) -> Option<Finding> {
        let team = file.team.as_ref()?;
        let message = match &self.source {
            Source::Env(_) => "a delegated folder cannot take a secret from the environment",
            Source::File(path, _) => {
                let written = path.strip_prefix(file.folder()).unwrap_or(path);
                (team.is_left_by(Path::new(&file.name), written) || team.follow(path).is_none())
                    .then_some(OUTSIDE)?
            }
            Source::Given(Resolved::SlowHash(hash)) if !slow_hash::is_modest(hash.expose_secret()) => {
                "a delegated folder cannot have a hash so costly that it would hold up every login"
            }
            Source::Given(_) => return None,
        };
        Some(Finding::error(field, message, STAY_INSIDE))
    }

    pub(super) fn path(&self) -> Option<&Path> {
        match &self.source {
            Source::File(path, _) => Some(path),
            _ => None,
        }
    }

    /// For a secret whose value Grantry passes on, where a digest or an expiry has no meaning.
    pub(super) fn check_usable(&self, field: &'static str) -> Option<Finding> {
        if self.is_hashed() {
            let remedy = "use {env: NAME} or {file: path}";
            return Some(Finding::error(field, "the secret itself is needed here, not a hash of it", remedy));
        }
        (self.optional || self.expires.is_some()).then(|| {
            Finding::error(
                field,
                "only a client's secret or a password can be `optional` or expire",
                "remove that key",
            )
        })
    }

    pub(super) fn warn_if_plain(&self, field: &'static str) -> Option<Finding> {
        let message = "this secret is in plain text, for all who can read the file or its history";
        self.is_plain()
            .then(|| Finding::warning(field, message, "keep it elsewhere, with {env: NAME} or {file: path}"))
    }

    pub fn resolve(&self, inputs: &mut Inputs) -> Result<Resolved, Unresolved> {
        let absent = |message, remedy| Unresolved { absent: true, message, remedy };
        let text = match &self.source {
            Source::Given(given) => return Ok(given.clone()),
            Source::Env(name) => match std::env::var(name) {
                Ok(text) if !without_line_ending(&text).is_empty() => text,
                Err(VarError::NotUnicode(_)) => {
                    let message = format!("the environment variable {name} is not UTF-8");
                    return Err(Unresolved { absent: false, message, remedy: "set it to text" });
                }
                _ => {
                    let message = format!("the environment variable {name} is not set, or is empty");
                    return Err(absent(message, "set it for this process"));
                }
            },
            Source::File(path, team) => {
                inputs.track(path);
                // Again, since a link may have come since the files were checked.
                let Some(target) = team.as_ref().map_or(Some(path.clone()), |team| team.follow(path)) else {
                    return Err(Unresolved { absent: false, message: OUTSIDE.into(), remedy: STAY_INSIDE });
                };
                match read_text(&target, LARGEST_FILE) {
                    Ok(text) if !without_line_ending(&text).is_empty() => text,
                    Ok(_) => {
                        return Err(absent(format!("{} is empty", path.display()), "write the secret to it"));
                    }
                    Err(cause) => {
                        return Err(Unresolved {
                            absent: matches!(&cause, ReadError::Io(io) if io.kind() == ErrorKind::NotFound),
                            message: format!("cannot read the secret file {}: {cause}", path.display()),
                            remedy: "make it readable; its path is relative to the file that names it",
                        });
                    }
                }
            }
        };
        Ok(Resolved::Text(without_line_ending(&text).into()))
    }
}

fn without_line_ending(text: &str) -> &str {
    text.trim_end_matches(['\r', '\n'])
}

/// Only for layering the `server` section in memory.
impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.source {
            Source::Env(name) => json!({"env": name}),
            Source::File(path, _) => json!({"file": path.to_string_lossy()}),
            Source::Given(Resolved::Text(text)) => json!(text.expose_secret()),
            Source::Given(Resolved::Sha256(digest)) => json!({"sha256": hex::encode(digest)}),
            Source::Given(Resolved::SlowHash(hash)) => json!({"hash": hash.expose_secret()}),
            Source::Given(Resolved::Generate) => json!({"generate": true}),
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Forms)
    }
}

struct Forms;

impl<'de> Visitor<'de> for Forms {
    type Value = Secret;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a secret: {FORMS}")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Secret, E> {
        if text.is_empty() {
            return Err(E::custom(format!("the secret is empty\nwrite {FORMS}")));
        }
        Ok(Secret { source: Source::Given(Resolved::Text(text.into())), optional: false, expires: None })
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Secret, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<Secret, E> {
        self.visit_str(&format!("{number:?}"))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Secret, A::Error> {
        let (mut sources, mut optional, mut expires) = (Vec::new(), false, None);
        while let Some(key) = map.next_key::<String>()? {
            match key.as_str() {
                "optional" => optional = map.next_value()?,
                "expires" => expires = Some(map.next_value::<Expiry>()?.0),
                "generate" if map.next_value()? => sources.push(Source::Given(Resolved::Generate)),
                "generate" => {}
                "env" | "file" | "sha256" | "hash" => {
                    sources.push(source(&key, map.next_value()?).map_err(Error::custom)?);
                }
                // The key is not quoted: in `{hunter2}` it is the secret.
                _ => {
                    return Err(Error::custom(match closest(&key, KEYS) {
                        Some(near) => format!("unknown key in a secret\ndid you mean `{near}`?"),
                        None => format!("unknown key in a secret\nwrite {FORMS}"),
                    }));
                }
            }
        }
        match <[Source; 1]>::try_from(sources) {
            Ok([source]) => Ok(Secret { source, optional, expires }),
            Err(_) => Err(Error::custom(format!("a secret needs exactly one source\nwrite {FORMS}"))),
        }
    }
}

fn source(key: &str, value: String) -> Result<Source, &'static str> {
    match key {
        "env" if value.is_empty() || value.contains(['=', '\0', '$', ' ']) => Err(
            "this is not the name of an environment variable\nwrite the bare name, as in {env: BILLING_SECRET}",
        ),
        "env" => Ok(Source::Env(value)),
        "file" => Ok(Source::File(value.into(), None)),
        "sha256" => hex::FromHex::from_hex(value.trim())
            .map(|digest| Source::Given(Resolved::Sha256(digest)))
            .map_err(
                |_| "`sha256` is not 64 hexadecimal digits\nmake it with: printf %s \"$SECRET\" | sha256sum",
            ),
        _ if slow_hash::is_supported(value.trim()) => {
            Ok(Source::Given(Resolved::SlowHash(value.trim().into())))
        }
        _ => Err(
            "`hash` is not an argon2id or bcrypt hash\nmake one with `grantry secret hash`, and put it in quotes",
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
                        "sha256": key("string", "Its SHA-256 digest in hex. Only for long random secrets."),
                        "hash": key("string", "Its argon2id or bcrypt hash, from `grantry secret hash`."),
                        "optional": key("boolean", "If it is missing, do without it instead of failing the reload."),
                        "expires": key("string", "The date or time from which it is refused; UTC by default."),
                    },
                    "oneOf": one_source,
                },
            ],
        })
    }
}
