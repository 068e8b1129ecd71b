//! Secrets are masked in the source lines that diagnostics quote, and other values are shown.

use crate::harness::*;

/// Checks `config` as the file `name`, and returns the text report followed by the JSON report.
fn report_on(name: &str, config: &str) -> String {
    let env = TestEnv::empty();
    env.write(name, config);
    let report = |format| env.run(&format!("check --config {name} --format {format}")).stdout;
    report("text") + &report("json")
}

#[test]
fn the_value_of_a_misspelt_harmless_key_is_shown() {
    for line in [
        "grant_type: [client_credentials]",
        "grantTypes: [client_credentials]",
        "redirect_url: https://app.example/cb",
        "scpoes: [openid]",
    ] {
        let config = format!("clients:\n- client_id: app\n  secret: {{generate: true}}\n  {line}");
        assert_has(&report_on("main.yaml", &config), &[&format!("4 |   {line}\n")]);
    }
}

#[test]
fn the_caret_points_at_an_error_beside_a_masked_secret() {
    for (name, config) in [
        ("main.yaml", "clients: [{client_id: a, secret: hunter2-is-long, redirect_uris: [nowhere]}]"),
        ("main.yaml", "clients: [{client_id: a, secret: 'a, name: hunter2', redirect_uris: [nowhere]}]"),
        ("main.yaml", "clients: [{client_id: a, secrets: [x, hunter2], redirect_uris: [nowhere]}]"),
        ("main.yaml", "clients: [{client_id: a, secret: {env: A}, redirect_uris: [nowhere]}]"),
        ("main.yaml", "clients:\n- {client_id: a, secret: hunter2,\n   redirect_uris: [nowhere]}"),
        (
            "main.yaml",
            "clients: [{client_id: a, secret: hunter2}, {client_id: b, secret: x, redirect_uris: [nowhere]}]",
        ),
        ("main.toml", "clients = [{client_id = 'a', secret = 'hunter2', redirect_uris = ['nowhere']}]"),
    ] {
        let report = report_on(name, config);
        assert!(!report.contains("hunter2"), "{report}");
        let mut lines = report.lines().skip_while(|line| !line.contains("is not an absolute URI")).skip(1);
        let source = lines.next().unwrap();
        let caret = lines.next().unwrap();
        let at_caret = &source[caret.find('^').unwrap()..];
        assert!(at_caret.trim_start_matches('\'').starts_with("nowhere"), "{report}");
    }
}

#[test]
fn a_secret_is_masked_whatever_its_key_and_the_rest_of_its_line() {
    let keys = "secert secrt Secret clientSecret client-secret client_pw pasword passwd pwd apikey api_keys key \
        token tokn hsah credential x-shared auth value refresh_token accessToken";
    for key in keys.split_whitespace() {
        let report =
            report_on("main.yaml", &format!("clients: [{{client_id: a, {key}: hunter2, colour: red}}]"));
        assert_has(&report, &[&format!("{key}: ********")]);
        assert!(!report.contains("hunter2"), "{report}");
    }

    for config in [
        "clients: [{client_id: a, description: it's ours, pwd: hunter2}]",
        "clients: [{client_id: a, claims: {b: c}, pwd: hunter2}]",
        "clients:\n- {client_id: a, description: ours,\n   pwd: hunter2}",
        "clients: [{client_id: a, metadata: {db_password: hunter2}, colour: red}]",
        "clients: [{client_id: a, secret: \"a\\\", name: hunter2\", colour: red}]",
        "clients: [{client_id: a, secret: 'a'', name: hunter2', colour: red}]",
        "clients: [{client_id: a, secret: \"a, name: hunter2",
        "clients: [{client_id: a, secret: a}, hunter2, scopes: [x]}]",
        "clients:\n- client_id: a\n  secrets: # old, name: new,\n  - hunter2",
        "plugins: [{name: p, settings: {a: b, name: hunter2}, colour: red}]",
        "server: {databse: 'postgres://me:hunter2@db/x'}",
    ] {
        let report = report_on("main.yaml", config);
        assert_has(&report, &["********"]);
        assert!(!report.contains("hunter2"), "{report}");
    }
}
