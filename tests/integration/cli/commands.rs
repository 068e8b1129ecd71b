//! Tests of `init`, `plan`, `apply` and `secret show`, and of the command line's exit codes.

use crate::harness::*;

/// Runs the curl command that the server printed at startup, and returns the JSON response.
fn run_printed_curl(env: &TestEnv, server: &Server) -> Value {
    let curl = server.banner.lines().find(|line| line.trim().starts_with("curl ")).unwrap();
    env.run_curl(server, curl)
}

#[test]
fn the_config_from_init_serves_and_the_printed_request_works() {
    let env = TestEnv::empty();
    env.run("init it's").success();
    assert_has(&env.run("check --full --config it's").success(), &["0 plugins", "0 errors, 0 warnings"]);
    let server = env.serve_with(&["--config", "it's", "--data-dir", "my data"]);
    assert_eq!(run_printed_curl(&env, &server)["scope"], "api:read");
}

#[test]
fn the_config_from_init_has_a_user_for_the_console() {
    let env = TestEnv::empty();
    env.run("init").success();
    let server = env.serve();
    let password = env.run("secret show user admin").success();
    let browser = Browser::new(&server);
    browser.submit(&browser.open("/login"), &[("username", "admin"), ("password", password.trim())]);
    assert_eq!(Api::cookies(&server, &browser).get("/api/users/admin")["state"], "enabled");
}

#[test]
fn init_overwrites_nothing() {
    let env = TestEnv::new("# mine");
    assert_has(&env.run("init").failure(), &["already contains a config"]);
    assert_eq!(env.read("config/main.yaml"), "# mine");
}

#[test]
fn the_starter_config_has_no_warning() {
    assert_has(&TestEnv::copy_of("config").run("check --full").success(), &["0 errors, 0 warnings"]);
}

#[test]
fn plan_shows_the_changes_that_apply_then_makes() {
    let env =
        TestEnv::new(&(service("kept", "scopes: [openid]") + &service("gone", "tokens: {format: opaque}")));
    assert_has(&env.run("plan").success(), &["+ create client kept (config/main.yaml:3)", "2 new"]);
    assert!(!env.path("data").exists());

    env.serve().token_of("gone");

    env.write(
        "config/main.yaml",
        service("kept", "scopes: [email]").replace("kept-secret", "hunter2") + &service("new", ""),
    );
    let plan = env.run("plan --exit-code");
    assert_eq!(plan.code, 3);
    assert_has(
        &plan.stdout,
        &["~ update client kept", r#"scopes: + "email", - "openid""#, "secret: ", "cuts off 1 stored token"],
    );
    assert!(!plan.stdout.contains("hunter2"));
    assert!(!plan.stderr.contains("hunter2"));

    let planned = env.run("plan --format json").json();
    assert_eq!(planned["changes"].as_array().unwrap().len(), 3);
    assert_eq!(env.run("apply --format json").json(), planned);
    assert_has(&env.run("plan --exit-code").success(), &["No changes"]);
}

#[test]
fn applying_twice_writes_nothing() {
    let env = TestEnv::copy_of("config");
    env.write("config/float.yaml", service("float", "claims: {z: 51.248178375505404}"));
    env.run("apply").success();
    let generation = || env.database.number("SELECT generation FROM state");
    let before = generation();
    assert_eq!(env.run("apply --format json").json()["changed"], false);
    assert_eq!(generation(), before);

    // Starting a server raises the generation for its key schedule, so check the declarations instead.
    env.serve();
    assert!(env.database.number("SELECT MAX(generation) FROM declarations") <= before);
    assert_eq!(env.database.number("SELECT COUNT(*) FROM revisions"), 1);
}

#[test]
fn secret_show_says_why_it_has_nothing_to_show() {
    let env = TestEnv::new(&service("billing", ""));
    assert_has(&env.run("secret show client billing").failure(), &["nothing is stored"]);
    env.run("apply").success();
    assert_has(&env.run("secret show client billing").failure(), &["no generated secret"]);
    assert_has(&env.run("secret show client biling").failure(), &["did you mean \"billing\""]);
    assert_has(&env.run_with_input("secret hash", "\n").failure(), &["standard input"]);
}

#[test]
fn the_error_for_a_port_in_use_names_the_address() {
    let env = TestEnv::new(&service("app", ""));
    let server = env.serve();
    let address = server.url.trim_start_matches("http://");
    assert_has(&env.run(&format!("serve --listen {address}")).failure(), &["cannot listen on", address]);
}

#[test]
fn wrong_usage_exits_with_2() {
    let env = TestEnv::empty();
    for arguments in ["frobnicate", "check --format xml", "serve --listen nowhere", "secret show"] {
        assert_eq!(env.run(arguments).code, 2, "{arguments}");
    }
}
