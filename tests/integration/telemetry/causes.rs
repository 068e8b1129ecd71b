//! A refusal and the token inspector name the one cause that decided, with who did it and when. The caller learns
//! none of it.

use crate::harness::*;

const CAROL: &str = "users: [{username: carol, id: u-7, password: carol-password}]";

/// The stored row of a refused request.
fn stored_refusal(server: &Server, reply: &Reply) -> Value {
    Api::admin(server).get(&format!("/api/refusals?q={}", reply.header("x-request-id")))[0].take()
}

/// Why an access token is invalid, with each time replaced by `TIME`. It asserts that the inspector, the stored
/// refusal and the log agree, that none of them blames a file, and that the caller is told nothing.
#[track_caller]
fn cause_of(server: &LoginServer, token: &Value) -> String {
    let inspection = Api::admin(server).post("/api/tokens/inspect", json!({"token": token}));
    let reply = server.userinfo(token);
    assert_eq!(error_description(&reply), "the access token is not valid");
    let refusal = stored_refusal(server, &reply);
    assert_eq!(refusal["reason"], inspection["reason"]);
    assert_eq!(refusal["source"], Value::Null);
    assert_eq!(inspection["source"], Value::Null);
    assert_has(&server.log_line(&reply), &[&inspection["reason"].to_string()]);
    without_times(server, &inspection["reason"])
}

/// Replaces each time with `TIME`, after asserting that it is within two minutes of the server's clock.
#[track_caller]
fn without_times(server: &LoginServer, reason: &Value) -> String {
    let replace = |word: &str| {
        let time = word.trim_end_matches(',');
        let Ok(parsed) = time.parse::<jiff::Timestamp>() else { return word.to_owned() };
        assert!((parsed.as_second() - server.env.now()).abs() < 120, "{reason}");
        word.replace(time, "TIME")
    };
    text(reason).split(' ').map(replace).collect::<Vec<_>>().join(" ")
}

fn tokens_of(server: &LoginServer, username: &str) -> Value {
    server.redeem(&LoginServer::authorize(&server.browser(), username, &[]).code(), &[]).ok()
}

