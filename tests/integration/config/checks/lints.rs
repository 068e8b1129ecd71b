//! Warnings about valid but risky configs, and `check --format github`.

use crate::harness::*;

#[test]
fn a_risky_value_gets_a_warning_at_its_line_and_a_safe_value_gets_none() {
    let client =
        "clients:\n- client_id: app\n  secret: {generate: true}\n  grant_types: client_credentials\n  ";
    let public = "clients:\n- client_id: app\n  token_endpoint_auth_method: none\n  redirect_uris: ['https://a.example/']\n  ";
    let native = "clients: [{client_id: app, token_endpoint_auth_method: none, redirect_uris: ['@']}]\nwhitelists:\n- client_id: app";
    let open = "scopes: [{name: api}, {name: own, dynamic_registration: true, roles: [staff]}]\nserver:\n  registration:\n    mode: open\n    allow_client_credentials: true\n    defaults: ";
    let provider = "identity_providers:\n- {id: p, type: oidc, issuer: 'https://a.example', client_id: c, roles: {default: [@]}}";

    // Each case: a config with `@` for the value, a risky value, a safe value, the line and the warning.
    let cases = [
        (format!("{client}tokens: {{access_lifetime: @}}"), "30d", "1d", 5, "a stolen token works that long"),
        (format!("{client}tokens: {{refresh_grace: @}}"), "1h", "1m", 5, "goes unnoticed"),
        ("server:\n  tokens: {id_lifetime: @}".into(), "2d", "1h", 2, "use 1d or less"),
        (
            "server:\n  tokens: {refresh_lifetime: @}".into(),
            "10y",
            "1y",
            2,
            "hardly ever has to sign in again",
        ),
        ("server:\n  sessions: {lifetime: @}".into(), "1y", "30d", 2, "unattended browser"),
        (format!("{public}scopes: [@]"), "grantry.admin", "grantry.account", 5, "without a client secret"),
        (native.into(), "http://127.0.0.1/cb", "https://a.example/cb", 3, "can pose as the public client"),
        (native.into(), "com.example.app:/cb", "https://a.example/cb", 3, "can pose as the public client"),
        (format!("{open}{{scopes: [@]}}"), "api", "openid", 4, "get a token for \"api\""),
        (format!("{open}{{audience: [@]}}"), "'https://api.example'", "", 4, "anybody can register"),
        ("server:\n  delegated: [@]".into(), "squads/*", "teams/*", 2, "matches no folder"),
        ("server:\n  trusted_proxies: ['@']".into(), "0.0.0.0/0", "10.0.0.0/8", 2, "every address"),
        ("server:\n  trusted_proxies: ['@']".into(), "::/0", "fd00::/8", 2, "every address"),
        (provider.into(), "admin", "staff", 2, "becomes an admin"),
    ];

    let env = TestEnv::empty();
    env.write("config/teams/a/empty.yaml", "");
    for (config, risky, safe, line, message) in cases {
        env.write("config/main.yaml", config.replace('@', risky));
        assert_only_diagnostic(&diagnostics(&env, "", "warning"), &[&format!("main.yaml:{line}:"), message]);
        env.run("check").success();
        env.write("config/main.yaml", config.replace('@', safe));
        assert_has(&env.run("check").success(), &["0 errors, 0 warnings"]);
    }
}

#[test]
fn the_starter_config_and_the_examples_get_no_needless_warning() {
    let examples = std::fs::read_dir(checkout("examples")).unwrap().map(|entry| entry.unwrap().path());
    let configs: Vec<_> = examples
        .chain([checkout("")])
        .map(|folder| folder.join("config"))
        .filter(|config| config.is_dir())
        .collect();
    assert!(configs.len() > 3);

    for config in configs {
        let output =
            TestEnv::empty().command(BINARY).args(["check", "--config"]).arg(&config).output().unwrap();
        // That example uses the password grant, which always gets a warning.
        let expected: &[&str] = match config.ends_with("legacy-password/config") {
            true => &["advises against the password grant", "0 errors, 1 warning"],
            false => &["0 errors, 0 warnings"],
        };
        assert_has(&String::from_utf8_lossy(&output.stdout), expected);
    }
}

#[test]
fn the_github_format_has_one_escaped_command_for_each_diagnostic() {
    let env = TestEnv::empty();
    env.write(
        "./my/a,b:c%.yaml",
        "scopes:\n- name: \"100%\\n::notice::x\"\n  \"50%\\n::stop-commands::x\": 1",
    );
    env.write("./my/plain.yaml", service("app", ""));
    let output = env.run("check --format github --config ./my");
    let lines: Vec<_> = output.stdout.lines().collect();
    assert_eq!(output.code, 1, "{}", output.stdout);
    assert_eq!(lines.len(), 3, "{}", output.stdout);
    assert_eq!(lines[2], "1 error, 1 warning", "{}", output.stdout);
    assert!(
        lines[0].starts_with(
            "::error file=./my/a%2Cb%3Ac%25.yaml,line=3,col=3,title=grantry check::unknown key \"50%25"
        ),
        "{}",
        lines[0]
    );
    assert!(
        lines[1].starts_with("::warning file=./my/plain.yaml,line=3,col=30,title=grantry check::this secret"),
        "{}",
        lines[1]
    );
    assert_has(lines[1], &["%0Ahelp: keep it elsewhere"]);
    assert!(!output.stdout.contains("app-secret"));

    env.remove("my/a,b:c%.yaml");
    assert_has(&env.run("check --format github --config my").success(), &["0 errors, 1 warning"]);
    let without_location =
        env.with_env("GRANTRY_SERVER__LISTEN", "x").run("check --format github --config my").failure();
    assert!(
        without_location.starts_with("::error title=grantry check::environment variable"),
        "{without_location}"
    );
}

#[test]
fn a_var_in_a_redirect_uri_that_is_no_template_gets_a_warning() {
    let env = TestEnv::new(
        "clients: [{client_id: a, secret: {generate: true}, redirect_uris: ['https://a.${domain}/cb']}]",
    );
    assert_has(&env.run("check").success(), &["is not expanded", "1 warning"]);
}
