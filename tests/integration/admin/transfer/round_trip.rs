//! Export and import. The source of `export` is always on SQLite, so under `tests/postgres.sh` these tests move
//! data from SQLite to PostgreSQL.

use crate::harness::*;

const KEY: &str = "YW5vdGhlciBtYXN0ZXIga2V5LCBvZiAzMiBieXRlcy4=";
const CONFIG: &str = "
users: [{username: bob, password: bob-password}]
scopes: [{name: twice, usage_limit: 2}]
clients:
  - {client_id: ops, secret: ops-secret, grant_types: [client_credentials], scopes: [grantry.admin]}
  - {client_id: gateway, secret: gateway-secret, grant_types: [client_credentials], allow_introspection: true}
";

/// An export, and the tokens that were issued before it was made.
struct Exported {
    document: String,
    /// Bob's token response, for the client `web` that the API made.
    tokens: Value,
    /// Four access tokens: one with one of two uses left, a revoked one, a JWT, and a JWT for the admin API.
    others: [String; 4],
}

/// A test environment with [`CONFIG`], further keys of `server`, and optionally a master key.
fn new_env(settings: &str, key: Option<&str>) -> TestEnv {
    let env = TestEnv::new(&format!("server: {{issuer: 'https://id.example', {settings}}}{CONFIG}"));
    match key {
        Some(key) => env.with_env("GRANTRY_SERVER__MASTER_KEY", key),
        None => env,
    }
}

fn refresh(server: &Server, tokens: &Value) -> Reply {
    server.post_as(
        "web",
        "/token",
        &[("grant_type", "refresh_token"), ("refresh_token", tokens["refresh_token"].as_str().unwrap())],
    )
}

