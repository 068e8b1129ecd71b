//! One reload: read the files, apply them, swap. On any failure the last good revision keeps serving.

use std::sync::Arc;

use super::{Candidate, Live, ReconcileError, Removals, live::FileStatus};
use crate::{
    config::{Diagnostic, Diagnostics, Inputs, Request, ServerSettings, Tree},
    model::Issuer,
    oauth::{Services, Setup},
    plugin::Plugins,
    policy::Severity,
    store::Generation,
    telemetry::LogControl,
};

/// A file system's clock is coarse: a second write within this many seconds may leave the same stamp.
const STAMP_PRECISION: i64 = 2;

pub struct Reloader {
    pub live: Arc<Live>,
    request: Request,
    log: LogControl,
    at_start: ServerSettings,
    pub(super) inputs: Inputs,
    /// The revision that this process's files held when they were last good.
    own_revision: Option<String>,
    retry: Retry,
    reported: Diagnostics,
}

/// What calls for another load, besides a change to the files.
#[derive(Clone, Copy)]
enum Retry {
    Never,
    Soon,
    /// The database refused the files, as with too many removals.
    OnceDatabaseLeaves(Generation),
    OnceStampsAreOld,
}

impl Reloader {
    /// With broken files it serves the stored revision, if there is one.
    pub async fn start(
        request: Request,
        mut tree: Tree,
        settings: ServerSettings,
        issuer: Issuer,
        services: Services,
        log: LogControl,
    ) -> Result<Self, ReconcileError> {
        let candidate =
            Candidate::prepare(&mut tree, settings.clone(), issuer, &services.vault, &Plugins::default())
                .await?;
        let live = Arc::new(Live::of_stored(services.clone(), candidate.setup.clone()).await?);
        let mut reloader = Self {
            live,
            request,
            log,
            at_start: settings,
            inputs: tree.inputs,
            own_revision: None,
            retry: Retry::Never,
            reported: Diagnostics::default(),
        };
        let outcome = reloader.adopt(&candidate, &tree.diagnostics).await;
        if outcome.is_err() {
            // Nor can it serve in a default format that nothing mints.
            let engine = reloader.live.engine();
            if engine.registry.revision.is_none() || !engine.knows_format(&engine.settings().tokens.format) {
                return outcome.map(|()| reloader);
            }
            candidate.provide_keys(&services).await?;
            reloader.live.catch_up().await?;
        }
        reloader.conclude(outcome, tree.diagnostics);
        Ok(reloader)
    }

    pub(super) fn wants_retry(&self) -> bool {
        let engine = self.live.engine();
        match self.retry {
            Retry::Never => false,
            Retry::Soon => true,
            Retry::OnceDatabaseLeaves(generation) => engine.registry.generation != generation,
            Retry::OnceStampsAreOld => !self.stamps_are_fresh(),
        }
    }

    fn stamps_are_fresh(&self) -> bool {
        let now = self.live.engine().services.clock.now();
        self.inputs.last_change().is_some_and(|changed| (now.0 - changed).abs() <= STAMP_PRECISION)
    }

    pub(super) async fn reload(&mut self) {
        let request = self.request.clone();
        let Ok(mut tree) = tokio::task::spawn_blocking(move || Tree::load(&request)).await else { return };
        let candidate = self.prepare(&mut tree).await;
        self.inputs = tree.inputs;
        // What was read may be half of one version and half of the next.
        if self.inputs.rescan() != self.inputs {
            self.retry = Retry::Soon;
            return;
        }
        let outcome = match candidate {
            Ok(candidate) => self.adopt(&candidate, &tree.diagnostics).await,
            Err(error) => Err(error),
        };
        self.conclude(outcome, tree.diagnostics);
    }

    async fn prepare(&self, tree: &mut Tree) -> Result<Candidate, ReconcileError> {
        let Some(settings) = tree.server.clone().filter(|_| !tree.diagnostics.has_errors()) else {
            return Err(ReconcileError::Config(tree.diagnostics.clone()));
        };
        let engine = self.live.engine();
        let Setup { issuer, plugins, .. } = &engine.setup;
        Candidate::prepare(tree, settings, issuer.clone(), &engine.services.vault, plugins).await
    }

    async fn adopt(
        &mut self,
        candidate: &Candidate,
        diagnostics: &Diagnostics,
    ) -> Result<(), ReconcileError> {
        let revision = &candidate.desired.revision;
        // Files that this process cannot apply are a change all the same, and going back from them is another.
        self.own_revision.take_if(|own| *own != revision.hash);
        if diagnostics.has_errors() {
            return Err(ReconcileError::Config(diagnostics.clone()));
        }
        let swap = self.live.begin_swap().await;
        swap.finish(None).await?;
        let engine = self.live.engine();
        // What another process applied stays until this process's own files change.
        if self.own_revision.as_ref() != Some(&revision.hash)
            || engine.registry.revision.as_ref() == Some(revision)
        {
            let plan = candidate.apply(&engine.services, Removals::Limited).await?;
            if plan.changes_anything() {
                tracing::info!(revision = revision.hash, changes = plan.changes.len(), "config applied");
            }
        } else {
            candidate.provide_keys(&engine.services).await?;
        }
        swap.finish(Some(candidate.setup.clone())).await?;
        self.own_revision = Some(revision.hash.clone());
        self.log.set_level(candidate.setup.settings.log.level);
        let restart = self.at_start.awaiting_restart(&candidate.setup.settings);
        if !restart.is_empty() && restart != self.live.status().restart {
            tracing::warn!(keys = restart.join(", "), "changed settings await a restart");
        }
        self.live.set_files(FileStatus { revision: self.own_revision.clone(), restart });
        Ok(())
    }

    fn conclude(&mut self, outcome: Result<(), ReconcileError>, of_files: Diagnostics) {
        let fresh = self.stamps_are_fresh();
        let (diagnostics, retry) = match outcome {
            Err(ReconcileError::Backend(cause)) => {
                let diagnostic =
                    Diagnostic::general(cause.to_string(), "the reload is tried again until it works");
                ([diagnostic].into_iter().collect(), Retry::Soon)
            }
            Err(ReconcileError::Config(refusal)) if !of_files.has_errors() => {
                (refusal, Retry::OnceDatabaseLeaves(self.live.engine().registry.generation))
            }
            _ => (of_files, if fresh { Retry::OnceStampsAreOld } else { Retry::Never }),
        };
        self.retry = retry;
        let diagnostics = diagnostics.sorted();
        if diagnostics != self.reported {
            report(&diagnostics, &self.reported);
        }
        if diagnostics.has_errors() {
            self.live.set_files(FileStatus { revision: None, restart: self.live.status().restart });
        }
        self.reported = diagnostics;
    }
}

fn report(now: &Diagnostics, before: &Diagnostics) {
    for diagnostic in now.iter() {
        let (problem, remedy) = (diagnostic.headline(), diagnostic.remedy.as_str());
        match diagnostic.severity {
            Severity::Error => tracing::error!(remedy, source = diagnostic.source, "{problem}"),
            Severity::Warning => tracing::warn!(remedy, "{problem}"),
        }
    }
    if now.has_errors() {
        tracing::error!("the config is not applied; the last good revision is served");
    } else if before.has_errors() {
        tracing::info!("the config is good again");
    }
}
