use crate::harness::*;

const NEW_KEY: &str = "dGhlIHRlc3RzJyBzZWNvbmQga2V5LCAzMiBieXRlcy4=";

fn under(env: TestEnv, keys: &[&str]) -> TestEnv {
    env.with_env("GRANTRY_SERVER__MASTER_KEY", &json!(keys).to_string())
}

#[test]
fn the_master_key_is_rotated_and_everything_still_opens() {
    let env = under(TestEnv::new(&service("app", "tokens: {format: opaque}")), &[MASTER_KEY]);
    let running = env.serve();
    let (token, jwks) = (running.token_of("app"), running.get("/jwks").ok());
    let env = under(env, &[MASTER_KEY, NEW_KEY]);
    env.run("apply").success();
    assert_eq!(audit_actions(&env), ["config.apply"]);
    let env = under(env, &[NEW_KEY, MASTER_KEY]);
    env.run("apply").success();
    env.run("apply").success();
    assert_eq!(audit_actions(&env), ["config.apply", "master_key.rotate"]);
    let env = under(env, &[MASTER_KEY]);
    assert_has(&env.run("apply").failure(), &["master key", "nothing was changed"]);
    let env = under(env, &[NEW_KEY]);
    let server = env.serve();
    assert!(server.is_active("app", &token) && server.is_active("app", &running.token_of("app")));
    assert_eq!(server.get("/jwks").ok(), jwks);
}
