//! Records the fixtures of a release.

use super::*;

/// Uses the server in every way that stores a row. Returns the tokens, codes and cookies that it issued.
fn use_in_every_way(env: &TestEnv, server: &Server) -> Value {
    let browser = Browser::new(server);
    let admin = Api::admin(server);
    let redeem = |code: String| {
        let form = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)];
        server.post_as("web", "/token", &form).ok()
    };
    let consumed = redeem(LoginServer::authorize(&browser, "alice", &[]).code());
    let form = [("grant_type", "refresh_token"), ("refresh_token", text(&consumed["refresh_token"]))];
    let alice = server.post_as("web", "/token", &form).ok();
    let limited = redeem(LoginServer::authorize(&browser, "alice", &[("scope", "payment:7")]).code());
    let proxied = Browser::new(server)
        .with_header("x-remote-user", "bo")
        .with_header("x-remote-email", "bo@example.com");
    let bo = redeem(LoginServer::authorize(&proxied, "nobody", &[]).code());
    let form = [
        ("grant_type", "urn:ietf:params:oauth:grant_type:redelegate"),
        ("token", text(&alice["access_token"])),
    ];
    let redelegated = server.post_as("backend", "/token", &form).token();
    let revoked = server.token_of("gateway");
    server.post_as("gateway", "/revoke", &[("token", &revoked)]);

    for id in ["made", "stopped", "deleted"] {
        admin.create_service(id, json!({}));
    }
    admin.send("POST", &format!("{}/disable", admin.path_of("/api/clients", "clientId", "stopped")), "");
    admin.delete(&admin.path_of("/api/clients", "clientId", "deleted"));
    admin.post("/api/scopes", json!({"value": "made"}));
    admin.post("/api/whitelist", json!({"clientId": "made", "allowedScopes": ["made"]}));
    admin.post("/api/blacklist", json!({"uri": "https://bad.example/"}));
    server.grant_with_secret("web", "wrong");
    let failed_login = Browser::new(server);
    failed_login.submit(&failed_login.open("/login"), &[("username", "bob"), ("password", "wrong")]);

    env.run("users disable bob").success();
    env.write(
        "config/clients.yaml",
        format!("# This line moves every object.\n{}", env.read("config/clients.yaml")),
    );
    eventually("the new lines were stored", || env.database.number("SELECT count(*) FROM file_lines") > 0);

    // Only `--git` writes this row, and this test must run without the program `git`.
    env.database
        .execute(&format!("INSERT INTO applied_commit VALUES (1, '{}', NULL, false, 0)", "a".repeat(40)));

    let generated = env.secret_of("billing");
    let tokens = [
        ("access", text(&alice["access_token"])),
        ("refresh", text(&alice["refresh_token"])),
        ("spent", text(&consumed["refresh_token"])),
        ("limited", text(&limited["access_token"])),
        ("of an account", text(&bo["access_token"])),
        ("redelegated", &redelegated),
        ("opaque", &server.grant_with_secret("billing", &generated).token()),
        ("without a row", &server.token_of("gateway")),
        ("revoked", &revoked),
    ]
    .map(|(name, token)| (name, json!({"token": token, "seen": server.introspect("gateway", token)})));
    let code = LoginServer::authorize(&browser, "alice", &[]).code();
    json!({
        "tokens": Value::from_iter(tokens),
        "generated": generated,
        "code": code,
        "cookies": *browser.cookies.lock().unwrap(),
        "device": server.post_as("web", "/device_authorization", &[("scope", "read")]).ok(),
        "registered": Api::anonymous(server).send("POST", "/register", json!({"redirect_uris": [CALLBACK]})).json(),
        "jwks": server.get("/jwks").ok(),
    })
}

/// Writes the recording, an export and a copy of the database to the fixture folder.
fn freeze(env: &TestEnv, folder: &Path, recording: &Value) {
    assert!(!folder.exists(), "a release's fixtures are never replaced");
    fs::create_dir(folder).unwrap();
    fs::write(folder.join("held.json"), format!("{recording:#}\n")).unwrap();
    fs::write(folder.join("export.json"), env.run("export").success()).unwrap();
    if env.database.is_postgres {
        let dump =
            Command::new("pg_dump").args(["--inserts", "--no-owner", &env.database.url]).output().unwrap();
        assert!(dump.status.success());
        let dump = String::from_utf8(dump.stdout).unwrap();
        // Only psql knows the commands that start with a backslash.
        let statements = dump.split_inclusive('\n').filter(|line| !line.starts_with(['\\', '-', '\n']));
        fs::write(folder.join("dump.sql"), statements.collect::<String>()).unwrap();
    } else {
        env.run("backup frozen.db").success();
        fs::copy(env.path("frozen.db"), folder.join("grantry.db")).unwrap();
    }
}

#[test]
fn this_release_is_recorded_with_a_row_in_every_table() {
    let release = checkout("tests/released").join(env!("CARGO_PKG_VERSION"));
    let env = env_of(&release);
    let former = env_of(&release);
    for each in [&env, &former] {
        each.run("apply").success();
    }
    env.write("former.json", former.run("export").success());
    env.run("import former.json --trust-keys").success();
    env.run("keys rotate").success();
    let server = env.serve();
    let mut recording = use_in_every_way(&env, &server);
    assert!(server.stop().success());

    let count = |table: &str| env.database.number(&format!("SELECT COUNT(*) FROM {table}"));
    let rows: Vec<_> =
        env.database.tables().into_iter().map(|table| (table.clone(), count(&table))).collect();
    assert!(
        rows.iter().all(|(_, count)| *count > 0),
        "make `use_in_every_way` store a row in each empty table: {rows:?}"
    );

    recording["rows"] = Value::from_iter(rows);
    recording["at"] = env.now().into();
    if std::env::var_os("GRANTRY_FREEZE").is_some() {
        freeze(&env, &folder_of(&release, &env), &recording);
    }
    assert_everything_works(&env, &env.serve(), &recording);
}
