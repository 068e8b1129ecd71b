//! The config in `examples/gitops` works as its README describes.

use crate::harness::*;

const PRODUCTION: &str = "--config config/base --config config/production";

#[test]
fn both_environments_pass_check_and_test_without_secrets() {
    let env = TestEnv::copy_of("examples/gitops");
    for (environment, tests) in [("staging", "7 tests, 0 failed"), ("production", "8 tests, 0 failed")] {
        let roots = format!("--config config/base --config config/{environment}");
        assert_has(&env.run(&format!("check {roots}")).success(), &["0 errors, 0 warnings"]);
        assert_has(&env.run(&format!("test {roots}")).success(), &[tests]);
    }
}

#[test]
fn the_edits_that_the_readme_suggests_fail_as_it_describes() {
    const SHOP: &str = "config/base/teams/shop/clients.yaml";
    let env = TestEnv::copy_of("examples/gitops");
    let original = env.read(SHOP);

    for (scopes, command, output) in [
        ("[orders:read, invoices:read]", "test", "decided by: config/base/teams/shop/clients.yaml:14"),
        ("[invoices:write]", "check", "only billing writes invoices"),
        ("[]\n    allow_introspection: true", "check", "in a delegated folder"),
    ] {
        env.write(SHOP, original.replace("[orders:read]", scopes));
        assert_has(&env.run(&format!("{command} {PRODUCTION}")).failure(), &[output]);
    }
}

#[test]
fn the_redirect_uri_rule_refuses_lookalike_hosts() {
    const SHOP: &str = "config/base/teams/shop/clients.yaml";
    let env = TestEnv::copy_of("examples/gitops");
    let original = env.read(SHOP);

    for host in
        ["evil.example?.${domain}", "evil${domain}", "evil.example/.${domain}", "a.${domain}@evil.example"]
    {
        env.write(SHOP, original.replace("shop.${domain}", host));
        assert_only_diagnostic(&diagnostics(&env, PRODUCTION, "error"), &["only to our own hosts"]);
    }
}

#[test]
fn the_example_can_be_served_from_one_config_map() {
    let env = TestEnv::copy_of("examples/gitops")
        .with_env("CORP_SECRET", "unused")
        .with_env("GATEWAY_SECRET", "gateway-secret");

    std::fs::create_dir(env.path("map")).unwrap();
    std::fs::rename(env.path("config"), env.path("map/..v1")).unwrap();
    for (name, target) in [("..data", "..v1"), ("base", "..data/base"), ("staging", "..data/staging")] {
        std::os::unix::fs::symlink(target, env.path("map").join(name)).unwrap();
    }
    let server = env.serve_with(&["--config", "map/base", "--config", "map/staging"]);
    let secret =
        env.run("secret show client shop-load-test --config map/base --config map/staging").success();
    let token = server.grant_with_secret("shop-load-test", secret.trim_end()).token();
    assert_eq!(server.introspect("gateway", &token)["aud"], "https://api.staging.example.com/orders");
}
