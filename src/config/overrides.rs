//! The layers of `server`: defaults, then the file, then the environment, then flags.

use std::path::PathBuf;

use figment::{
    Figment,
    error::Kind,
    providers::{Env, Serialized},
};
use serde::Serialize;

use super::{Diagnostic, Listen, ServerSettings};
use crate::{model::Issuer, policy::remedy_among};

/// Kubernetes sets `GRANTRY_PORT` and the like for a Service of that name, so no shorter prefix will do.
const PREFIX: &str = "GRANTRY_SERVER__";

/// What the command line sets.
#[derive(Clone, Default, Serialize)]
pub struct Flags {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub listen: Option<Listen>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer: Option<Issuer>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data_dir: Option<PathBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub database: Option<String>,
}

pub fn layer(from_file: &ServerSettings, flags: &Flags) -> Result<ServerSettings, Box<Diagnostic>> {
    Figment::from(Serialized::defaults(from_file))
        .merge(Env::prefixed(PREFIX).split("__"))
        .merge(Serialized::defaults(flags))
        .extract_lossy()
        .map_err(|error| Box::new(explain(&error)))
}

/// The file and the flags were typed already, so the fault is a variable's. Its value may be a secret.
fn explain(error: &figment::Error) -> Diagnostic {
    let variable = format!("{PREFIX}{}", error.path.join("__").to_uppercase());
    let (problem, remedy) = match &error.kind {
        Kind::UnknownField(key, known) => ("it names no setting".into(), remedy_among(key, known)),
        Kind::UnknownVariant(value, known) => {
            (format!("unknown value {value:?}"), remedy_among(value, known))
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
    Diagnostic::general(format!("environment variable {variable}: {problem}"), remedy)
}
