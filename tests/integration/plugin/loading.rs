//! Plugins that cannot be loaded, or that a process lacks.

use std::fs;

use crate::harness::*;

const CLIENT: &str =
    "clients: [{client_id: app, secret: app-secret, grant_types: [scripted, client_credentials]}]\n";

/// An environment with the client `app` and the scripted plugin as a library.
fn new_env() -> TestEnv {
    let env = TestEnv::new(&format!("{CLIENT}{SCRIPTED_PLUGIN_CONFIG}"));
    build_scripted_plugin(&env, &[]);
    env
}

/// Returns the build number of the scripted plugin that answers requests.
fn build_in_use(server: &Server) -> Value {
    server.post_as("app", "/token", &[("grant_type", "scripted")]).ok()["build"].clone()
}

#[test]
fn a_plugin_that_cannot_be_loaded_fails_the_reload_and_the_full_check() {
    let env = new_env();
    let server = env.serve();
    let valid_library = fs::read(env.path("lib/scripted.so")).unwrap();
    let configured =
        |more: &str| env.write("config/main.yaml", format!("{CLIENT}{SCRIPTED_PLUGIN_CONFIG}    {more}\n"));
    let cases: [(&dyn Fn(), &str); 7] = [
        (&|| env.remove("lib/scripted.so"), "is not found"),
        (&|| env.write("lib/scripted.so", "text"), "not a complete shared library"),
        (
            &|| env.write("lib/scripted.so", &valid_library[..valid_library.len() / 3]),
            "not a complete shared library",
        ),
        (&|| build_scripted_plugin(&env, &["NEXT_VERSION"]), "exports grantry_plugin_v2"),
        (&|| build_scripted_plugin(&env, &["MISDESCRIBED"]), "does not offer"),
        (&|| configured(&format!("sha256: '{}'", "0".repeat(64))), "does not match the pinned"),
        (&|| configured("secrets: {refuse: hunter2}"), "`configure` failed"),
    ];

    for (cause, reason) in cases {
        cause();
        server.await_config("error");
        assert_eq!(build_in_use(&server), 1);

        env.run("check").success();
        let report = env.run("check --full").failure();
        assert_has(&report, &["config/main.yaml:", reason]);
        assert_has(&server.log(), &[reason]);
        assert!(!report.contains("hunter2"));
        assert!(!server.log().contains("hunter2"));

        env.write("lib/scripted.so", &valid_library);
        configured("");
        server.await_config("ok");
    }
}

#[test]
fn a_process_that_lacks_a_plugin_never_falls_back_to_the_built_in_grant() {
    let env = TestEnv::new(&service("app", ""));
    build_scripted_plugin(&env, &[]);
    let replacing =
        SCRIPTED_PLUGIN_CONFIG.replace("grant_types: [scripted]", "grant_types: [client_credentials]");

    env.write("newer/main.yaml", service("app", "") + &replacing);
    let without_plugin = env.serve();
    env.run("apply --config newer").success();
    let with_plugin = env.serve_with(&["--config", "newer"]);
    assert_eq!(with_plugin.credentials_grant("app", &[]).ok()["build"], 1);
    without_plugin.await_config("waiting");
    without_plugin.credentials_grant("app", &[]).assert_error(503, "temporarily_unavailable");
    assert!(!without_plugin.get("/.well-known/openid-configuration").body.contains("client_credentials"));
}
