//! The plugins that come with Grantry, on their own example configs.

use super::*;

const EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
const JWT_BEARER_GRANT: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";
const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";

#[test]
fn each_bundled_plugin_passes_the_contract_tests() {
    for (folder, name) in [
        ("token-exchange", "exchange"),
        ("jwt-bearer", "workload"),
        ("paseto", "paseto"),
        ("tenant", "tenant"),
    ] {
        let env = TestEnv::copy_of(&format!("plugins/{folder}/example"));
        assert_has(&env.run("check --full").success(), &["0 errors, 0 warnings"]);
        assert_has(&env.run(&format!("plugin test {name}")).success(), &[" 0 failed."]);
        assert_has(&env.run(&format!("plugin inspect {name}")).success(), &["Settings schema"]);
    }
}

#[test]
fn the_example_grant_is_short_and_safe() {
    let source = std::fs::read_to_string(checkout("plugins/tenant/src/lib.rs")).unwrap();
    assert!(source.lines().count() <= 50);
    assert!(source.contains("#![forbid(unsafe_code)]"));
}

#[test]
fn a_service_exchanges_a_token_for_a_narrower_one_that_is_revoked_with_it() {
    let env = TestEnv::copy_of("plugins/token-exchange/example");
    let server = env.serve();
    let secrets = ["shop", "orders"].map(|id| (id, env.secret_of(id)));
    let post = |caller: usize, path, form: &[(&str, &str)]| {
        server.post(path).basic_auth(secrets[caller].0, Some(&secrets[caller].1)).form(form).reply()
    };
    let exchange = |token: &str, more: &[(&str, &str)]| {
        let form = [("grant_type", EXCHANGE), ("subject_token", token), ("subject_token_type", ACCESS_TOKEN)];
        post(1, "/token", &[&form, more].concat())
    };
    let subject = post(0, "/token", &[("grant_type", "client_credentials")]).token();
    let reply = exchange(&subject, &[]);
    assert_eq!(reply.ok()["issued_token_type"], ACCESS_TOKEN);
    assert_eq!(reply.ok()["expires_in"], 300);

    let claims = claims_of(&reply.token());
    assert_eq!(claims["sub"], "shop");
    assert_eq!(claims["client_id"], "orders");
    assert_eq!(claims["act"], json!({"sub": "orders"}));
    assert_eq!(claims["aud"], "https://billing.example.com");
    assert_eq!(claims["scope"], "invoices:read");

    let actor = post(1, "/token", &[("grant_type", "client_credentials")]).token();
    exchange(&subject, &[("actor_token", &actor), ("actor_token_type", ACCESS_TOKEN)]).ok();
    exchange(&subject, &[("scope", "invoices:write")]).assert_error(400, "invalid_scope");
    exchange(&subject, &[("audience", "https://other.example.com")]).assert_error(400, "invalid_target");
    exchange(&actor, &[]).assert_error(400, "invalid_request");

    let is_active = || post(1, "/introspect", &[("token", &reply.token())]).ok()["active"] == true;
    assert!(is_active());
    post(0, "/revoke", &[("token", &subject)]);
    assert!(!is_active());
    exchange(&subject, &[]).assert_error(400, "invalid_request");
}

#[test]
fn an_exchanged_token_keeps_its_user() {
    let rule = json!({"clients": ["api"], "subject_clients": ["web"], "audiences": ["https://next.example"]});
    let more = json!({
        "plugins": [{"name": "exchange", "library": "token-exchange", "grant_types": [EXCHANGE], "settings": {"rules": [rule]}}],
        "clients": [{
            "client_id": "api", "secret": "api-secret", "grant_types": [EXCHANGE], "scopes": "openid read write",
            "audience": "https://next.example",
        }],
    });
    let server = LoginServer::with(json!({}), &more.to_string());
    let tokens = server.tokens(&[]);
    let form = [
        ("grant_type", EXCHANGE),
        ("subject_token", tokens["access_token"].as_str().unwrap()),
        ("subject_token_type", ACCESS_TOKEN),
    ];
    let exchanged = server.post_as("api", "/token", &form).ok();
    let introspection = server.introspect_tokens(&exchanged);
    assert_eq!(introspection["username"], "alice");
    assert_eq!(introspection["scope"], "openid read");
    assert_eq!(introspection["act"]["sub"], "api");

    server.post_as("web", "/revoke", &[("token", tokens["refresh_token"].as_str().unwrap())]);
    assert!(!server.token_is_active(&exchanged));
}

#[test]
fn a_ci_job_gets_a_token_once_and_without_a_secret() {
    let env = TestEnv::copy_of("plugins/jwt-bearer/example");
    let issuer = MockProvider::start();
    let config =
        env.read("config/grantry.yaml").replace("https://token.actions.githubusercontent.com", &issuer.url);

    env.write("config/grantry.yaml", &config);
    let server = env.serve();
    let now = std::fs::metadata(env.path("config/grantry.yaml"))
        .map(|file| std::os::unix::fs::MetadataExt::mtime(&file))
        .unwrap();
    let assertion = |jti, repository| {
        issuer.sign(&json!({
            "iss": issuer.url, "aud": "https://auth.example.com", "sub": "repo:acme/app", "iat": now, "exp": now + 300,
            "jti": jti, "repository_id": repository, "ref": "refs/heads/main",
        }))
    };
    let grant = |client, assertion: &str| {
        server
            .post("/token")
            .form(&[("grant_type", JWT_BEARER_GRANT), ("client_id", client), ("assertion", assertion)])
            .reply()
    };
    let valid = assertion("1", "123456789");
    grant("reports", &valid).assert_error(400, "invalid_grant");
    grant("ci", &assertion("2", "987")).assert_error(400, "invalid_grant");

    let replies = concurrently(8, || grant("ci", &valid));
    let issued: Vec<_> =
        replies.iter().filter(|reply| reply.status == 200).map(|reply| claims_of(&reply.token())).collect();
    let [claims] = &issued[..] else { panic!("{replies:?}") };
    assert_eq!(claims["sub"], "workload:github#repo:acme/app");
    assert_eq!(claims["scope"], "deploy");
    assert_eq!(claims["ref"], "refs/heads/main");

    for pins in ["{}", "{job_workflow_ref: acme/ci/build.yml}", "{runner_id: 7}"] {
        env.write(
            "config/grantry.yaml",
            config.replace(r#"{project_id: "42", ref_protected: "true"}"#, pins),
        );
        assert_has(&env.run("check --full").failure(), &["config/grantry.yaml:", "claims"]);
    }
}
