//! Dynamic client registration (RFC 7591 and RFC 7592), and the restrictions on self-registered clients.

use crate::harness::*;

const NO_ACCESS: &str = "This account has no access";

/// Starts a server with the open scope `open`. `registration` contains keys of `server`, in flow style.
fn start_server(registration: &str) -> LoginServer {
    LoginServer::with_apis(
        json!({"scopes": "openid read open"}),
        &format!("scopes: [{{name: open, dynamic_registration: true}}]\nserver: {{{registration}}}"),
    )
}

/// Starts a server where anybody may register, also for `client_credentials`.
fn open_server() -> LoginServer {
    start_server("registration: {mode: open, allow_client_credentials: true}")
}

/// Posts metadata to `path`, asserts a 201, and returns the registration response.
fn register_at(api: &Api, path: &str, metadata: Value) -> Value {
    let reply = api.send("POST", path, metadata);
    assert_eq!(reply.status, 201, "{}", reply.body);
    reply.json()
}

fn service_metadata() -> Value {
    json!({"grant_types": ["client_credentials"]})
}

/// The string in a field of a registration or token response.
fn text<'v>(client: &'v Value, field: &str) -> &'v str {
    crate::harness::text(&client[field])
}

/// Requests a `client_credentials` token as a registered client.
fn token(server: &LoginServer, client: &Value) -> Reply {
    server.grant_with_secret(text(client, "client_id"), text(client, "client_secret"))
}

#[test]
fn the_mode_decides_who_may_register() {
    let attempts = |server: &LoginServer| {
        let callers = [
            Api::anonymous(server),
            Api::bearer(server, "wrong"),
            Api::bearer(server, &server.token_of("gateway")),
            Api::bearer(server, "initial"),
            Api::admin(server),
        ];
        (
            callers.map(|api| api.send("POST", "/register", service_metadata()).status),
            server.get("/.well-known/openid-configuration").body.contains("/register"),
        )
    };
    assert_eq!(attempts(&start_server("")), ([403; 5], false));
    assert_eq!(
        attempts(&start_server(
            "registration: {mode: token, initial_tokens: [initial], allow_client_credentials: true}"
        )),
        ([401, 401, 403, 201, 201], true)
    );
    assert_eq!(attempts(&open_server()), ([201, 401, 403, 401, 201], true));
}

#[test]
fn an_initial_token_can_expire_and_be_optional() {
    let tokens = "[{env: EXPIRED, expires: 2020-01-01}, {env: CURRENT, expires: 2999-01-01}, {env: UNSET, optional: true}]";
    let env = TestEnv::new(&format!("server: {{registration: {{mode: token, initial_tokens: {tokens}}}}}"))
        .with_env("EXPIRED", "expired-token")
        .with_env("CURRENT", "current-token");
    let server = env.serve();
    let register_with = |token: &str| {
        Api::bearer(&server, token).send("POST", "/register", json!({"redirect_uris": [CALLBACK]})).status
    };

    assert_eq!(register_with("current-token"), 201);
    assert_eq!(register_with("expired-token"), 401);
}

#[test]
fn a_registered_client_signs_users_in_with_what_the_operator_allows() {
    let server = start_server(
        "registration: {mode: open, defaults: {scopes: [openid, read], audience: [https://mcp.example], roles: [finance]}}",
    );
    let metadata = json!({
        "redirect_uris": [CALLBACK], "token_endpoint_auth_method": "none", "client_name": "Agent", "client_id": "web", "logo_uri": null,
        "allow_introspection": true, "legacy": ["no_pkce"], "roles": null, "x-unknown": 1,
    });
    let client = register_at(&Api::anonymous(&server), "/register", metadata);
    let id = text(&client, "client_id");
    let expected = json!({
        "client_id": id, "client_id_issued_at": client["client_id_issued_at"], "client_name": "Agent", "redirect_uris": [CALLBACK],
        "grant_types": ["authorization_code"], "response_types": ["code"], "token_endpoint_auth_method": "none", "scope": "openid read",
        "registration_access_token": client["registration_access_token"], "registration_client_uri": format!("{}/register/{id}", server.url),
    });
    assert_eq!(client, expected, "{client}");
    assert_ne!(id, "web", "{client}");

    let request = [
        ("client_id", id),
        ("resource", "https://mcp.example"),
        ("code_challenge", CHALLENGE),
        ("code_challenge_method", "S256"),
    ];
    assert_eq!(server.browser().open(&LoginServer::url(&request[..1])).status, 400);
    LoginServer::authorize(&server.browser(), "bob", &request).assert_error_page(403, NO_ACCESS);

    let form = [
        ("grant_type", "authorization_code"),
        ("client_id", id),
        ("code", &server.code(&request)),
        ("redirect_uri", CALLBACK),
        ("code_verifier", VERIFIER),
    ];
    assert_eq!(
        server.introspect_tokens(&server.post("/token").form(&form).reply().ok())["aud"],
        "https://mcp.example"
    );
    Api::anonymous(&server)
        .send("POST", "/register", service_metadata())
        .assert_error(400, "invalid_client_metadata");
}

