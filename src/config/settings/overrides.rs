//! Applies environment variables and command-line flags to the `server` section. A variable overrides the file, and
//! a flag overrides both.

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

/// The prefix of the variables. A shorter one would not work: for a Service named `grantry`, Kubernetes sets
/// variables such as `GRANTRY_PORT`.
const PREFIX: &str = "GRANTRY_SERVER__";

/// The keys of `server` that command-line flags override.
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

/// Returns `from_file` with the environment variables and then the flags applied.
pub fn apply_overrides(
    from_file: &ServerSettings,
    flags: &ServerFlags,
) -> Result<ServerSettings, Box<Diagnostic>> {
    let mut base = from_file.clone();
    let mut variables = Figment::new();
    for (key, text) in Env::prefixed(PREFIX).split("__").iter() {
        // A secret has exactly one source, so a variable must replace the file's source instead of merging with it.
        match key.as_str().split('.').next() {
            Some("database") => base.database = None,
            Some("master_key") => base.master_key.0.clear(),
            Some("metrics") => base.metrics.token = None,
            Some("secrets") => base.secrets.git_webhook = None,
            _ => {}
        }
        // Only a list or a mapping is parsed here. Any other value stays text, so a secret such as `00123` is not
        // changed. `extract_lossy` converts the text where the setting is a number or a boolean.
        let Ok(value) = if text.starts_with(['[', '{']) { text.parse::<Value>() } else { Ok(text.into()) };
        variables = variables.merge(Serialized::default(key.as_str(), value));
    }

    Figment::from(Serialized::defaults(base))
        .merge(variables)
        .merge(Serialized::defaults(flags))
        .extract_lossy()
        .map_err(|error| Box::new(invalid_variable_diagnostic(&error)))
}

/// Describes an invalid variable without quoting a value that may be a secret. The file and the flags were parsed
/// earlier, so only a variable can be the cause.
fn invalid_variable_diagnostic(error: &figment::Error) -> Diagnostic {
    let variable = format!("{PREFIX}{}", error.path.join("__").to_uppercase());
    let (cause, remedy) = match &error.kind {
        Kind::UnknownField(key, known) => ("there is no such setting".into(), suggest_one_of(key, known)),
        Kind::UnknownVariant(value, known) => {
            (format!("unknown value {value:?}"), suggest_one_of(value, known))
        }
        Kind::InvalidType(_, expected) | Kind::InvalidValue(_, expected) => {
            ("its value has the wrong form".into(), format!("set it to {expected}"))
        }
        other => {
            let text = other.to_string();
            let (cause, remedy) = text.split_once('\n').unwrap_or((&text, "correct or unset it"));
            (cause.to_owned(), remedy.to_owned())
        }
    };
    Diagnostic::without_location(format!("environment variable {variable}: {cause}"), remedy)
}
