//! The status report: the served revision, its history, and the state of each replica and plugin.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::{
    AdminResult,
    inventory::{self, ExpiringSecret},
};
use crate::{
    model::{ConfigState, GitStatus, HeldBackTeam, Replica, Timestamp, WordSet},
    plugin::PluginHealth,
    reconcile::LiveEngine,
    store::AppliedRevision,
};

const REVISIONS_SHOWN: u64 = 50;
const REPLICAS_SHOWN: usize = 200;
const SECRETS_SHOWN: usize = 200;

/// The state of the deployment. Times are Unix seconds.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Status")]
pub struct StatusOverview {
    revision: Option<String>,
    /// The state of the config files on the replica that answers.
    config: ConfigState,
    /// The first errors in the config files of the replica that answers.
    errors: Vec<Value>,
    /// The teams that the replica that answers holds back, because their folders have errors.
    held_back: Vec<HeldBackTeam>,
    /// How the replica that answers is following its Git repository. Null unless it runs with `--git`.
    git: Option<GitStatus>,
    /// The keys of `server` whose new values wait for a restart of the replica that answers.
    restart: Vec<String>,
    /// The applied revisions, newest first. A change to `server` or `plugins` alone appears as another entry
    /// for the same revision.
    history: Vec<PastRevision>,
    /// The replicas that were seen in the last day.
    replicas: Vec<ReplicaState>,
    /// The plugins of the replica that answers.
    plugins: Vec<PluginState>,
    /// The secrets that expire soon, soonest first.
    expiring_secrets: Vec<ExpiringSecret>,
}

#[derive(Serialize, JsonSchema)]
struct PastRevision {
    revision: String,
    applied_at: Timestamp,
    /// The name of the replica that applied the revision, or `grantry apply`.
    applied_by: String,
    commit: Option<String>,
    /// The `total` number of changes and the first hundred `changes`, in the format of `grantry plan`.
    plan: Value,
}

#[derive(Serialize, JsonSchema)]
struct ReplicaState {
    #[serde(flatten)]
    report: Replica,
    live: bool,
    /// Whether this is the replica that answered the request.
    answering: bool,
    config: ConfigState,
}

#[derive(Serialize, JsonSchema)]
struct PluginState {
    name: String,
    version: String,
    grant_types: WordSet,
    token_formats: WordSet,
    hooks: WordSet,
    #[serde(flatten)]
    health: PluginHealth,
}

pub async fn overview(live: &LiveEngine) -> AdminResult<StatusOverview> {
    live.catch_up().await?;
    let engine = live.engine();
    let status = live.status();
    let own_report = live.heartbeat.report();
    let store = &engine.services.store;
    let now = engine.services.clock.now();

    let others = store.replicas(now).await?.into_iter().filter(|other| other.id != own_report.id);
    let reports =
        [Replica { serves: status.revision.clone(), ..own_report.clone() }].into_iter().chain(others);
    let replicas = reports.take(REPLICAS_SHOWN).map(|report| ReplicaState {
        live: report.is_live(now) || report.id == own_report.id,
        answering: report.id == own_report.id,
        config: report.config_state(status.revision.as_deref()),
        report,
    });
    let plugins = engine.setup.plugins.iter().map(|plugin| PluginState {
        name: plugin.name.clone(),
        version: plugin.description.version.clone(),
        grant_types: plugin.grant_types.clone(),
        token_formats: plugin.token_formats.clone(),
        hooks: plugin.hooks.iter().map(ToString::to_string).collect(),
        health: plugin.health(),
    });
    let replicas = replicas.collect();
    let plugins = plugins.collect();
    let mut expiring_secrets = inventory::expiring_secrets(&engine).await?;
    expiring_secrets.truncate(SECRETS_SHOWN);
    let history = store.history_with_settings(REVISIONS_SHOWN).await?;
    Ok(StatusOverview {
        history: history.into_iter().map(PastRevision::from).collect(),
        revision: status.revision,
        config: status.config,
        errors: own_report.errors,
        held_back: own_report.held_back,
        git: own_report.git,
        restart: status.restart,
        replicas,
        plugins,
        expiring_secrets,
    })
}

impl From<AppliedRevision> for PastRevision {
    fn from(AppliedRevision { hash, at, provenance, .. }: AppliedRevision) -> Self {
        let applied_by = provenance.replica.unwrap_or_else(|| "grantry apply".into());
        Self {
            revision: hash,
            applied_at: at,
            applied_by,
            commit: provenance.commit,
            plan: provenance.summary,
        }
    }
}
