//! Fuzz targets for whole documents: config files, imports and the messages of plugins.

use std::{fs, io::Cursor, sync::LazyLock};

use serde_json::json;
use tempfile::TempDir;
use tokio::runtime::Runtime;

use crate::{
    admin::{
        AdminError,
        transfer::{self, ImportOptions, ReadableSecrets},
    },
    config::{ConfigTree, LoadOptions, ServerFlags},
    plugin::{
        SecretMask, parse_reply,
        protocol::{
            message::PluginDescription,
            service::ServiceRequest,
            verdict::{ClaimsVerdict, GrantVerdict},
        },
    },
    reconcile::LiveEngine,
    scenario::Sandbox,
    telemetry::Actor,
};

fn load(name: &str, bytes: &[u8]) -> ConfigTree {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join(name), bytes).unwrap();
    ConfigTree::load(&LoadOptions { roots: vec![folder.path().into()], flags: ServerFlags::default() })
}

/// Loading a config file gives settings or an error, and every diagnostic can be printed.
pub fn config(name: &str, bytes: &[u8]) {
    let ConfigTree { server, diagnostics, .. } = load(name, bytes);
    assert!(server.is_some() || diagnostics.has_errors());
    let _ = (diagnostics.to_string(), json!(diagnostics));
}

/// A closed sandbox with one user. Each import runs on a copy of its database.
static TEMPLATE: LazyLock<(Runtime, Sandbox)> = LazyLock::new(|| {
    let runtime = Runtime::new().unwrap();
    let mut tree = load("main.yaml", b"users: [{username: alice, password: x}]");
    let settings = tree.server.clone().unwrap();
    let sandbox = runtime.block_on(Sandbox::build(&mut tree, settings, "secret")).unwrap();
    runtime.block_on(sandbox.close_database());
    (runtime, sandbox)
});

/// An import is either refused because of its content, or leaves a database that can be exported.
pub fn import(bytes: &[u8]) {
    let (runtime, template) = &*TEMPLATE;
    runtime.block_on(async {
        let sandbox = template.copy().await.unwrap();
        let actor = Actor::default();
        let services = &sandbox.engine.services;
        let setup = &sandbox.engine.setup;
        let live = LiveEngine::from_store(services.clone(), setup.clone(), String::new()).await.unwrap();
        let options = ImportOptions { provider: Some("local".into()), trust_keys: true, dry_run: false };
        match transfer::import(&live, &actor, Cursor::new(bytes.to_vec()), options).await {
            Ok(_) => transfer::export(
                services,
                &setup.issuer,
                &actor,
                ReadableSecrets::AllSecrets,
                &mut Vec::new(),
            )
            .await
            .unwrap(),
            Err(error) => {
                assert!(!matches!(error, AdminError::Backend(_) | AdminError::Io(_)), "{error}")
            }
        }
        sandbox.close_database().await;
    });
}

/// Parses the input as each kind of reply, and as a call of the host service that its first line names. No error may
/// quote a secret.
pub fn plugin(bytes: &[u8]) {
    let mask = SecretMask::new(["hunter2"].into_iter());
    let _ = parse_reply::<GrantVerdict>(bytes, &mask).map(GrantVerdict::checked);
    let _ = parse_reply::<ClaimsVerdict>(bytes, &mask).map(ClaimsVerdict::checked);
    if let Err(error) = parse_reply::<PluginDescription>(bytes, &mask) {
        assert!(!error.to_string().contains("hunter2"), "{error}");
    }
    if let Some((method, params)) = String::from_utf8_lossy(bytes).split_once('\n') {
        let _ = ServiceRequest::parse(method, params.as_bytes());
    }
}