#[test]
fn metadata_that_is_not_allowed_is_dropped_or_refused() {
    let server = open_server();
    let api = Api::anonymous(&server);
    assert_eq!(
        register_at(
            &api,
            "/register",
            json!({"grant_types": [], "scope": "open read grantry.admin undeclared openid"})
        )["scope"],
        "open openid"
    );

    for uris in [
        json!([]),
        json!(["http://app.example/"]),
        json!(["javascript:x"]),
        json!(["https://a.example/#f"]),
        json!({}),
    ] {
        api.send("POST", "/register", json!({"redirect_uris": uris}))
            .assert_error(400, "invalid_redirect_uri");
    }

    let invalid_metadata = [
        json!({"grant_types": ["password"]}),
        json!({"grant_types": ["urn:ietf:params:oauth:grant_type:redelegate"]}),
        json!({"grant_types": ["client_credentials"], "token_endpoint_auth_method": "none"}),
        json!({"grant_types": [], "client_uri": "javascript:x"}),
        json!({"grant_types": [], "id_token_signed_response_alg": "none"}),
        json!([]),
    ];
    for metadata in invalid_metadata {
        api.send("POST", "/register", metadata).assert_error(400, "invalid_client_metadata");
    }
}

#[test]
fn a_registration_is_managed_by_its_own_token() {
    let server = open_server();
    let [client, other] =
        [(); 2].map(|()| register_at(&Api::anonymous(&server), "/register", service_metadata()));
    let uri = text(&client, "registration_client_uri");
    let owner = Api::bearer(&server, text(&client, "registration_access_token"));
    for other_caller in [
        Api::anonymous(&server),
        Api::admin(&server),
        Api::bearer(&server, text(&other, "registration_access_token")),
    ] {
        assert_eq!(
            ["GET", "PUT", "DELETE"].map(|method| other_caller.send(method, uri, &client).status),
            [401; 3]
        );
    }
    assert_eq!(owner.get(uri), client);

    let mut edited = client.clone();
    edited["client_name"] = "Renamed".into();
    edited["scope"] = "open".into();
    assert_eq!(owner.put(uri, &edited), edited);
    owner
        .send("PUT", uri, json!({"client_id": "web", "grant_types": []}))
        .assert_error(400, "invalid_client_metadata");

    let admin = Api::admin(&server);
    assert_eq!(
        admin.get(&admin.path_of("/api/clients", "clientName", "Renamed"))["dynamicallyRegistered"],
        true
    );

    let issued = token(&server, &client).token();
    assert_eq!(owner.send("DELETE", uri, "").status, 204);
    assert_eq!(owner.send("GET", uri, "").status, 401);
    assert!(!server.is_active("gateway", &issued));
}

#[test]
fn registrations_are_rate_limited_and_unused_clients_expire() {
    let server = start_server(
        "registration: {mode: open, allow_client_credentials: true}, limits: {registrations: 2}",
    );
    let api = Api::anonymous(&server);
    let [used, unused] = [(); 2].map(|()| register_at(&api, "/register", service_metadata()));
    let refused = api.send("POST", "/register", service_metadata());
    assert_eq!(refused.status, 429);
    assert!(!refused.header("retry-after").is_empty());
    assert!(refused.body.contains("server.limits.registrations"));
    token(&server, &used).ok();
    server.env.advance_clock(8 * 86_400);
    register_at(&api, "/register", service_metadata());
    assert_eq!(token(&server, &used).status, 200);
    assert_eq!(token(&server, &unused).status, 401);

    let _replica = server.env.serve();
    eventually("the unused client was swept", || {
        !Api::admin(&server).get("/api/clients").to_string().contains(text(&unused, "client_id"))
    });
    token(&server, &used).ok();
}

