//! A refusal that the config decided points at the line of the key, the rule or the blacklist entry at fault.

use crate::harness::*;

const PORTAL: &str = "\
clients:
  - client_id: portal
    grant_types: [authorization_code]
    secret: portal-secret
    redirect_uris:
      - https://web.example/cb
    scopes: [openid, audit]
    identity_providers: [local]
    roles: [finance]
scopes:
  - name: audit
    roles: [auditor]
";

fn start_server() -> LoginServer {
    let server = LoginServer::with_apis(json!({}), "");
    server.reload_after(|| server.env.write("config/portal.yaml", PORTAL));
    server
}

/// Asserts the stored reason and line of a refused request, and that the log has the same line.
#[track_caller]
fn assert_decided(server: &Server, reply: &Reply, reason: &str, source: &str) {
    let refusal = &Api::admin(server).get(&format!("/api/refusals?q={}", reply.header("x-request-id")))[0];
    assert_has(text(&refusal["reason"]), &[reason]);
    assert_eq!(refusal["source"], source, "{refusal}");
    assert_has(&server.log_line(reply), &[&format!("source={source:?}")]);
}

fn portal_url(more: (&str, &str)) -> String {
    let scope = if more.0 == "scope" { ("state", "s") } else { ("scope", "openid") };
    LoginServer::url(&[("client_id", "portal"), scope, more])
}

#[test]
fn the_line_is_that_of_the_clients_key_at_fault() {
    let server = start_server();
    let open = |parameter| server.browser().open(&portal_url(parameter));
    assert_decided(&server, &server.credentials_grant("portal", &[]), "`grant_types`", "portal.yaml:3");
    assert_decided(&server, &server.grant_with_secret("portal", "x"), "a wrong secret", "portal.yaml:4");
    assert_decided(
        &server,
        &open(("redirect_uri", "https://x.example/")),
        "`redirect_uris`",
        "portal.yaml:5",
    );
    assert_decided(&server, &open(("scope", "write")), "`scopes`", "portal.yaml:7");
    // The client has no `audience`, so its first line is where that key would be added.
    assert_decided(&server, &open(("resource", "https://x.example/")), "`audience`", "portal.yaml:2");
}

#[test]
fn a_missing_role_is_named_with_the_line_that_requires_it() {
    let server = start_server();
    let sign_in = |user, scope| {
        LoginServer::authorize(&server.browser(), user, &[("client_id", "portal"), ("scope", scope)])
    };
    let of_client = r#"user "bob" has none of the `roles` of client "portal": ["finance"]"#;
    assert_decided(&server, &sign_in("bob", "openid"), of_client, "portal.yaml:9");
    let of_scope = r#"user "alice" has none of the `roles` of the scope "audit": ["auditor"]"#;
    assert_decided(&server, &sign_in("alice", "audit"), of_scope, "portal.yaml:12");

    let form = [
        ("grant_type", "authorization_code"),
        ("redirect_uri", CALLBACK),
        ("code", &sign_in("alice", "openid").code()),
    ];
    let token = server.post_as("portal", "/token", &form).token();
    server.edit("users", "[admin, finance]", "[admin]");
    let introspection = server.post_as("gateway", "/introspect", &[("token", &token)]);
    assert_decided(&server, &introspection, r#"user "alice" has none of the `roles`"#, "portal.yaml:9");
    let inspection = Api::admin(&server).post("/api/tokens/inspect", json!({"token": token}));
    assert_eq!(inspection["source"], "portal.yaml:9");
}

#[test]
fn an_unavailable_identity_provider_is_unknown_or_disabled_or_not_the_clients() {
    let provider = MockProvider::start();
    let server = start_server();
    let open = || server.browser().open(&portal_url(("idp", "corp")));
    assert_has(&server.log_line(&open()), &[r#"\"corp\" is unknown""#]);
    assert!(!server.log_line(&open()).contains("source="));

    server.reload_after(|| server.env.write("config/corp.yaml", provider.config("")));
    assert_decided(&server, &open(), "is not among the `identity_providers`", "portal.yaml:8");
    server.reload_after(|| server.env.write("config/corp.yaml", provider.config("\n  enabled: false")));
    assert_decided(&server, &open(), r#"the identity provider "corp" is disabled"#, "corp.yaml:2");
}

#[test]
fn a_blacklist_entry_that_disables_a_client_is_named() {
    let server = start_server();
    let admin = Api::admin(&server);
    admin.create_service("made", json!({"redirectUris": ["https://bad.example/cb"]}));
    let token = server.token_of("made");
    let entries = "blacklists:\n  - uri: https://other.example/\n  - uri: https://bad.example/\n";
    server.reload_after(|| server.env.write("config/sites.yaml", entries));

    let reason = r#"is blacklisted by the entry "https://bad.example/""#;
    assert_decided(&server, &server.credentials_grant("made", &[]), reason, "sites.yaml:3");
    assert_decided(&server, &server.userinfo(&json!(token)), reason, "sites.yaml:3");
}

#[test]
fn moving_a_key_moves_its_line_and_writes_nothing() {
    let server = LoginServer::with_apis(json!({}), "");
    let app = |gap: &str| {
        format!("clients:\n  - client_id: app\n{gap}    secret: s\n    grant_types: [client_credentials]\n")
    };
    server.reload_after(|| server.env.write("config/app.yaml", app("")));
    let generation = || server.env.database.number("SELECT generation FROM declarations WHERE name = 'app'");
    let generation_before = generation();
    let revision = server.status()["revision"].take();

    server.env.write("config/app.yaml", app("    # A comment.\n"));
    eventually("the line moved", || {
        server.log_line(&server.grant_with_secret("app", "x")).contains("app.yaml:4")
    });
    assert_eq!(generation(), generation_before);
    assert_eq!(server.status()["revision"], revision);
}

#[test]
fn a_server_whose_files_differ_from_the_served_revision_names_only_the_file() {
    let mut server = start_server();
    server.restart(|env| env.write("config/portal.yaml", format!("\n\n{PORTAL}    typo: true\n")));
    assert_decided(&server, &server.grant_with_secret("portal", "x"), "a wrong secret", "portal.yaml");
}
