//! Rotating a client's secret through the files.

use crate::{harness::*, reconcile::change};

/// Declares the service `app`. `secrets` is its key `secret` or `secrets`, with the value.
fn app(secrets: &str) -> String {
    format!("clients: [{{client_id: app, grant_types: [client_credentials], {secrets}}}]")
}

/// Whether each secret gets a token for the client `app`.
fn accepted(server: &Server, secrets: &[&str]) -> Vec<bool> {
    secrets.iter().map(|secret| server.grant_with_secret("app", secret).status == 200).collect()
}

/// Serves the client `app` with the secret `first`, and a `secret_overlap` of one hour.
fn serve_with_overlap(first: &str) -> (TestEnv, Server) {
    let env = TestEnv::new(&app(first));
    env.write("config/server.yaml", "server: {reconcile: {secret_overlap: 1h}}");
    let server = env.serve();
    (env, server)
}

#[test]
fn a_replaced_secret_works_until_the_overlap_ends() {
    let (env, server) = serve_with_overlap("secret: one");
    server.reload_after(|| env.write("config/main.yaml", app("secret: two")));
    env.advance_clock(3000);
    propose_config(&env, &[("main", "two", "three")]);
    assert_has(
        &env.run("plan --config next").success(),
        &["from plain text (new)", "from plain text until 20"],
    );

    server.reload_after(|| env.write("config/main.yaml", app("secret: three")));
    assert_eq!(accepted(&server, &["one", "two", "three"]), [true, true, true]);
    assert_has(&env.run("plan").success(), &["No changes"]);

    env.advance_clock(601);
    assert_eq!(accepted(&server, &["one", "two", "three"]), [false, true, true]);

    env.write("config/server.yaml", "server: {reconcile: {secret_overlap: 0s}}");
    eventually("the overlap ended", || accepted(&server, &["two", "three"]) == [false, true]);
    env.write("config/server.yaml", "server: {reconcile: {secret_overlap: 1h}}");
    server.reload_after(|| env.write("config/later.yaml", "scopes: [{name: later}]"));
    assert_eq!(accepted(&server, &["two", "three"]), [false, true]);
}

#[test]
fn a_secret_that_is_replaced_by_its_hash_works_after_the_overlap() {
    let (env, server) = serve_with_overlap("secret: one");
    let hash = env.run_with_input("secret hash", "one").success();
    server
        .reload_after(|| env.write("config/main.yaml", app(&format!("secret: {{hash: '{}'}}", hash.trim()))));
    env.advance_clock(3601);
    assert_eq!(accepted(&server, &["one", "two"]), [true, false]);
}

#[test]
fn a_replaced_secret_neither_keeps_a_client_enabled_nor_revives_it() {
    let (env, server) = serve_with_overlap("secret: one");
    let token = server.grant_with_secret("app", "one").token();
    for config in [app("secret: two"), service("other", "allow_introspection: true")] {
        server.reload_after(|| env.write("config/main.yaml", config));
    }
    server.reload_after(|| env.write("config/back.yaml", app("secret: one")));
    assert!(!server.is_active("other", &token));

    server.reload_after(|| env.write("config/back.yaml", app("secret: {env: UNSET, optional: true}")));
    assert_eq!(accepted(&server, &["one", "two"]), [false, false]);
}

#[test]
fn a_replaced_generated_secret_returns_only_within_the_undo_window() {
    let (env, server) = serve_with_overlap("secret: {generate: true}");
    let first = env.secret_of("app");
    for (seconds, returns) in [(60, true), (3600, true), (86_400, false)] {
        server.reload_after(|| env.write("config/main.yaml", app("secret: other")));
        assert_has(&env.run("secret show client app").failure(), &["no generated secret"]);
        env.advance_clock(seconds);
        server.reload_after(|| env.write("config/main.yaml", app("secret: {generate: true}")));
        assert_eq!(env.secret_of("app") == first, returns);
        assert_eq!(accepted(&server, &[&first])[0], returns);
    }
}