#[test]
fn a_protected_resource_only_introspects_tokens_that_are_for_it() {
    let server = open_server();
    let resource = register_at(
        &Api::anonymous(&server),
        "/resource",
        json!({"scope": "open read", "grant_types": ["client_credentials"]}),
    );
    let id = text(&resource, "client_id");
    assert_eq!(resource["scope"], "open");
    assert_eq!(resource["grant_types"], json!([]));
    token(&server, &resource).assert_error(400, "unauthorized_client");

    server.change_client(json!({"scopes": "read open", "audience": [id]}));
    let is_active = |request: &[_]| {
        let form = [("token", server.tokens(request)["access_token"].as_str().unwrap().to_owned())];
        server
            .post("/introspect")
            .basic_auth(id, Some(text(&resource, "client_secret")))
            .form(&form)
            .reply()
            .ok()["active"]
            .clone()
    };
    assert_eq!(is_active(&[("scope", "read open")]), true);
    assert_eq!(is_active(&[("scope", "read"), ("resource", id)]), true);
    assert_eq!(is_active(&[("scope", "read")]), false);

    let owner = Api::bearer(&server, text(&resource, "registration_access_token"));
    assert_eq!(owner.get(&format!("/resource/{id}")), resource);
    assert_eq!(owner.send("GET", &format!("/register/{id}"), "").status, 401);
}

