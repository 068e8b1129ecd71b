//! Making a release's fixtures.

use super::*;

/// Uses the server in every way that leaves a row, and gives what its users then hold.
fn use_in_every_way(site: &Site, server: &Server) -> Value {
    let (browser, admin) = (Browser::new(server), Api::admin(server));
    let redeem = |code: String| {
        let form = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)];
        server.post_as("web", "/token", &form).ok()
    };
    let spent = redeem(Portal::authorize(&browser, "alice", &[]).code());
    let form = [("grant_type", "refresh_token"), ("refresh_token", text(&spent["refresh_token"]))];
    let alice = server.post_as("web", "/token", &form).ok();
    let limited = redeem(Portal::authorize(&browser, "alice", &[("scope", "payment:7")]).code());
    let proxied = Browser::new(server)
        .with_header("x-remote-user", "bo")
        .with_header("x-remote-email", "bo@example.com");
    let bo = redeem(Portal::authorize(&proxied, "nobody", &[]).code());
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
    let stranger = Browser::new(server);
    stranger.submit(&stranger.open("/login"), &[("username", "bob"), ("password", "wrong")]);

    site.run("users disable bob").success();

    let generated = site.secret_of("billing");
    let tokens = [
        ("access", text(&alice["access_token"])),
        ("refresh", text(&alice["refresh_token"])),
        ("spent", text(&spent["refresh_token"])),
        ("limited", text(&limited["access_token"])),
        ("of an account", text(&bo["access_token"])),
        ("redelegated", &redelegated),
        ("opaque", &server.grant_with_secret("billing", &generated).token()),
        ("without a row", &server.token_of("gateway")),
        ("revoked", &revoked),
    ]
    .map(|(name, token)| (name, json!({"token": token, "seen": server.introspect("gateway", token)})));
    let code = Portal::authorize(&browser, "alice", &[]).code();
    json!({
        "tokens": Value::from_iter(tokens),
        "generated": generated,
        "code": code,
        "cookies": *browser.cookies.lock().unwrap(),
        "device": server.post_as("web", "/device_authorization", &[("scope", "read")]).ok(),
        "registered": Api::nobody(server).send("POST", "/register", json!({"redirect_uris": [CALLBACK]})).json(),
        "jwks": server.get("/jwks").ok(),
    })
}

fn freeze(site: &Site, folder: &Path, held: &Value) {
    assert!(!folder.exists(), "a release's fixtures are never replaced");
    fs::create_dir(folder).unwrap();
    fs::write(folder.join("held.json"), format!("{held:#}\n")).unwrap();
    fs::write(folder.join("export.json"), site.run("export").success()).unwrap();
    if site.database.is_postgres {
        let dump =
            Command::new("pg_dump").args(["--inserts", "--no-owner", &site.database.url]).output().unwrap();
        assert!(dump.status.success());
        let dump = String::from_utf8(dump.stdout).unwrap();
        // Only psql knows the commands that start with a backslash.
        let statements = dump.split_inclusive('\n').filter(|line| !line.starts_with(['\\', '-', '\n']));
        fs::write(folder.join("dump.sql"), statements.collect::<String>()).unwrap();
    } else {
        site.run("backup frozen.db").success();
        fs::copy(site.path("frozen.db"), folder.join("grantry.db")).unwrap();
    }
}

#[test]
fn this_release_is_recorded_with_a_row_in_every_table() {
    let release = checkout("tests/released").join(env!("CARGO_PKG_VERSION"));
    let (site, former) = (site_of(&release), site_of(&release));
    for own in [&site, &former] {
        own.run("apply").success();
    }
    site.write("former.json", former.run("export").success());
    site.run("import former.json --trust-keys").success();
    site.run("keys rotate").success();
    let server = site.serve();
    let mut held = use_in_every_way(&site, &server);
    assert!(server.stop().success());
    let count = |table: &str| site.database.number(&format!("SELECT COUNT(*) FROM {table}"));
    let rows: Vec<_> =
        site.database.tables().into_iter().map(|table| (table.clone(), count(&table))).collect();
    assert!(rows.iter().all(|(_, count)| *count > 0), "{rows:?}");
    (held["rows"], held["at"]) = (Value::from_iter(rows), site.now().into());
    if std::env::var_os("GRANTRY_FREEZE").is_some() {
        freeze(&site, &folder_of(&release, &site), &held);
    }
    assert_all_holds(&site, &site.serve(), &held);
}
