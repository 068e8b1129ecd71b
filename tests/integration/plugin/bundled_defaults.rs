//! The bundled plugins issue tokens only to callers that the config explicitly trusts.

use crate::harness::*;

const JWT_BEARER_GRANT: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";

/// Declares the public client `ci`, and trusts `issuer` with an entry for each set of pins.
fn configure(env: &TestEnv, issuer: &str, pins: &[Value]) {
    let entry =
        |claims| json!({"issuer": issuer, "audience": "grantry", "claims": claims, "clients": ["ci"]});
    let trust: Vec<_> = pins.iter().map(entry).collect();
    let config = json!({
        "clients": [{"client_id": "ci", "token_endpoint_auth_method": "none", "grant_types": [JWT_BEARER_GRANT]}],
        "plugins": [{
            "name": "workload", "library": "jwt-bearer", "grant_types": [JWT_BEARER_GRANT], "settings": {"trust": trust},
        }],
    });
    env.write("config/workloads.yaml", config.to_string());
}

/// Signs a JWT with the extra `claims`, and presents it to the jwt-bearer grant as the client `ci`.
fn present_jwt(server: &Server, env: &TestEnv, issuer: &MockProvider, claims: Value) -> Reply {
    let standard = json!({"iss": issuer.url, "aud": "grantry", "sub": "job", "exp": env.now() + 300});
    let assertion = issuer.sign(&merged(standard, claims));
    let form = [("grant_type", JWT_BEARER_GRANT), ("client_id", "ci"), ("assertion", &assertion)];
    server.post("/token").form(&form).reply()
}

/// The claims of the Kubernetes service account `reports` in `namespace`.
fn reports_in(namespace: &str) -> Value {
    json!({"kubernetes.io": {"namespace": namespace, "serviceaccount": {"name": "reports"}}})
}

/// A pin that matches the service account `reports` in any namespace, which is too loose.
fn reports_anywhere() -> Value {
    json!({"kubernetes.io": {"serviceaccount": {"name": "reports"}}})
}

#[test]
fn a_pin_that_names_no_owner_is_an_error_that_says_what_to_add() {
    let env = TestEnv::empty();
    for (issuer, pins, advice) in [
        ("https://cluster.example", reports_anywhere(), "kubernetes.io: {namespace"),
        ("https://token.actions.githubusercontent.com", json!({"actor": "dependabot[bot]"}), "repository_id"),
        ("https://gitlab.com", json!({"user_id": "7"}), "project_id"),
        ("https://id.example", json!({"email": "ci@example.com"}), "email_verified: true"),
    ] {
        configure(&env, issuer, &[pins]);
        let report = env.run("check --full").failure();
        assert_has(&report, &["config/workloads.yaml:", "trust[0]: `claims` must pin", advice]);
    }
}

#[test]
fn a_self_hosted_issuer_is_recognised_by_its_claims() {
    let env = TestEnv::empty();
    let issuer = MockProvider::start();
    configure(&env, &issuer.url, &[json!({"repo_property_team": "payments"})]);
    let server = env.serve();
    let other_owner = json!({"repo_property_team": "payments", "repository_owner": "stranger"});
    present_jwt(&server, &env, &issuer, other_owner).assert_error(400, "invalid_grant");
    eventually("the log named the remedy", || server.log().contains("for GitHub Actions, add"));
}

#[test]
fn a_start_with_a_loose_pin_serves_the_stored_revision_and_logs_the_remedy() {
    let env = TestEnv::new(&service("app", ""));
    let issuer = MockProvider::start();
    let owner_pin = json!({"repository_id": "7"});

    configure(&env, &issuer.url, &[reports_in("billing"), owner_pin.clone()]);
    let stored = env.serve().status()["revision"].take();

    configure(&env, &issuer.url, &[reports_anywhere(), owner_pin.clone()]);
    env.write("config/later.yaml", service("later", ""));
    let server = env.serve();
    assert_eq!(server.status()["config"], "error");
    assert_eq!(server.status()["revision"], stored);
    eventually("the log named the remedy", || server.log().contains("for Kubernetes, add"));

    server.credentials_grant("app", &[]).ok();
    present_jwt(&server, &env, &issuer, owner_pin.clone()).ok();
    present_jwt(&server, &env, &issuer, reports_in("stranger")).assert_error(400, "invalid_grant");

    // The plugin is unchanged in this reload, and its error still refuses the files.
    env.write("config/later.yaml", service("later", "") + &service("latest", ""));
    let refusals = || server.metric(r#"reloads_total{outcome="error"}"#).unwrap();
    let before = refusals();
    server.signal("HUP");
    eventually("the files were refused again", || refusals() > before);
    assert_eq!(server.status()["revision"], stored);

    server.reload_after(|| configure(&env, &issuer.url, &[reports_in("billing"), owner_pin]));
    present_jwt(&server, &env, &issuer, reports_in("billing")).ok();
}

#[test]
fn a_public_client_gets_no_tenants_token() {
    let env = TestEnv::new(
        "
plugins: [{name: tenant, library: tenant, grant_types: ['urn:grantry:grant-type:tenant']}]
clients:
  - client_id: open
    token_endpoint_auth_method: none
    grant_types: ['urn:grantry:grant-type:tenant']
    metadata: {tenants: [acme]}
",
    );

    let form = [("grant_type", "urn:grantry:grant-type:tenant"), ("client_id", "open"), ("tenant", "acme")];
    env.serve().post("/token").form(&form).reply().assert_error(400, "unauthorized_client");
}
