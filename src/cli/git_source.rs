//! The `--git` flags, and the checkout that a command then reads its config from.

use std::{
    path::{Component, Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use clap::Args;
use tokio::{
    signal::unix::{SignalKind, signal},
    task::JoinHandle,
};

use super::output::CliError;
use crate::{
    config::{LoadOptions, ServerSettings},
    git::{Bookmark, Checkout, GitError, LocalRepository, Remote, RemoteRef, RemoteUrl, Signers},
};

/// The checkouts that commands are reading. They keep their folders locked until the process ends.
static CHECKOUTS_IN_USE: Mutex<Vec<Checkout>> = Mutex::new(Vec::new());

/// The flags that make a Git repository the source of the config.
#[derive(Args, Clone)]
pub struct GitArguments {
    /// Read the config from this Git repository; --config then names paths inside it. Only `serve` and `apply` fetch
    #[arg(id = "git", long = "git", value_name = "URL", env = "GRANTRY_GIT_URL", hide_env_values = true)]
    url: Option<String>,
    /// The branch or tag to follow [default: the remote's HEAD]
    #[arg(long, value_name = "REF", env = "GRANTRY_GIT_REF", requires = "git")]
    git_ref: Option<String>,
    /// Apply only commits that are signed by a key in this file: SSH allowed signers, or armored OpenPGP keys
    #[arg(long, value_name = "FILE", env = "GRANTRY_GIT_SIGNERS", requires = "git")]
    pub git_signers: Option<PathBuf>,
    /// How long a fetch may take
    #[arg(long, value_name = "TIME", env = "GRANTRY_GIT_TIMEOUT", default_value = "2m", value_parser = parse_time)]
    git_timeout: Duration,
}

pub fn parse_time(text: &str) -> Result<Duration, String> {
    let time = humantime::parse_duration(text).ok().filter(|time| *time >= Duration::from_secs(1));
    time.ok_or_else(|| "write a time of at least one second, such as 30s or 5m".into())
}

impl From<GitError> for CliError {
    fn from(error: GitError) -> Self {
        Self::Other(error.0)
    }
}

impl GitArguments {
    /// With `--git`, opens the repository in the data folder, and turns the paths in `options` into paths in an empty
    /// checkout. It uses no network.
    pub fn open(&self, options: &mut LoadOptions) -> Result<Option<Checkout>, CliError> {
        let Some(url) = &self.url else { return Ok(None) };
        let remote = Remote {
            url: RemoteUrl::parse(url)?,
            reference: RemoteRef::parse(self.git_ref.as_deref().unwrap_or("HEAD"))?,
            timeout: self.git_timeout,
        };
        let paths =
            options.roots.iter().map(|root| path_in_repository(root)).collect::<Result<Vec<_>, _>>()?;
        let data_dir =
            ServerSettings::without_files(&options.flags).map_err(|diagnostic| *diagnostic)?.data_dir;
        let checkout = Checkout::new(Arc::new(LocalRepository::open(&data_dir, remote)?))?;
        options.roots = paths.iter().map(|path| checkout.folder().iter().chain(path).collect()).collect();
        Ok(Some(checkout))
    }

    /// Fetches the followed ref, checks its signature, and checks it out.
    pub fn check_out_tip(&self, checkout: &mut Checkout) -> Result<(), CliError> {
        let repository = checkout.repository().clone();
        let signers = self.git_signers.as_ref().map(|file| Signers::load(file, &repository)).transpose()?;
        // The task stays, because a signal that has had a listener no longer ends the process by itself.
        exit_on_signal(repository.clone())?;
        let tip = repository.fetch_tip()?;
        if let Some(signers) = signers {
            signers.verify(&tip, &repository)?;
        }
        Ok(checkout.switch_to(&tip)?)
    }
}

/// Checks out a commit that a server has noted in the data folder. Returns `false` if there is none.
pub fn check_out_bookmark(checkout: &mut Checkout, bookmark: Bookmark) -> Result<bool, CliError> {
    let Some(commit) = checkout.repository().bookmark(bookmark) else { return Ok(false) };
    checkout.switch_to(&commit)?;
    Ok(true)
}

pub fn nothing_fetched(checkout: &Checkout) -> String {
    let folder = checkout.repository().folder().display();
    format!("{folder} has no commit yet; run `grantry serve` or `grantry apply` with this data folder first")
}

/// Keeps other processes away from the checkout until this one ends.
pub fn keep_until_exit(checkout: Checkout) {
    CHECKOUTS_IN_USE.lock().unwrap_or_else(PoisonError::into_inner).push(checkout);
}

/// Ends a running fetch, and then this process, on SIGTERM or SIGINT. Git has its own process group, so the terminal's
/// signal does not reach it.
pub fn exit_on_signal(repository: Arc<LocalRepository>) -> Result<JoinHandle<()>, CliError> {
    let listen_for =
        |kind| signal(kind).map_err(|cause| CliError::Other(format!("cannot listen for signals: {cause}")));
    let mut terminate = listen_for(SignalKind::terminate())?;
    let mut interrupt = listen_for(SignalKind::interrupt())?;
    Ok(tokio::spawn(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        repository.stop_fetching();
        std::process::exit(1);
    }))
}

fn path_in_repository(path: &Path) -> Result<PathBuf, CliError> {
    let parts = path.components().filter(|part| *part != Component::CurDir);
    if !parts.clone().all(|part| matches!(part, Component::Normal(_))) {
        return Err(CliError::Other(format!(
            "--config {}: with --git, give a path inside the repository, without a leading \"/\" and without \"..\"",
            path.display()
        )));
    }
    Ok(parts.collect())
}
