//! What is served, how it came to be, and how each replica stands to it.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::{
    Result,
    inventory::{self, ExpiringSecret},
};
use crate::{
    model::{ConfigState, Replica, Timestamp, WordSet},
    plugin::PluginHealth,
    reconcile::LiveEngine,
    store::AppliedRevision,
};

const REVISIONS_SHOWN: u64 = 50;
const REPLICAS_SHOWN: usize = 200;
const SECRETS_SHOWN: usize = 200;

/// Times are Unix seconds.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Status")]
pub struct StatusOverview {
    revision: Option<String>,
    /// These three are of the replica that answers.
    config: ConfigState,
    errors: Vec<Value>,
    restart: Vec<String>,
    /// The latest first. A change to `server` or `plugins` alone is an entry under the revision that stayed.
    history: Vec<PastRevision>,
    /// Those of the last day.
    replicas: Vec<ReplicaState>,
    /// Of the replica that answers.
    plugins: Vec<PluginState>,
    /// The soonest first.
    expiring_secrets: Vec<ExpiringSecret>,
}

#[derive(Serialize, JsonSchema)]
struct PastRevision {
    revision: String,
    applied_at: Timestamp,
    /// A replica's name, or `grantry apply`.
    applied_by: String,
    commit: Option<String>,
    /// The `total` of its changes, and the first hundred `changes`, as `grantry plan` gives them.
    plan: Value,
}

#[derive(Serialize, JsonSchema)]
struct ReplicaState {
    #[serde(flatten)]
    report: Replica,
    live: bool,
    /// It is the one that answers.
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

pub async fn overview(live: &LiveEngine) -> Result<StatusOverview> {
    live.catch_up().await?;
    let (engine, status, own) = (live.engine(), live.status(), live.heartbeat.report());
    let (store, now) = (&engine.services.store, engine.services.clock.now());
    let others = store.replicas(now).await?.into_iter().filter(|other| other.id != own.id);
    let reports = [Replica { serves: status.revision.clone(), ..own.clone() }].into_iter().chain(others);
    let replicas = reports.take(REPLICAS_SHOWN).map(|report| ReplicaState {
        live: report.is_live(now) || report.id == own.id,
        answering: report.id == own.id,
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
    let (replicas, plugins) = (replicas.collect(), plugins.collect());
    let mut expiring_secrets = inventory::expiring_secrets(&engine).await?;
    expiring_secrets.truncate(SECRETS_SHOWN);
    Ok(StatusOverview {
        history: store
            .history_with_settings(REVISIONS_SHOWN)
            .await?
            .into_iter()
            .map(PastRevision::from)
            .collect(),
        revision: status.revision,
        config: status.config,
        errors: own.errors,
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
