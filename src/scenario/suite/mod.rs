//! Runs a config's `tests`. A test's request goes through every check that a real request does.
//!
//! `client` and `user` simulate the two parties, and `sender` authenticates the client's requests. `compare`
//! checks the outcome against the test's `expect`, and `blame` finds the config line behind each mismatch.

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

/// The outcome of one test.
#[derive(Serialize)]
pub struct TestResult {
    pub name: String,
    /// Where the test is declared.
    #[serde(flatten)]
    pub at: FileLine,
    pub passed: bool,
    pub failures: Vec<Mismatch>,
}

/// One expectation of a test that was not met.
#[derive(Serialize)]
pub struct Mismatch {
    /// The key under `expect`, such as `scope` or `claims.email`.
    pub key: String,
    /// The expected value. Null means absent, here and in `actual`.
    pub expected: Value,
    pub actual: Value,
    /// If the request was refused, the reason that the server would log.
    pub reason: Option<String>,
    /// The config line that most likely caused the actual value.
    pub decided_by: Option<FileLine>,
}

/// Runs each test on its own copy of a sandbox. `report` gets each result as soon as the test ends, so that
/// if a plugin crashes the process, the output shows how far the run got.
pub async fn run(
    tree: &mut ConfigTree,
    settings: ServerSettings,
    report: &mut dyn FnMut(TestResult),
) -> Result<(), ReconcileError> {
    tree.require_plugin_test_secrets();
    if tree.diagnostics.has_errors() {
        return Err(ReconcileError::Config(tree.diagnostics.clone()));
    }
    let credentials = TestCredentials::generate()?;
    tree.use_throwaway_client_keys(&credentials.jwks());
    let original = Sandbox::build(tree, settings, &credentials.secret).await?;
    original.close_database().await;

    for Located { value: test, location } in tree.tests.iter().map(AsRef::as_ref) {
        // A test without a request is a config error, which has ended the run above.
        let Some(request) = test.request() else { continue };
        let sandbox = original.copy().await?;
        let outcome = SimulatedClient::new(&sandbox.engine, request, &credentials).run().await;
        sandbox.close_database().await;
        let failures = compare::compare(&test.expect, &outcome, &blame::Blame { tree, request });
        report(TestResult {
            name: test.name.clone(),
            at: location.first_line(),
            passed: failures.is_empty(),
            failures,
        });
    }
    Ok(())
}