/// Creates an object of each kind, and returns the `tokens` and `others` of [`Exported`].
fn fill(server: &Server) -> (Value, [String; 4]) {
    let api = Api::admin(server);
    api.post("/api/scopes", json!({"value": "read"}));
    api.post("/api/blacklist", json!({"uri": "https://bad.example/"}));
    let grants = ["authorization_code", "refresh_token", "client_credentials"];
    api.create_service(
        "web",
        json!({"grantTypes": grants, "redirectUris": [CALLBACK], "scope": ["openid", "read", "twice"]}),
    );
    api.post("/api/whitelist", json!({"clientId": "web", "allowedScopes": ["openid"]}));
    let code = LoginServer::authorize(&Browser::new(server), "bob", &[]).code();
    let tokens = server
        .post_as(
            "web",
            "/token",
            &[("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)],
        )
        .ok();
    let others = [("web", "twice"), ("web", "read"), ("web", "read"), ("ops", "grantry.admin")]
        .map(|(id, scope)| server.credentials_grant(id, &[("scope", scope)]).token());
    assert!(server.is_active("gateway", &others[0]));
    server.post_as("web", "/revoke", &[("token", &others[1])]);
    (tokens, others)
}

/// Fills a new SQLite database and exports it. `settings` contains further keys of `server`.
fn export(settings: &str) -> Exported {
    let env = new_env(settings, Some(KEY)).with_env("GRANTRY_SERVER__DATABASE", "sqlite://source.db");
    let (tokens, others) = fill(&env.serve());
    Exported { document: env.run("export").success(), tokens, others }
}

/// Asserts that the exported objects and stored tokens work on this server.
fn assert_imported(server: &Server, exported: &Exported) {
    assert!(server.is_active("gateway", exported.tokens["access_token"].as_str().unwrap()));
    assert_eq!(refresh(server, &exported.tokens).ok()["scope"], "openid read");
    assert_eq!(
        [0, 0, 1].map(|index| server.is_active("gateway", &exported.others[index])),
        [true, false, false]
    );
    let browser = Browser::new(server);
    browser.sign_in(&browser.open(&LoginServer::url(&[])), "bob").code();
    let api = Api::admin(server);
    assert_eq!(api.get("/api/whitelist")[0]["creatorUserId"], "ops");
    assert_eq!(api.get("/api/blacklist")[0]["uri"], "https://bad.example/");
}

#[test]
fn under_another_master_key_clients_secrets_approvals_and_tokens_work() {
    let exported = export("");
    let target = new_env("", None);
    let document: Value = serde_json::from_str(&exported.document).unwrap();
    assert_eq!(keys_of(&document), "exported-at exported-by exported-from grantry-2");
    assert!(!exported.document.contains("ops-secret"));

    let server = target.serve();
    let report = Api::admin(&server).post("/api/data", &exported.document);
    let expected = json!({"approvals": 1, "blacklists": 1, "clients": 1, "grants": 1, "revocations": 1, "scopes": 1, "tokens": 4, "whitelists": 1});
    assert_eq!(report["imported"], expected);
    assert_has(&report["skipped"].to_string(), &["a file declares it here", "--trust-keys"]);
    assert_imported(&server, &exported);
    assert!(!server.is_active("gateway", &exported.others[2]));

    target.write("export.json", &exported.document);
    assert_has(&target.run("import export.json --trust-keys").success(), &["signing_keys: 2"]);
    eventually("the old JWT verified", || server.is_active("gateway", &exported.others[2]));
    assert!(server.get("/jwks").body.contains(header_of(&exported.others[2])["kid"].as_str().unwrap()));
    assert!(!server.is_active("gateway", &exported.others[1]));
    assert_eq!(Api::bearer(&server, &exported.others[3]).send("GET", "/api/clients", "").status, 403);
}

#[test]
fn a_sealed_export_can_be_imported_only_under_the_same_master_key() {
    let exported = export("reveal_secrets: false");
    assert!(!exported.document.contains("web-secret"));
    assert!(!exported.document.contains(exported.tokens["refresh_token"].as_str().unwrap()));
    assert_has(
        &new_env("", None).run_with_input("import -", &exported.document).failure(),
        &["another master key"],
    );

    let target = new_env("", Some(KEY));
    assert_eq!(
        target.run_with_input("import - --format json", &exported.document).json()["imported"]["signing_keys"],
        2
    );

    let server = target.serve();
    assert_imported(&server, &exported);
    Api::bearer(&server, &exported.others[3]).get("/api/clients");
}

#[test]
fn importing_again_adds_nothing_and_revives_nothing() {
    let source_env = new_env("", None);
    let target_env = new_env("", None);
    let source = source_env.serve();
    let (tokens, _) = fill(&source);
    let document = Api::admin(&source).get("/api/data");
    let target = target_env.serve();
    Api::admin(&target).post("/api/data", &document);
    for server in [&source, &target] {
        let api = Api::admin(server);
        let browser = Browser::new(server);
        let added = || {
            api.post("/api/data", &document)["imported"]
                .as_object()
                .unwrap()
                .values()
                .map(|count| count.as_u64().unwrap())
                .sum::<u64>()
        };
        assert_eq!(added(), 0);
        browser.sign_in(&browser.open("/login"), "bob");
        let bob = Api::cookies(server, &browser).with("x-requested-with", "test");
        bob.delete(&(bob.path_of("/api/approved", "clientId", "web") + "?revoke_tokens=true"));
        api.delete(&api.path_of("/api/whitelist", "clientId", "web"));
        assert_eq!(added(), 0);
        assert_eq!(refresh(server, &tokens).status, 400);
        api.delete(&api.path_of("/api/clients", "clientId", "web"));
        assert_eq!(added(), 0);
        assert_eq!(server.credentials_grant("web", &[]).status, 401);
        api.create_service("web", json!({}));
        assert_eq!(added(), 0);
    }
}

#[test]
fn importing_again_restores_no_approval_that_an_emergency_stop_revoked() {
    let exported = export("");
    for selector in ["--user bob", "--client web"] {
        let target = new_env("", None);
        let import = || target.run_with_input("import -", &exported.document).success();
        assert_has(&import(), &["approvals: 1"]);
        target.run(&format!("tokens revoke {selector}")).success();
        assert_has(&import(), &["it was withdrawn here since"]);
        assert_eq!(target.database.number("SELECT COUNT(*) FROM approvals"), 1);
    }
}

#[test]
fn undoing_a_removal_does_not_restore_an_earlier_client_with_the_same_id() {
    let exported = export("");
    let target = new_env("", None);
    let declared = |secret| {
        format!("clients: [{{client_id: web, secret: {secret}, grant_types: [client_credentials]}}]")
    };
    for config in [&declared("web-secret"), "{}", &declared("another"), "{}", &declared("another")] {
        target.write("config/web.yaml", config);
        target.run("apply").success();
    }
    target.run_with_input("import -", &exported.document).success();
    assert_eq!(target.database.number("SELECT COUNT(*) FROM approvals"), 0);
}

#[test]
fn importing_again_brings_back_no_client_that_left_the_files() {
    let exported = export("");
    let target = new_env("", None);
    let import = || target.run_with_input("import -", &exported.document).success();
    import();
    let adopted =
        "clients: [{client_id: web, adopt: true, secret: web-secret, grant_types: [client_credentials]}]";
    let apply = |config| {
        target.write("config/web.yaml", config);
        target.run("apply").success();
    };
    apply(adopted);
    // Within the undo window, removing the client from the files would return it to the API.
    target.advance_clock(2 * 86_400);
    ["{}", adopted].into_iter().for_each(apply);
    assert!(!import().contains("replaced since"));

    apply("{}");
    target.advance_clock(3 * 86_400);
    assert_has(&import(), &[r#"it was deleted here since ["web"]"#]);
    target.serve().credentials_grant("web", &[]).assert_error(401, "invalid_client");
}

#[test]
fn a_truncated_malformed_or_conflicting_import_changes_nothing() {
    let Exported { document, .. } = export("");
    let target = new_env("limits: {import_body: 1MiB}", None);
    let server = target.serve();
    let api = Api::admin(&server);
    let rows = || {
        ["declarations", "tokens", "grants", "approvals"]
            .map(|table| target.database.number(&format!("SELECT COUNT(*) FROM {table}")))
    };
    let client = document.lines().find(|line| line.contains("web-secret")).unwrap().trim_end_matches(',');
    let before = rows();
    let cases = [
        (document[..document.len() - 10].to_owned(), 400, "has been cut off"),
        ("clients: []".into(), 400, "not valid JSON; the first fault is at line 1, column 1"),
        (document.replace("\"expires_at\":", "\"expires\":"), 400, "approvals[0]"),
        (document.replace("\"kind\":\"refresh\"", "\"kind\":\"hunter2\""), 400, "tokens["),
        (document.replace("grantry-2", "grantry-3"), 400, "grantry-3"),
        (document.replace("\"sha256\":", "\"digest\":"), 400, "neither `sha256` nor `value`"),
        (document.replace(client, &format!("{client},{client}")), 409, "twice"),
        (document.replace("\"client_id\":\"web\"", "\"client_id\":\"bob\""), 409, "user"),
        (r#"{"grantry-1": {"clients": 5}}"#.into(), 400, "array"),
        ("[]".into(), 400, "object"),
        ("{}".into(), 400, "none of the formats"),
        (" ".repeat(2 << 20), 413, "import_body"),
    ];
    for (body, status, message) in cases {
        assert_has(&api.send("POST", "/api/data", body).assert_error(status, "Error").body, &[message]);
        assert_eq!(rows(), before);
    }

    api.create_service("web", json!({"clientSecret": "a stranger's"}));
    assert_has(
        &api.send("POST", "/api/data", &document).assert_error(409, "Error").body,
        &["is not the client that has this id"],
    );
    assert_eq!(rows()[0], before[0] + 1);
}

#[test]
fn emergency_stops_and_revoked_keys_are_transferred() {
    let source = new_env("", Some(KEY));
    let target = new_env("", Some(KEY));
    let leaked = source.serve().token_of("gateway");
    let transfer = || target.run_with_input("import -", &source.run("export").success()).success();
    source.run("clients disable ops").success();
    source.run("users disable bob").success();
    assert_has(&transfer(), &[r#"disabled here too ["ops"]"#, r#"disabled here too ["bob"]"#]);

    let server = target.serve();
    server.credentials_grant("ops", &[]).assert_error(401, "invalid_client");
    assert_has(&target.run("users list").success(), &["disabled"]);
    assert!(server.is_active("gateway", &leaked));

    source.run(&format!("keys revoke -- {}", header_of(&leaked)["kid"].as_str().unwrap())).success();
    assert_has(&transfer(), &["it is revoked in the export, so it was revoked here too"]);
    eventually("its token ended", || !server.is_active("gateway", &leaked));
}

#[test]
fn a_client_is_not_imported_with_a_scope_that_has_lost_its_limit() {
    let exported = export("");
    for target_scope in ["", "{name: twice}"] {
        let target = new_env("", None);
        let config = target.read("config/main.yaml").replace("{name: twice, usage_limit: 2}", target_scope);
        target.write("config/main.yaml", config);
        assert_has(
            &target.run_with_input("import -", &exported.document).failure(),
            &[r#"client "web" would have "twice" without its roles or usage limit"#],
        );
    }
}

#[test]
fn a_public_client_takes_over_no_tokens_that_needed_a_secret() {
    let exported = export("");
    let target = new_env("", None);
    let web = json!({"client_id": "web", "token_endpoint_auth_method": "none", "redirect_uris": [CALLBACK],
        "grant_types": ["authorization_code", "refresh_token"], "scopes": ["openid"]});
    target.write("config/web.yaml", json!({"clients": [web]}).to_string());
    let report = target.run_with_input("import -", &exported.document).success();
    assert_has(&report, &["a file declares it here as a public client"]);

    let token = text(&exported.tokens["refresh_token"]);
    let form = [("grant_type", "refresh_token"), ("refresh_token", token), ("client_id", "web")];
    target.serve().post("/token").form(&form).reply().assert_error(400, "invalid_grant");
}

#[test]
fn importing_a_databases_own_export_disables_nobody_and_reports_that() {
    let env = new_env("", None);
    env.run("apply").success();
    env.run("clients disable ops").success();
    let exported = env.run("export").success();
    env.run("clients enable ops").success();
    assert_has(&env.run_with_input("import -", &exported).success(), &[r#"stays enabled ["ops"]"#]);
    env.serve().token_of("ops");
}

#[test]
fn a_trusted_key_is_removed_when_its_tokens_have_expired() {
    let exported = export("");
    let target = new_env("", None);
    target.run_with_input("import - --trust-keys", &exported.document).success();
    let server = target.serve();
    let kid = header_of(&exported.others[2])["kid"].take();
    let is_published = || server.get("/jwks").body.contains(kid.as_str().unwrap());
    assert!(is_published());
    target.advance_clock(60 * 86_400);
    eventually("the key left", || !is_published());
}
