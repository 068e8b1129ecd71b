//! The thread that fetches from the remote, at an interval and on request. Nothing else in a running server waits for
//! the remote.

use std::{
    path::PathBuf,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        mpsc::{self, Receiver, RecvTimeoutError, SyncSender},
    },
    time::Duration,
};

use tokio::sync::Notify;

use super::{GitError, repository::LocalRepository, signers::Signers};
use crate::{
    model::{AppliedCommit, Timestamp},
    system::Clock,
};

/// The shortest pause between two fetches. All requests during a fetch and this pause lead to one more fetch.
const MIN_PAUSE: Duration = Duration::from_millis(500);

/// The commit that the followed ref pointed to at the last successful fetch.
#[derive(Clone)]
pub struct Tip {
    pub commit: String,
    /// Why its signature is not accepted.
    pub signature_error: Option<GitError>,
    /// What the database was known to have applied when the fetch began.
    pub applied: Option<AppliedCommit>,
}

/// The result of the fetches so far.
#[derive(Clone, Default)]
pub struct FetchState {
    /// How many fetches have ended.
    pub attempts: u64,
    pub tip: Option<Tip>,
    /// The time of the last successful fetch.
    pub fetched_at: Option<Timestamp>,
    /// Why the last fetch failed.
    pub error: Option<GitError>,
}

/// The handle of the fetching thread. The thread ends when this is dropped.
pub struct GitFetcher {
    shared: Arc<Shared>,
    requests: SyncSender<()>,
}

#[derive(Default)]
struct Shared {
    state: Mutex<FetchState>,
    applied: Mutex<Option<AppliedCommit>>,
    fetch_ended: Notify,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl GitFetcher {
    /// Starts the thread, which fetches at once.
    pub fn start(
        repository: Arc<LocalRepository>,
        signers_file: Option<PathBuf>,
        interval: Duration,
        applied: Option<AppliedCommit>,
    ) -> Self {
        let shared = Arc::new(Shared { applied: Mutex::new(applied), ..Shared::default() });
        let (requests, receiver) = mpsc::sync_channel(1);
        let thread = FetchThread { repository, shared: shared.clone(), signers_file, verified: None };
        std::thread::spawn(move || thread.run(&receiver, interval));
        Self { shared, requests }
    }

    pub fn state(&self) -> FetchState {
        lock(&self.shared.state).clone()
    }

    /// Asks for a fetch that begins after this call.
    pub fn request_fetch(&self) {
        // If the channel is full, such a fetch has already been requested.
        let _ = self.requests.try_send(());
    }

    /// Tells the thread what the database has applied, and fetches at once if that is news.
    pub fn set_applied(&self, applied: Option<AppliedCommit>) {
        let is_known = |applied: &AppliedCommit| {
            let Some(tip) = self.state().tip else { return false };
            tip.commit == applied.commit
                && tip.applied.is_some_and(|known| known.overrides == applied.overrides)
        };
        let is_news = applied.as_ref().is_none_or(|applied| !is_known(applied));
        *lock(&self.shared.applied) = applied;
        if is_news {
            self.request_fetch();
        }
    }

    /// Waits until a fetch has ended.
    pub async fn fetch_ended(&self) {
        self.shared.fetch_ended.notified().await;
    }
}

struct FetchThread {
    repository: Arc<LocalRepository>,
    shared: Arc<Shared>,
    signers_file: Option<PathBuf>,
    /// The last commit with a good signature, and the keys that it was checked against.
    verified: Option<(String, Signers)>,
}

impl FetchThread {
    fn run(mut self, requests: &Receiver<()>, interval: Duration) {
        loop {
            self.fetch();
            std::thread::sleep(MIN_PAUSE);
            if requests.recv_timeout(interval.saturating_sub(MIN_PAUSE))
                == Err(RecvTimeoutError::Disconnected)
            {
                return;
            }
        }
    }

    fn fetch(&mut self) {
        let applied = lock(&self.shared.applied).clone();
        let fetched = self.repository.fetch_tip();
        let tip = fetched.map(|commit| Tip {
            signature_error: self.verify(&commit).err(),
            commit,
            applied: applied.clone(),
        });
        // `grantry apply` may have applied a commit of another branch. If this fails, the status says that the
        // replica lacks the commit.
        if let Some(applied) = applied.filter(|applied| !self.repository.has_commit(&applied.commit)) {
            let _ = self.repository.fetch_commit(&applied.commit);
        }

        let mut state = lock(&self.shared.state);
        let has_moved =
            tip.as_ref().is_ok_and(|tip| state.tip.as_ref().is_none_or(|old| old.commit != tip.commit));
        state.attempts += 1;
        state.error = tip.as_ref().err().cloned();
        if let Ok(tip) = tip {
            state.tip = Some(tip);
            state.fetched_at = Some(Clock::system().now());
        }
        drop(state);
        self.shared.fetch_ended.notify_one();
        if has_moved {
            self.repository.pack_if_needed();
        }
    }

    fn verify(&mut self, commit: &str) -> Result<(), GitError> {
        let Some(file) = &self.signers_file else { return Ok(()) };
        if self.verified.as_ref().is_some_and(|(known, signers)| known == commit && signers.is_current()) {
            return Ok(());
        }
        self.verified = None;
        let signers = Signers::load(file, &self.repository)?;
        signers.verify(commit, &self.repository)?;
        self.verified = Some((commit.to_owned(), signers));
        Ok(())
    }
}