#[test]
fn each_secret_has_its_last_use_and_a_warning_before_it_expires() {
    let env = TestEnv::new(&app("secrets: [{file: new}, {file: old, expires: 2100-01-01}]"));
    env.write("config/ops.yaml", service("ops", "scopes: [grantry.admin]"));
    env.write("config/new", "new");
    env.write("config/old", "old");
    let server = env.serve();
    let now = claims_of(&server.grant_with_secret("app", "old").token())["iat"].as_i64().unwrap();
    let secrets = || env.run("clients list --format json").json()["clients"][0]["secrets"].take();
    eventually("the use was written", || secrets()[1]["last_used"] == now);
    assert_eq!(secrets()[0]["source"], "file new");
    assert_eq!(secrets()[0]["last_used"], Value::Null);
    assert_eq!(secrets()[1]["source"], "file old");
    assert_has(&env.run("clients list").success(), &["file old, until 2100-01-01T00:00:00Z"]);
    assert!(!env.run("check").success().contains("expires"));

    let plan_with = |kept: &str, format| {
        env.write("next/main.yaml", app(&format!("secret: {kept}")));
        env.write("next/ops.yaml", env.read("config/ops.yaml"));
        env.run(&format!("plan --config next --format {format}"))
    };
    let last_use =
        |kept| change(&plan_with(kept, "json").json(), "app")["impact"]["removed_secret_last_used"].clone();
    assert_eq!([last_use("old"), last_use("new")], [json!(null), json!(now)]);
    assert_has(&plan_with("new", "text").success(), &["removes a secret that was last used at 20"]);

    const EXPIRY: i64 = 4_102_444_800;
    env.advance_clock(EXPIRY - now - 13 * 86_400);
    assert_has(
        &env.run("check").success(),
        &["config/main.yaml:1:", "of client \"app\" expires at 2100-01-01"],
    );
    eventually("the server warned", || server.log().contains("a secret is about to expire"));
    assert_eq!(Api::admin(&server).get("/api/status")["expiring_secrets"][0]["source"], "file old");

    env.advance_clock(14 * 86_400);
    assert_eq!(accepted(&server, &["new", "old"]), [true, false]);
    assert_has(&env.run("check").success(), &["expired at 2100-01-01", "remove it"]);

    let revision = server.status()["revision"].take();
    env.write("config/moved", "new");
    env.write("config/main.yaml", app("secrets: [{file: moved}, {file: old, expires: 2100-01-01}]"));
    eventually("the new source was stored", || secrets()[0]["source"] == "file moved");
    assert_eq!(server.status()["revision"], revision);
}

#[test]
fn a_generated_secret_is_rotated_by_its_version() {
    let with = |secrets| {
        format!("clients: [{{client_id: app, secrets: [{secrets}], grant_types: [client_credentials]}}]")
    };
    let env = TestEnv::new(&with("{generate: true}"));
    let server = env.serve();
    let change = |secrets| {
        server.reload_after(|| env.write("config/main.yaml", with(secrets)));
        env.secret_of("app")
    };
    let first = env.secret_of("app");
    let second = change("{generate: true, version: 1}, {generate: true, version: 2}");
    let statuses = || [&first, &second].map(|secret| server.grant_with_secret("app", secret).status);
    assert_ne!(first, second);
    assert_eq!(statuses(), [200, 200]);
    assert_eq!(change("{generate: true, version: 2}"), second);
    assert_eq!(statuses(), [401, 200]);
    assert_ne!(change("{generate: true, version: 3}"), second);
    assert_eq!(statuses(), [401, 401]);

    for (secrets, message) in [
        ("{env: X, version: 2}", "only a generated"),
        ("{generate: true}, {generate: true, version: 1}", "the same version"),
    ] {
        env.write("config/main.yaml", with(secrets));
        assert_has(&env.run("check").failure(), &[message]);
    }
}
