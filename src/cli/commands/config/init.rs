//! `grantry init`: writes a starter config and its JSON Schema.

use std::{
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
    process::ExitCode,
};

use clap::Args;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    cli::{
        CommandResult,
        arguments::DEFAULT_CONFIG,
        output::{CliError, print_line, shell::quote},
    },
    config::{contains_config_files, json_schema},
    model::{ADMIN_ROLE, grant_type},
};

const SCHEMA_FILE: &str = "grantry.schema.json";

/// The arguments of `grantry init`.
#[derive(Args)]
pub struct InitArguments {
    /// The folder to write the config to
    #[arg(value_name = "DIR", default_value = DEFAULT_CONFIG)]
    folder: PathBuf,
}

/// The starter config's client. A struct keeps its keys in order, with `client_id` first.
#[derive(Serialize)]
struct StarterClient {
    client_id: &'static str,
    secret: Value,
    grant_types: [&'static str; 1],
    scopes: [&'static str; 1],
}

#[derive(Serialize)]
struct StarterUser {
    username: &'static str,
    password: Value,
    roles: [&'static str; 1],
}

pub fn run(InitArguments { folder }: &InitArguments) -> CommandResult {
    if contains_config_files(folder) {
        return Err(CliError::Other(format!(
            "{} already contains a config; name another folder",
            folder.display()
        )));
    }
    let client = StarterClient {
        client_id: "demo",
        secret: json!({"generate": true}),
        grant_types: [grant_type::CLIENT_CREDENTIALS],
        scopes: ["api:read"],
    };
    let user = StarterUser { username: "admin", password: json!({"generate": true}), roles: [ADMIN_ROLE] };
    let files = [
        (SCHEMA_FILE, format!("{:#}\n", json_schema().as_value())),
        ("server.yaml", yaml("The server's own settings.", "server", json!({"listen": "127.0.0.1:8080"}))?),
        (
            "scopes.yaml",
            yaml(
                "The scopes that clients can request.",
                "scopes",
                json!([{"name": "api:read", "description": "Read from the API"}]),
            )?,
        ),
        (
            "clients.yaml",
            yaml("Read the secret with `grantry secret show client demo`.", "clients", [client])?,
        ),
        (
            "users.yaml",
            yaml(
                "The admin signs in at /admin. Read the password with `grantry secret show user admin`.",
                "users",
                [user],
            )?,
        ),
    ];

    if let Some((name, _)) = files.iter().find(|(name, _)| folder.join(name).exists()) {
        return Err(CliError::Other(format!(
            "{} exists already; name another folder",
            folder.join(name).display()
        )));
    }
    for (name, text) in files {
        write_new(folder, name, &text).map_err(|cause| {
            CliError::Other(format!("cannot write {}: {cause}", folder.join(name).display()))
        })?;
    }

    let shown = quote(&folder.to_string_lossy());
    let flag = if folder == Path::new(DEFAULT_CONFIG) { String::new() } else { format!(" --config {shown}") };
    print_line(format_args!("Wrote a starter config to {shown}. Run it with:\n\n  grantry serve{flag}"))?;
    Ok(ExitCode::SUCCESS)
}

/// One config file: the line that points editors to the schema, a comment, and one section.
fn yaml(comment: &str, section: &str, contents: impl Serialize) -> Result<String, CliError> {
    let body = serde_yaml::to_string(&std::collections::BTreeMap::from([(section, contents)]))
        .map_err(|cause| CliError::Other(format!("cannot write YAML: {cause}")))?;
    Ok(format!("# yaml-language-server: $schema={SCHEMA_FILE}\n# {comment}\n{body}"))
}

fn write_new(folder: &Path, name: &str, text: &str) -> std::io::Result<()> {
    fs::create_dir_all(folder)?;
    File::create_new(folder.join(name))?.write_all(text.as_bytes())
}
