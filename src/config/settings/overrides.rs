//! The layers of `server`: defaults, then the file, then the environment, then flags.

use std::path::PathBuf;

use figment::{
    Figment,
    error::Kind,
    providers::{Env, Serialized},
    value::Value,
};
use serde::Serialize;

use crate::{
    config::{Diagnostic, ListenAddress, ServerSettings},
    model::Issuer,
    policy::suggest_one_of,
};

/// Kubernetes sets `GRANTRY_PORT` and the like for a Service of that name, so no shorter prefix will do.
const PREFIX: &str = "GRANTRY_SERVER__";

/// What the command line sets.
#[derive(Clone, Default, Serialize)]
pub struct ServerFlags {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub listen: Option<ListenAddress>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer: Option<Issuer>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data_dir: Option<PathBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub database: Option<String>,
}

pub fn apply_overrides(
    from_file: &ServerSettings,
    flags: &ServerFlags,
) -> Result<ServerSettings, Box<Diagnostic>> {
    let (mut base, mut variables) = (from_file.clone(), Figment::new());
    for (key, text) in Env::prefixed(PREFIX).split("__").iter() {
        // A secret has one source, so a variable replaces the file's instead of adding to it.
        match key.as_str().split('.').next() {
            Some("database") => base.database = None,
            Some("master_key") => base.master_key.0.clear(),
            Some("metrics") => base.metrics.token = None,
            _ => {}
        }
        // Left as text, a value becomes a number only where one is wanted.
        let Ok(value) = if text.starts_with(['[', '{']) { text.parse::<Value>() } else { Ok(text.into()) };
        variables = variables.merge(Serialized::default(key.as_str(), value));
    }
    Figment::from(Serialized::defaults(base))
        .merge(variables)
        .merge(Serialized::defaults(flags))
        .extract_lossy()
        .map_err(|error| Box::new(explain(&error)))
}

/// The file and the flags were typed already, so the fault is a variable's. Its value may be a secret.
fn explain(error: &figment::Error) -> Diagnostic {
    let variable = format!("{PREFIX}{}", error.path.join("__").to_uppercase());
    let (problem, remedy) = match &error.kind {
        Kind::UnknownField(key, known) => ("it names no setting".into(), suggest_one_of(key, known)),
        Kind::UnknownVariant(value, known) => {
            (format!("unknown value {value:?}"), suggest_one_of(value, known))
        }
        Kind::InvalidType(_, expected) | Kind::InvalidValue(_, expected) => {
            ("its value has the wrong form".into(), format!("set it to {expected}"))
        }
        other => {
            let text = other.to_string();
            let (problem, remedy) = text.split_once('\n').unwrap_or((&text, "correct or unset it"));
            (problem.to_owned(), remedy.to_owned())
        }
    };
    Diagnostic::without_location(format!("environment variable {variable}: {problem}"), remedy)
}