#[test]
fn metadata_that_could_not_be_read_back_is_refused() {
    let server = open_server();
    let deep = format!("{}{}", "[".repeat(120), "]".repeat(120));
    let bodies = [
        format!(r#"{{"keys": {deep}}}"#),
        format!(r#"{{"keys": {{"$serde_json::private::RawValue": "[[[[[[[{deep}]]]]]]]"}}}}"#),
        r#"{"z": 1, "$serde_json::private::RawValue": "x"}"#.into(),
    ];
    for jwks in bodies {
        let reply = Api::anonymous(&server).send(
            "POST",
            "/register",
            format!(r#"{{"grant_types": [], "jwks": {jwks}}}"#),
        );
        reply.assert_error(400, "invalid_client_metadata");
    }
    server.env.run("plan").success();
}

#[test]
fn a_self_registered_client_gains_nothing_by_its_name_or_by_having_no_user() {
    let server = start_server(
        "registration: {mode: open, allow_client_credentials: true, defaults: {scopes: [payment, open]}}",
    );
    let client = register_at(
        &Api::anonymous(&server),
        "/register",
        json!({"grant_types": ["client_credentials"], "client_name": "Billing"}),
    );
    let admin = Api::admin(&server);
    assert_eq!(admin.get("/management/clients/Billing")["client_id"], client["client_id"]);

    let by_admin = admin.put("/management/clients/Billing", json!({"scope": "read"}));
    assert_ne!(by_admin["client_id"], client["client_id"]);
    assert_eq!(admin.get("/management/clients/Billing"), by_admin);
    assert_eq!(token(&server, &client).ok()["scope"], "open");
}

#[test]
fn a_self_registered_client_loses_a_scope_that_is_removed_from_the_files() {
    let server = open_server();
    let declare = |scopes: &str| {
        server.reload_after(|| server.env.write("config/pay.yaml", format!("scopes: [{scopes}]")));
    };
    declare("{name: pay, roles: [finance], dynamic_registration: true}");
    let client = register_at(
        &Api::anonymous(&server),
        "/register",
        json!({"grant_types": ["client_credentials"], "scope": "pay"}),
    );
    assert_eq!(client["scope"], "pay");
    token(&server, &client).assert_error(400, "invalid_scope");

    declare("");
    token(&server, &client).assert_error(400, "invalid_scope");
    declare("{name: pay}");
    assert_eq!(token(&server, &client).ok()["scope"], "pay");
}

#[test]
fn an_invalid_request_is_not_redirected_to_a_self_registered_client() {
    let server = LoginServer::with(json!({}), "server: {registration: {mode: open}}");
    let client =
        Api::anonymous(&server).send("POST", "/register", json!({"redirect_uris": [CALLBACK]})).json();
    let open = |more| {
        server.browser().open(&LoginServer::url(&[
            ("client_id", client["client_id"].as_str().unwrap()),
            ("response_type", "bad"),
            more,
        ]))
    };
    open(("x", "")).assert_error_page(400, "This link does not work");

    for parameter in [("request", "no.signed.jwt"), ("request_uri", "https://web.example/unlisted")] {
        open(parameter).assert_error_page(400, "This link does not work");
    }
    open(("prompt", "none")).assert_error_page(400, "This link does not work");
}

#[test]
fn a_refused_user_is_not_redirected_to_a_self_registered_client() {
    let server = start_server("registration: {mode: open, defaults: {scopes: [openid], roles: [finance]}}");
    let client = register_at(&Api::anonymous(&server), "/register", json!({"redirect_uris": [CALLBACK]}));
    let url =
        |more| LoginServer::url(&[("client_id", text(&client, "client_id")), ("scope", "openid"), more]);
    let browser = server.browser();
    let for_another = r#"{"id_token": {"sub": {"value": "another"}}}"#;
    browser.sign_in(&browser.open(&url(("claims", for_another))), "alice").assert_error_page(403, NO_ACCESS);

    let without_the_role = server.signed_in("bob");
    without_the_role.open(&url(("x", ""))).assert_error_page(403, NO_ACCESS);
    LoginServer::consent(&browser, browser.open(&url(("x", "")))).code();
    assert_eq!(without_the_role.open(&url(("prompt", "none"))).error(), "access_denied");
}

#[test]
fn a_logout_redirects_to_a_self_registered_client_only_with_the_users_id_token() {
    const BYE: &str = "https://web.example/bye";
    let server = LoginServer::with(json!({}), "server: {registration: {mode: open}}");
    let metadata =
        json!({"redirect_uris": [CALLBACK], "post_logout_redirect_uris": [BYE], "scope": "openid"});
    let client = Api::anonymous(&server).send("POST", "/register", metadata).json();
    let id = client["client_id"].as_str().unwrap();
    let alices_browser = server.browser();
    let code =
        LoginServer::authorize(&alices_browser, "alice", &[("client_id", id), ("scope", "openid")]).code();
    let form = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)];
    let tokens =
        server.post("/token").basic_auth(id, client["client_secret"].as_str()).form(&form).reply().ok();
    let link = |parameter| format!("/logout?{}", encoded(&[parameter, ("post_logout_redirect_uri", BYE)]));
    let hint = ("id_token_hint", tokens["id_token"].as_str().unwrap());
    for parameter in [("client_id", id), hint] {
        assert_eq!(server.browser().open(&link(parameter)).text("h1"), "You are signed out");
        let bobs_browser = server.signed_in("bob");
        assert_eq!(
            bobs_browser.submit(&bobs_browser.open(&link(parameter)), &[]).text("h1"),
            "You are signed out"
        );
    }
    assert_eq!(alices_browser.open(&link(hint)).header("location"), BYE);
}

/// Replaces a client's metadata with its registration access token.
fn update(server: &LoginServer, client: &Value, metadata: Value) {
    let id = text(client, "client_id");
    Api::bearer(server, text(client, "registration_access_token"))
        .put(&format!("/register/{id}"), merged(metadata, json!({"client_id": id})));
}

#[test]
fn consent_to_a_self_registered_client_is_remembered_only_for_the_destination_shown() {
    const OTHER: &str = "https://other.example/cb";
    let server = open_server();
    let metadata = |uris: &[&str]| json!({"redirect_uris": uris, "scope": "openid"});
    let client = register_at(&Api::anonymous(&server), "/register", metadata(&[CALLBACK, OTHER]));
    let browser = server.signed_in("alice");
    let needs_consent = |uri| {
        let request = [("client_id", text(&client, "client_id")), ("scope", "openid"), ("redirect_uri", uri)];
        let page = browser.open(&LoginServer::url(&request));
        if page.is_consent() {
            assert_eq!(browser.submit(&page, &[("decision", "allow"), ("remember", "true")]).status, 303);
        }
        page.is_consent()
    };
    assert_eq!([CALLBACK, OTHER].map(needs_consent), [true, true]);

    update(&server, &client, metadata(&[CALLBACK]));
    assert_eq!([CALLBACK, CALLBACK].map(needs_consent), [true, false]);
    update(&server, &client, metadata(&[CALLBACK, "https://web.example/second"]));
    assert!(!needs_consent("https://web.example/second"));
    update(&server, &client, metadata(&[OTHER]));
    assert!(needs_consent(OTHER));
}

#[test]
fn a_destination_that_changes_under_an_open_consent_page_is_shown_first() {
    let server = open_server();
    let metadata = |uri| json!({"redirect_uris": [uri], "scope": "open"});
    let client = register_at(&Api::anonymous(&server), "/register", metadata(CALLBACK));
    let browser = server.signed_in("alice");
    let page =
        browser.open(&format!("/authorize?response_type=code&client_id={}", text(&client, "client_id")));
    assert_has(&page.body, &["web.example"]);

    update(&server, &client, metadata("https://other.example/cb"));
    let again = browser.submit(&page, &[("decision", "allow")]);
    assert_eq!(again.status, 403);
    assert_has(&again.body, &["other.example"]);
    assert_has(
        browser.submit(&again, &[("decision", "allow")]).header("location"),
        &["other.example/cb?code="],
    );
}

#[test]
fn openid_is_not_granted_by_a_page_that_did_not_show_it() {
    let server = open_server();
    let metadata = |scope| json!({"redirect_uris": [CALLBACK], "scope": scope});
    let client = register_at(&Api::anonymous(&server), "/register", metadata("open"));
    let browser = server.signed_in("alice");
    let page = browser.open(&format!(
        "/authorize?{}",
        encoded(&[
            ("response_type", "code"),
            ("client_id", text(&client, "client_id")),
            ("redirect_uri", CALLBACK)
        ])
    ));
    update(&server, &client, metadata("open openid"));
    assert_eq!(browser.submit(&page, &[("decision", "allow")]).status, 403);
}

#[test]
fn a_self_registered_client_that_changes_its_host_loses_its_whitelist_entry() {
    let server = open_server();
    let metadata = |uri| json!({"redirect_uris": [uri], "scope": "openid"});
    let client = register_at(&Api::anonymous(&server), "/register", metadata(CALLBACK));
    let browser = server.signed_in("alice");
    let id = text(&client, "client_id");
    Api::admin(&server).post("/api/whitelist", json!({"clientId": id, "allowedScopes": ["openid"]}));
    let needs_consent_after_moving = |uri| {
        update(&server, &client, metadata(uri));
        browser
            .open(&LoginServer::url(&[("client_id", id), ("scope", "openid"), ("redirect_uri", uri)]))
            .is_consent()
    };
    assert_eq!(
        ["https://web.example/second", "https://other.example/cb"].map(needs_consent_after_moving),
        [false, true]
    );
}

#[test]
fn an_import_restores_no_approval_for_a_former_destination() {
    let server = open_server();
    let metadata = |uri| json!({"redirect_uris": [uri], "scope": "openid"});
    let client = register_at(&Api::anonymous(&server), "/register", metadata(CALLBACK));
    let browser = server.signed_in("alice");
    let ask = |uri| {
        let request = [("client_id", text(&client, "client_id")), ("scope", "openid"), ("redirect_uri", uri)];
        browser.open(&LoginServer::url(&request))
    };
    browser.submit(&ask(CALLBACK), &[("decision", "allow"), ("remember", "true")]).code();
    let exported = server.env.run("export").success();
    update(&server, &client, metadata("https://other.example/cb"));
    let report = server.env.run_with_input("import -", &exported).success();
    assert_has(&report, &["its client has other redirect URIs here"]);
    assert!(ask("https://other.example/cb").is_consent());
}

#[test]
fn a_client_that_becomes_public_loses_the_tokens_that_needed_its_secret() {
    let server = open_server();
    let metadata = json!({"redirect_uris": [CALLBACK], "scope": "openid", "grant_types": ["authorization_code", "refresh_token"]});
    let client = register_at(&Api::anonymous(&server), "/register", metadata.clone());
    let id = text(&client, "client_id");
    let code = server.code(&[("client_id", id), ("scope", "openid")]);
    let form = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)];
    let tokens =
        server.post("/token").basic_auth(id, Some(text(&client, "client_secret"))).form(&form).reply().ok();
    update(&server, &client, merged(metadata, json!({"token_endpoint_auth_method": "none"})));
    let form = [
        ("grant_type", "refresh_token"),
        ("refresh_token", text(&tokens, "refresh_token")),
        ("client_id", id),
    ];
    server.post("/token").form(&form).reply().assert_error(400, "invalid_grant");
}
