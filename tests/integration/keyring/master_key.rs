//! Rotating the master key.

use crate::harness::*;

const NEW_KEY: &str = "dGhlIHRlc3RzJyBzZWNvbmQga2V5LCAzMiBieXRlcy4=";

/// Sets the environment's master keys. The first is the current one.
fn with_master_keys(env: TestEnv, keys: &[&str]) -> TestEnv {
    env.with_env("GRANTRY_SERVER__MASTER_KEY", &json!(keys).to_string())
}

#[test]
fn keys_and_tokens_still_work_after_a_master_key_rotation() {
    let env = with_master_keys(TestEnv::new(&service("app", "tokens: {format: opaque}")), &[MASTER_KEY]);
    let running = env.serve();
    let token = running.token_of("app");
    let jwks = running.get("/jwks").ok();
    let env = with_master_keys(env, &[MASTER_KEY, NEW_KEY]);

    env.run("apply").success();
    assert_eq!(audit_actions(&env), ["config.apply"]);
    let env = with_master_keys(env, &[NEW_KEY, MASTER_KEY]);
    env.run("apply").success();
    env.run("apply").success();
    assert_eq!(audit_actions(&env), ["config.apply", "master_key.rotate"]);

    let env = with_master_keys(env, &[MASTER_KEY]);
    assert_has(&env.run("apply").failure(), &["master key", "nothing was changed"]);
    let env = with_master_keys(env, &[NEW_KEY]);
    let server = env.serve();
    assert!(server.is_active("app", &token));
    assert!(server.is_active("app", &running.token_of("app")));
    assert_eq!(server.get("/jwks").ok(), jwks);
}
