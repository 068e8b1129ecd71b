//! The flags that several commands share.

use std::path::PathBuf;

use clap::Args;

use super::output::{CliError, OutputFormat, print_stderr};
use crate::config::{ConfigTree, LoadOptions, ServerFlags, ServerSettings};

pub const DEFAULT_CONFIG: &str = "config";

#[derive(Args, Clone)]
pub struct ConfigArguments {
    /// A folder or one file. Repeat it to read several as one tree [env: GRANTRY_CONFIG, a list separated by ":"]
    #[arg(long = "config", value_name = "PATH", default_values_os_t = default_roots())]
    pub roots: Vec<PathBuf>,
}

/// The paths in `GRANTRY_CONFIG`. It holds a list, so that a command in a server's environment reads all that the
/// server reads.
fn default_roots() -> Vec<PathBuf> {
    let list = std::env::var_os("GRANTRY_CONFIG").unwrap_or_default();
    let roots: Vec<_> = std::env::split_paths(&list).filter(|path| !path.as_os_str().is_empty()).collect();
    if roots.is_empty() { vec![DEFAULT_CONFIG.into()] } else { roots }
}

#[derive(Args, Clone)]
pub struct StorageArguments {
    #[command(flatten)]
    pub config: ConfigArguments,
    /// Holds the SQLite database and the generated master key [default: data]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// A postgres:// or sqlite:// URL [default: SQLite in the data folder]
    #[arg(long, value_name = "URL")]
    database: Option<String>,
}

#[derive(Args, Clone)]
pub struct FormatArguments {
    /// How to print the result
    #[arg(long, value_enum, default_value_t = OutputFormat::Text)]
    pub format: OutputFormat,
}

impl StorageArguments {
    pub fn into_load_request(self) -> LoadOptions {
        LoadOptions {
            roots: self.config.roots,
            flags: ServerFlags { data_dir: self.data_dir, database: self.database, ..ServerFlags::default() },
        }
    }

    /// For a command that only needs the database: errors outside `server` do not stop it, nor does having
    /// no config at all.
    pub fn settings(self) -> Result<ServerSettings, CliError> {
        self.settings_or(|_, _| None)
    }

    /// For an emergency: it is enough that the way to the database can be read.
    pub fn emergency_settings(self) -> Result<ServerSettings, CliError> {
        self.settings_or(|tree, flags| {
            let settings = tree.storage_settings(flags)?;
            let which = match settings.database {
                Some(_) => "that `database` names".into(),
                None => format!("in {}", settings.data_dir.display()),
            };
            print_stderr(format_args!("warning: `server` is broken; going on with the database {which}"));
            Some(settings)
        })
    }

    fn settings_or(
        self,
        salvage: fn(&ConfigTree, &ServerFlags) -> Option<ServerSettings>,
    ) -> Result<ServerSettings, CliError> {
        let request = self.into_load_request();
        if request.roots == [PathBuf::from(DEFAULT_CONFIG)] && !request.roots[0].exists() {
            return Ok(ServerSettings::without_files(&request.flags).map_err(|diagnostic| *diagnostic)?);
        }
        let tree = ConfigTree::load(&request);
        let settings = tree.server.clone().or_else(|| salvage(&tree, &request.flags));
        settings.ok_or(CliError::Config(tree.diagnostics))
    }
}

/// A tree without errors.
pub fn load_valid(request: &LoadOptions) -> Result<(ConfigTree, ServerSettings), CliError> {
    require_valid(ConfigTree::load(request))
}

pub fn require_valid(tree: ConfigTree) -> Result<(ConfigTree, ServerSettings), CliError> {
    match tree.server.clone() {
        Some(settings) if !tree.diagnostics.has_errors() => Ok((tree, settings)),
        _ => Err(CliError::Config(tree.diagnostics)),
    }
}
