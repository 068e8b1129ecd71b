//! The flags that several commands share, and the ways to load the config that they name.

use std::path::PathBuf;

use clap::Args;

use super::{
    git_source::{GitArguments, check_out_bookmark, keep_until_exit, nothing_fetched},
    output::{CliError, OutputFormat, print_stderr},
};
use crate::{
    config::{ConfigTree, LoadOptions, ServerFlags, ServerSettings},
    git::Bookmark,
};

/// The config's path if neither `--config` nor `GRANTRY_CONFIG` gives one.
pub const DEFAULT_CONFIG: &str = "config";

/// The flag of every command that reads the config.
#[derive(Args, Clone)]
pub struct ConfigArguments {
    /// The config folder or file. Repeat the flag to read several as one config [env: GRANTRY_CONFIG, a list
    /// separated by ":"]
    #[arg(long = "config", value_name = "PATH", default_values_os_t = default_roots())]
    pub roots: Vec<PathBuf>,
}

/// The paths in `GRANTRY_CONFIG`. The variable is a list, so that a command in a server's environment reads
/// the same files as the server.
fn default_roots() -> Vec<PathBuf> {
    let list = std::env::var_os("GRANTRY_CONFIG").unwrap_or_default();
    let roots: Vec<_> = std::env::split_paths(&list).filter(|path| !path.as_os_str().is_empty()).collect();
    if roots.is_empty() { vec![DEFAULT_CONFIG.into()] } else { roots }
}

/// The flags of every command that opens the database.
#[derive(Args, Clone)]
pub struct StorageArguments {
    #[command(flatten)]
    pub config: ConfigArguments,
    /// The folder for the SQLite database and the generated master key [default: data]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// The database, as a postgres:// or sqlite:// URL [default: SQLite in the data folder]
    #[arg(long, value_name = "URL")]
    database: Option<String>,
    #[command(flatten)]
    pub git: GitArguments,
}

/// The flag of a command that can print text or JSON.
#[derive(Args, Clone)]
pub struct FormatArguments {
    /// How to print the result
    #[arg(long, value_enum, default_value_t = OutputFormat::Text)]
    pub format: OutputFormat,
}

impl StorageArguments {
    /// The flags as they were given. With `--git`, the paths are still relative to the repository.
    pub fn load_options_as_given(&self) -> LoadOptions {
        let Self { config, data_dir, database, .. } = self.clone();
        LoadOptions {
            roots: config.roots,
            flags: ServerFlags { data_dir, database, ..ServerFlags::default() },
        }
    }

    /// Where to read the files. With `--git`, it checks out a commit that a server has noted, and uses no network.
    pub fn load_options_at(&self, bookmark: Bookmark) -> Result<LoadOptions, CliError> {
        let mut options = self.load_options_as_given();
        if let Some(mut checkout) = self.git.open(&mut options)? {
            if !check_out_bookmark(&mut checkout, bookmark)? {
                return Err(CliError::Other(nothing_fetched(&checkout)));
            }
            keep_until_exit(checkout);
        }
        Ok(options)
    }

    /// Loads only `server`, for a command that just needs the database. Errors elsewhere in the config are
    /// ignored, and the config may be missing altogether.
    pub fn load_server_settings(self) -> Result<ServerSettings, CliError> {
        self.load_settings_or_salvage(|_, _| None)
    }

    /// Like [`settings`](Self::settings), but also tolerates errors in `server` as long as the keys that
    /// locate the database can be read. An emergency command must work with a broken config.
    pub fn load_settings_leniently(self) -> Result<ServerSettings, CliError> {
        self.load_settings_or_salvage(|tree, flags| {
            let settings = tree.storage_settings(flags)?;
            let which = match settings.database {
                Some(_) => "that `database` names".into(),
                None => format!("in {}", settings.data_dir.display()),
            };
            print_stderr(format_args!("warning: `server` has errors; continuing with the database {which}"));
            Some(settings)
        })
    }

    /// Loads `server`. If that section has errors, `salvage` may supply settings to continue with.
    fn load_settings_or_salvage(
        self,
        salvage: fn(&ConfigTree, &ServerFlags) -> Option<ServerSettings>,
    ) -> Result<ServerSettings, CliError> {
        let mut options = self.load_options_as_given();
        if let Some(mut checkout) = self.git.open(&mut options)? {
            if !check_out_bookmark(&mut checkout, Bookmark::Served)? {
                print_stderr(
                    "warning: no commit has been fetched; only the flags and variables locate the database",
                );
                return Ok(ServerSettings::without_files(&options.flags).map_err(|diagnostic| *diagnostic)?);
            }
            keep_until_exit(checkout);
        }
        // Only the default path may be missing. The flags and the defaults then locate the database.
        if options.roots == [PathBuf::from(DEFAULT_CONFIG)] && !options.roots[0].exists() {
            return Ok(ServerSettings::without_files(&options.flags).map_err(|diagnostic| *diagnostic)?);
        }
        let tree = ConfigTree::load(&options);
        let settings = tree.server.clone().or_else(|| salvage(&tree, &options.flags));
        settings.ok_or(CliError::Config(tree.diagnostics))
    }
}

/// Loads the config, and fails if it has any error.
pub fn load_valid(options: &LoadOptions) -> Result<(ConfigTree, ServerSettings), CliError> {
    let tree = ConfigTree::load(options);
    match tree.server.clone() {
        Some(settings) if !tree.diagnostics.has_errors() => Ok((tree, settings)),
        _ => Err(CliError::Config(tree.diagnostics)),
    }
}

/// Returns a loaded config with its `server` settings, or its errors if any is the platform's. A plan holds back the
/// teams that have the other errors.
pub fn require_valid_platform(tree: ConfigTree) -> Result<(ConfigTree, ServerSettings), CliError> {
    match tree.settings_if_platform_is_valid().cloned() {
        Some(settings) => Ok((tree, settings)),
        None => Err(CliError::Config(tree.diagnostics)),
    }
}