#[test]
fn a_clients_token_names_the_stop_the_revocation_or_the_removal() {
    for format in ["jwt", "opaque"] {
        let server = LoginServer::with_apis(json!({}), "");
        let declare = |secret: &str| {
            let app = service("app", &format!("tokens: {{format: {format}}}")).replace("app-secret", secret);
            server.reload_after(|| server.env.write("config/app.yaml", app));
        };
        declare("app-secret");
        let alice = Api::signed_in_as(&server, "alice");
        let path = alice.path_of("/api/clients", "clientId", "app");
        let token = json!(server.token_of("app"));

        alice.send("POST", &format!("{path}/disable"), "");
        // A second stop does not take the place of the one that holds.
        Api::admin(&server).send("POST", &format!("{path}/disable"), "");
        let stop = r#"client "app" is disabled by an emergency stop, made by user "alice" at TIME"#;
        assert_eq!(cause_of(&server, &token), stop);
        let refused = server.credentials_grant("app", &[]);
        assert_eq!(refused.body, server.grant_with_secret("nobody", "x").body);
        assert_eq!(without_times(&server, &stored_refusal(&server, &refused)["reason"]), stop);
        assert_eq!(stored_refusal(&server, &refused)["source"], Value::Null);
        assert_eq!(alice.get(&format!("{path}/usage"))["stop"]["by_name"], "alice");

        alice.send("POST", &format!("{path}/enable"), "");
        alice.send("POST", &format!("{path}/revoke-tokens"), "");
        assert_eq!(
            cause_of(&server, &token),
            r#"all tokens of client "app" were revoked by user "alice" at TIME"#
        );

        let token = json!(server.token_of("app"));
        server.reload_after(|| server.env.remove("config/app.yaml"));
        assert_eq!(cause_of(&server, &token), r#"client "app" was removed from the config at TIME"#);
        let refused = server.credentials_grant("app", &[]);
        assert_eq!(refused.body, server.grant_with_secret("nobody", "x").body);
        assert_eq!(
            stored_refusal(&server, &refused)["reason"],
            r#"client "app" was removed from the config"#
        );

        declare("another-secret");
        assert_has(&cause_of(&server, &token), &["was removed from the config at TIME", "is a new one"]);
    }
}

#[test]
fn a_client_of_the_api_names_its_deletion() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    let made = admin.create_service("made", json!({}));
    let token = json!(server.token_of("made"));
    admin.delete(&format!("/api/clients/{}", made["id"]));

    assert_eq!(cause_of(&server, &token), r#"client "made" was removed through the API at TIME"#);
    let refusal = stored_refusal(&server, &server.credentials_grant("made", &[]));
    assert_eq!(refusal["reason"], r#"client "made" was removed through the API"#);
}

#[test]
fn a_change_that_ends_a_clients_tokens_is_named() {
    let server = LoginServer::with_apis(json!({}), "");
    let tokens = server.tokens(&[]);
    server.change_client(json!({"secret": null, "token_endpoint_auth_method": "none", "scopes": "openid"}));
    assert_has(
        &cause_of(&server, &tokens["access_token"]),
        &[r#"all tokens of client "web" were revoked by the server"#, "with a change to the client"],
    );
}

#[test]
fn a_local_users_token_names_the_stop_the_revocation_or_the_removal() {
    let server = LoginServer::with_apis(json!({}), "");
    server.reload_after(|| server.env.write("config/carol.yaml", CAROL));
    let admin = Api::admin(&server);
    let token = tokens_of(&server, "carol")["access_token"].take();

    admin.send("POST", "/api/users/u-7/disable", "");
    let stop = r#"user "carol" (sub "u-7") is disabled by an emergency stop, made by client "ops" at TIME"#;
    assert_eq!(cause_of(&server, &token), stop);
    assert_eq!(admin.post("/api/tokens/inspect", json!({"token": token}))["user_name"], "carol");
    let browser = server.browser();
    let login = browser.sign_in(&browser.open("/login"), "carol");
    assert!(!login.body.contains("emergency"));
    assert_eq!(without_times(&server, &stored_refusal(&server, &login)["reason"]), stop);
    assert_eq!(stored_refusal(&server, &login)["source"], Value::Null);

    admin.send("POST", "/api/users/u-7/enable", "");
    server.env.run("tokens revoke --user carol").success();
    // This makes the server read the command's change at once, so that the next login gets valid tokens.
    admin.get("/api/status");
    assert_has(
        &cause_of(&server, &token),
        &[r#"all tokens of user "carol" (sub "u-7") were revoked by "#, "on the command line at TIME"],
    );

    let token = tokens_of(&server, "carol")["access_token"].take();
    server.reload_after(|| server.env.remove("config/carol.yaml"));
    assert_eq!(cause_of(&server, &token), r#"user "carol" (sub "u-7") was removed from the config at TIME"#);
}

#[test]
fn a_stop_keeps_its_author_when_the_name_returns_and_the_audit_trail_has_dropped_it() {
    let server = LoginServer::with_apis(json!({}), "");
    server.reload_after(|| server.env.write("config/carol.yaml", CAROL));
    Api::signed_in_as(&server, "alice").send("POST", "/api/users/u-7/disable", "");
    server.env.database.execute("DELETE FROM audit_events");
    server.reload_after(|| server.env.remove("config/carol.yaml"));
    server.env.advance_clock(60 * DAY);
    server.reload_after(|| server.env.write("config/carol.yaml", CAROL));
    assert_eq!(Api::admin(&server).get("/api/users/u-7")["stop"]["by"], "alice");
}

#[test]
fn an_upstream_user_is_named_by_username_whatever_ends_her_token() {
    let provider = MockProvider::start();
    let server = LoginServer::with_apis(json!({}), &provider.config("require_claims: {team: [red]}"));
    let upstream = UpstreamLogin { provider, server };
    let server = &upstream.server;
    let admin = Api::admin(server);
    let claims = json!({"preferred_username": "pat", "team": "red"});
    let token = upstream.tokens(claims.clone())["access_token"].take();

    admin.send("POST", "/api/users/corp:7/disable", "");
    let stop = r#"user "pat" (sub "corp:7") is disabled by an emergency stop, made by client "ops" at TIME"#;
    assert_eq!(cause_of(server, &token), stop);
    let refusal = stored_refusal(server, &upstream.sign_in_with(&server.browser(), claims.clone()));
    assert_eq!(without_times(server, &refusal["reason"]), stop);
    assert_eq!(refusal["source"], Value::Null);

    admin.send("POST", "/api/users/corp:7/enable", "");
    admin.send("POST", "/api/users/corp:7/revoke-tokens", "");
    // Her next login keeps the note of that revocation.
    let next_token = upstream.tokens(claims)["access_token"].take();
    let revocation = r#"all tokens of user "pat" (sub "corp:7") were revoked by client "ops" at TIME"#;
    assert_eq!(cause_of(server, &token), revocation);

    server.edit("more", "require_claims: {team: [red]}", "\n  require_claims: {team: [blue]}");
    let inspection = admin.post("/api/tokens/inspect", json!({"token": next_token}));
    assert_has(text(&inspection["reason"]), &[r#"user "pat" (sub "corp:7") has `team`"#, "blue"]);
    assert_eq!(inspection["source"], "more.yaml:2");
    assert_eq!(admin.get("/api/users/corp:7")["display_name"], "pat");
    assert_eq!(admin.get("/api/users/corp:7")["reason"], inspection["reason"]);

    server.reload_after(|| server.env.write("config/more.yaml", service("ops", "scopes: [grantry.admin]")));
    let removal = r#"the identity provider "corp" of user "pat" (sub "corp:7") was removed from the config"#;
    assert_eq!(cause_of(server, &next_token), removal);
}

#[test]
fn a_revoked_token_or_grant_names_what_revoked_it() {
    let server = LoginServer::with_apis(json!({}), "");
    let alice = Api::signed_in_as(&server, "alice");

    let own = json!(server.token_of("gateway"));
    alice.send("POST", "/api/tokens/revoke", json!({"token": own}));
    assert_eq!(cause_of(&server, &own), r#"the token was revoked by user "alice" at TIME"#);

    let tokens = server.tokens(&[]);
    let refreshed = server.refresh(&tokens, &[]).ok();
    alice.send("POST", "/api/tokens/revoke", json!({"token": tokens["access_token"]}));
    server.post_as("web", "/revoke", &[("token", text(&refreshed["refresh_token"]))]);
    assert_eq!(
        cause_of(&server, &tokens["access_token"]),
        r#"the token was revoked by user "alice" at TIME"#
    );
    let by_client = r#"the token's grant was revoked by client "web" at TIME"#;
    assert_eq!(cause_of(&server, &refreshed["access_token"]), by_client);

    let code = server.code(&[]);
    let replayed = server.redeem(&code, &[]).ok();
    server.redeem(&code, &[]);
    assert_has(&cause_of(&server, &replayed["access_token"]), &["at TIME", "was used a second time"]);

    let browser = server.browser();
    let signed_out = server.redeem(&LoginServer::authorize(&browser, "bob", &[]).code(), &[]).ok();
    browser.open(&format!("/logout?id_token_hint={}", text(&signed_out["id_token"])));
    assert_has(&cause_of(&server, &signed_out["access_token"]), &["at TIME", "its session was signed out"]);

    let withdrawn = server.tokens(&[]);
    alice.delete("/api/applications/web");
    assert_has(
        &cause_of(&server, &withdrawn["access_token"]),
        &[r#"by user "alice""#, "access was withdrawn"],
    );
    // A grant that was revoked before keeps its own cause.
    assert_eq!(cause_of(&server, &refreshed["access_token"]), by_client);
}

#[test]
fn a_derived_token_names_what_ended_its_parent() {
    const REDELEGATE: &str = "urn:ietf:params:oauth:grant_type:redelegate";
    let backend =
        service("backend", "scopes: [openid]").replace("client_credentials", &format!("'{REDELEGATE}'"));
    let server = LoginServer::with_apis(json!({}), &backend);
    let parent = server.tokens(&[]);
    let form = [("grant_type", REDELEGATE), ("token", text(&parent["access_token"]))];
    let child = server.post_as("backend", "/token", &form).ok();

    let admin = Api::admin(&server);
    admin.send("POST", &format!("{}/disable", admin.path_of("/api/clients", "clientId", "web")), "");
    assert_has(
        &cause_of(&server, &child["access_token"]),
        &["was derived from", r#"client "web" is disabled by an emergency stop"#],
    );
}

#[test]
fn a_device_code_is_unknown_or_another_clients_or_revoked() {
    let tv = service("tv", "").replace("client_credentials", &format!("'{DEVICE_CODE_GRANT}'"));
    let server =
        LoginServer::with_apis(json!({"grant_types": ["authorization_code", DEVICE_CODE_GRANT]}), &tv);
    let codes = server.post_as("web", "/device_authorization", &[("scope", "openid")]).ok();
    let code = text(&codes["device_code"]);
    let reason_for_poll = |client, code| {
        let reply =
            server.post_as(client, "/token", &[("grant_type", DEVICE_CODE_GRANT), ("device_code", code)]);
        without_times(&server, &stored_refusal(&server, &reply)["reason"])
    };
    assert_eq!(reason_for_poll("web", "nothing"), "the device code is unknown");
    assert_eq!(reason_for_poll("tv", code), "the device code is another client's");

    let admin = Api::admin(&server);
    admin.send("POST", &format!("{}/revoke-tokens", admin.path_of("/api/clients", "clientId", "web")), "");
    assert_has(&reason_for_poll("web", code), &[r#"of client "web" were revoked by client "ops" at TIME"#]);
}

#[test]
fn a_pushed_request_is_unknown_or_has_expired() {
    let server = LoginServer::with_apis(json!({}), "");
    let reason_for = |url: &str| stored_refusal(&server, &server.browser().open(url))["reason"].take();
    let url = pushed_url(&push_request(&server, &[]));
    assert_has(text(&reason_for(&format!("{url}x"))), &["has no waiting pushed request"]);
    server.env.advance_clock(900);
    assert_eq!(reason_for(&url), "the request_uri expired before the browser arrived");
}

#[test]
fn a_renamed_client_is_not_said_to_be_removed() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    let mut client = admin.create_service("first", json!({}));
    let path = format!("/api/clients/{}", client["id"]);
    let token = json!(server.token_of("first"));
    client["clientId"] = json!("second");
    admin.put(&path, client);
    admin.send("POST", &format!("{path}/revoke-tokens"), "");

    assert_eq!(
        cause_of(&server, &token),
        r#"client "first" was either renamed at TIME and has lost its tokens since, or removed at that time"#
    );
}

#[test]
fn a_revocation_or_an_expiry_is_named_before_a_stop() {
    let server = LoginServer::with_apis(json!({}), "");
    let revoked = tokens_of(&server, "bob")["access_token"].take();
    let expiring = tokens_of(&server, "alice")["access_token"].take();
    let admin = Api::admin(&server);
    admin.send("POST", "/api/users/bob/revoke-tokens", "");
    admin.send("POST", &format!("{}/disable", admin.path_of("/api/clients", "clientId", "web")), "");
    assert_has(&cause_of(&server, &revoked), &[r#"all tokens of user "bob" were revoked"#]);
    assert_has(&cause_of(&server, &expiring), &["emergency stop"]);

    let inspect = || Api::admin(&server).post("/api/tokens/inspect", json!({"token": expiring}));
    server.env.advance_clock(inspect()["claims"]["exp"].as_i64().unwrap() - server.env.now() + 5);
    assert_has(text(&inspect()["reason"]), &["the token expired at"]);
}

#[test]
fn a_stop_that_an_earlier_version_has_ended_is_not_shown() {
    let provider = MockProvider::start();
    let server = LoginServer::with_apis(json!({}), &provider.config(""));
    let upstream = UpstreamLogin { provider, server };
    upstream.tokens(json!({}));
    let admin = Api::admin(&upstream.server);
    let client = admin.path_of("/api/clients", "clientId", "web");
    for path in [client.as_str(), "/api/users/bob", "/api/users/corp:7"] {
        assert_eq!(admin.send("POST", &format!("{path}/disable"), "").status, 200);
    }
    for table in ["declarations", "accounts"] {
        upstream.server.env.database.execute(&format!("UPDATE {table} SET disabled = false"));
    }

    let restarted = upstream.server.env.serve();
    for path in [format!("{client}/usage").as_str(), "/api/users/bob", "/api/users/corp:7"] {
        assert_eq!(Api::admin(&restarted).get(path)["stop"], Value::Null, "{path}");
    }
}
