//! Runs a config's `tests`. Each passes every check that a real request does.

mod blame;
mod client;
mod compare;
mod sender;
mod user;

use serde::Serialize;
use serde_json::Value;

use super::Sandbox;
use crate::{
    config::{ConfigTree, FileLine, Located, ServerSettings},
    reconcile::ReconcileError,
};
use client::SimulatedClient;
use sender::TestCredentials;

#[derive(Serialize)]
pub struct TestResult {
    pub name: String,
    #[serde(flatten)]
    pub at: FileLine,
    pub passed: bool,
    pub failures: Vec<Mismatch>,
}

#[derive(Serialize)]
pub struct Mismatch {
    /// As under `expect`, dotted for a claim.
    pub key: String,
    /// Null for what is absent.
    pub expected: Value,
    pub actual: Value,
    /// What the log would say of a refusal.
    pub reason: Option<String>,
    pub decided_by: Option<FileLine>,
}

/// `report` hears of each as it ends, so that a plugin's crash shows where it was.
pub async fn run(
    tree: &mut ConfigTree,
    settings: ServerSettings,
    report: &mut dyn FnMut(TestResult),
) -> Result<(), ReconcileError> {
    tree.require_plugin_test_secrets();
    if tree.diagnostics.has_errors() {
        return Err(ReconcileError::Config(tree.diagnostics.clone()));
    }
    let secrets = TestCredentials::generate()?;
    tree.use_throwaway_keys(&secrets.jwks());
    let original = Sandbox::build(tree, settings, &secrets.secret).await?;
    original.close().await;
    for Located { value: test, location: place } in &tree.tests {
        let Some(request) = test.request() else { continue };
        let sandbox = original.copy().await?;
        let outcome = SimulatedClient::new(&sandbox.engine, request, &secrets).run().await;
        sandbox.close().await;
        let failures = compare::compare(&test.expect, &outcome, &blame::Blame { tree, request });
        report(TestResult {
            name: test.name.clone(),
            at: place.line_of(""),
            passed: failures.is_empty(),
            failures,
        });
    }
    Ok(())
}
