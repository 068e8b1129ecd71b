use crate::harness::*;

fn portal(registration: &str) -> Portal {
    Portal::with_apis(
        json!({"scopes": "openid read open"}),
        &format!("scopes: [{{name: open, dynamic_registration: true}}]\nserver: {{{registration}}}"),
    )
}

fn open() -> Portal {
    portal("registration: {mode: open}")
}

fn registered(api: &Api, path: &str, metadata: Value) -> Value {
    let reply = api.send("POST", path, metadata);
    assert_eq!(reply.status, 201, "{}", reply.body);
    reply.json()
}

fn machine() -> Value {
    json!({"grant_types": ["client_credentials"]})
}

fn text<'v>(client: &'v Value, field: &str) -> &'v str {
    crate::harness::text(&client[field])
}

fn token(portal: &Portal, client: &Value) -> Reply {
    portal.grant_with_secret(text(client, "client_id"), text(client, "client_secret"))
}

#[test]
fn the_mode_says_who_may_register() {
    let attempts = |portal: &Portal| {
        let callers = [
            Api::nobody(portal),
            Api::bearer(portal, "wrong"),
            Api::bearer(portal, &portal.token_of("gateway")),
            Api::bearer(portal, "initial"),
            Api::admin(portal),
        ];
        (
            callers.map(|api| api.send("POST", "/register", machine()).status),
            portal.get("/.well-known/openid-configuration").body.contains("/register"),
        )
    };
    assert_eq!(attempts(&portal("")), ([403; 5], false));
    assert_eq!(
        attempts(&portal("registration: {mode: token, initial_tokens: [initial]}")),
        ([401, 401, 403, 201, 201], true)
    );
    assert_eq!(attempts(&open()), ([201, 401, 403, 401, 201], true));
}

#[test]
fn a_registered_client_signs_users_in_with_what_the_operator_allows() {
    let portal = portal(
        "registration: {mode: open, defaults: {scopes: [openid, read], audience: [https://mcp.example], roles: [finance]}}",
    );
    let metadata = json!({
        "redirect_uris": [CALLBACK], "token_endpoint_auth_method": "none", "client_name": "Agent", "client_id": "web", "logo_uri": null,
        "allow_introspection": true, "legacy": ["no_pkce"], "roles": null, "x-unknown": 1,
    });
    let client = registered(&Api::nobody(&portal), "/register", metadata);
    let id = text(&client, "client_id");
    let expected = json!({
        "client_id": id, "client_id_issued_at": client["client_id_issued_at"], "client_name": "Agent", "redirect_uris": [CALLBACK],
        "grant_types": ["authorization_code"], "response_types": ["code"], "token_endpoint_auth_method": "none", "scope": "openid read",
        "registration_access_token": client["registration_access_token"], "registration_client_uri": format!("{}/register/{id}", portal.url),
    });
    assert!(client == expected && id != "web", "{client}");
    let request = [
        ("client_id", id),
        ("resource", "https://mcp.example"),
        ("code_challenge", CHALLENGE),
        ("code_challenge_method", "S256"),
    ];
    assert_eq!(portal.browser().open(&Portal::url(&request[..1])).status, 400);
    assert_eq!(Portal::authorize(&portal.browser(), "bob", &request).error(), "access_denied");
    let form = [
        ("grant_type", "authorization_code"),
        ("client_id", id),
        ("code", &portal.code(&request)),
        ("redirect_uri", CALLBACK),
        ("code_verifier", VERIFIER),
    ];
    assert_eq!(portal.seen(&portal.post("/token").form(&form).reply().ok())["aud"], "https://mcp.example");
    Api::nobody(&portal).send("POST", "/register", machine()).assert_error(400, "invalid_client_metadata");
}

#[test]
fn what_is_not_open_is_left_out_or_refused() {
    let portal = open();
    let api = Api::nobody(&portal);
    assert_eq!(
        registered(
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
    let faults = [
        json!({"grant_types": ["password"]}),
        json!({"grant_types": ["urn:ietf:params:oauth:grant_type:redelegate"]}),
        json!({"grant_types": ["client_credentials"], "token_endpoint_auth_method": "none"}),
        json!({"grant_types": [], "client_uri": "javascript:x"}),
        json!({"grant_types": [], "id_token_signed_response_alg": "none"}),
        json!([]),
    ];
    for metadata in faults {
        api.send("POST", "/register", metadata).assert_error(400, "invalid_client_metadata");
    }
}

#[test]
fn a_registration_is_managed_by_its_own_token() {
    let portal = open();
    let [client, other] = [(); 2].map(|()| registered(&Api::nobody(&portal), "/register", machine()));
    let (uri, own) = (
        text(&client, "registration_client_uri"),
        Api::bearer(&portal, text(&client, "registration_access_token")),
    );
    for stranger in [
        Api::nobody(&portal),
        Api::admin(&portal),
        Api::bearer(&portal, text(&other, "registration_access_token")),
    ] {
        assert_eq!(
            ["GET", "PUT", "DELETE"].map(|method| stranger.send(method, uri, &client).status),
            [401; 3]
        );
    }
    assert_eq!(own.get(uri), client);
    let mut edited = client.clone();
    (edited["client_name"], edited["scope"]) = ("Renamed".into(), "open".into());
    assert_eq!(own.put(uri, &edited), edited);
    own.send("PUT", uri, json!({"client_id": "web", "grant_types": []}))
        .assert_error(400, "invalid_client_metadata");
    let admin = Api::admin(&portal);
    assert_eq!(
        admin.get(&admin.path_of("/api/clients", "clientName", "Renamed"))["dynamicallyRegistered"],
        true
    );
    let issued = token(&portal, &client).token();
    assert_eq!([own.send("DELETE", uri, "").status, own.send("GET", uri, "").status], [204, 401]);
    assert!(!portal.is_active("gateway", &issued));
}

#[test]
fn strangers_are_limited_and_clients_that_are_never_used_lapse() {
    let portal = portal("registration: {mode: open}, limits: {registrations: 2}");
    let api = Api::nobody(&portal);
    let [used, unused] = [(); 2].map(|()| registered(&api, "/register", machine()));
    let refused = api.send("POST", "/register", machine());
    assert!(
        refused.status == 429
            && !refused.header("retry-after").is_empty()
            && refused.body.contains("server.limits.registrations")
    );
    token(&portal, &used).ok();
    portal.site.advance(8 * 86_400);
    registered(&api, "/register", machine());
    assert_eq!([token(&portal, &used).status, token(&portal, &unused).status], [200, 401]);
    let _replica = portal.site.serve();
    eventually("it was swept", || {
        !Api::admin(&portal).get("/api/clients").to_string().contains(text(&unused, "client_id"))
    });
    token(&portal, &used).ok();
}

#[test]
fn a_protected_resource_only_introspects_tokens_that_are_for_it() {
    let portal = open();
    let resource = registered(
        &Api::nobody(&portal),
        "/resource",
        json!({"scope": "open read", "grant_types": ["client_credentials"]}),
    );
    let id = text(&resource, "client_id");
    assert_eq!(json!([resource["scope"], resource["grant_types"]]), json!(["open", []]));
    token(&portal, &resource).assert_error(400, "unauthorized_client");
    portal.change_client(json!({"scopes": "read open", "audience": [id]}));
    let sees = |request: &[_]| {
        let form = [("token", portal.tokens(request)["access_token"].as_str().unwrap().to_owned())];
        portal
            .post("/introspect")
            .basic_auth(id, Some(text(&resource, "client_secret")))
            .form(&form)
            .reply()
            .ok()["active"]
            .clone()
    };
    assert_eq!(
        [
            sees(&[("scope", "read open")]),
            sees(&[("scope", "read"), ("resource", id)]),
            sees(&[("scope", "read")])
        ],
        [true, true, false]
    );
    let own = Api::bearer(&portal, text(&resource, "registration_access_token"));
    assert_eq!(
        (own.get(&format!("/resource/{id}")), own.send("GET", &format!("/register/{id}"), "").status),
        (resource, 401)
    );
}

#[test]
fn a_stranger_cannot_store_what_could_not_be_read_back() {
    let portal = open();
    let deep = format!("{}{}", "[".repeat(120), "]".repeat(120));
    let bodies = [
        format!(r#"{{"keys": {deep}}}"#),
        format!(r#"{{"keys": {{"$serde_json::private::RawValue": "[[[[[[[{deep}]]]]]]]"}}}}"#),
        r#"{"z": 1, "$serde_json::private::RawValue": "x"}"#.into(),
    ];
    for jwks in bodies {
        let reply = Api::nobody(&portal).send(
            "POST",
            "/register",
            format!(r#"{{"grant_types": [], "jwks": {jwks}}}"#),
        );
        reply.assert_error(400, "invalid_client_metadata");
    }
    portal.site.run("plan").success();
}

#[test]
fn a_stranger_gains_nothing_by_its_name_or_by_having_no_user() {
    let portal = portal("registration: {mode: open, defaults: {scopes: [payment, open]}}");
    let stranger = registered(
        &Api::nobody(&portal),
        "/register",
        json!({"grant_types": ["client_credentials"], "client_name": "Billing"}),
    );
    let admin = Api::admin(&portal);
    assert_eq!(admin.get("/management/clients/Billing")["client_id"], stranger["client_id"]);
    let own = admin.put("/management/clients/Billing", json!({"scope": "read"}));
    assert!(own["client_id"] != stranger["client_id"] && admin.get("/management/clients/Billing") == own);
    assert_eq!(token(&portal, &stranger).ok()["scope"], "open");
}

#[test]
fn a_stranger_loses_a_scope_that_leaves_the_files() {
    let portal = open();
    let declare = |scopes: &str| {
        portal.reload_after(|| portal.site.write("config/pay.yaml", format!("scopes: [{scopes}]")));
    };
    declare("{name: pay, roles: [finance], dynamic_registration: true}");
    let stranger = registered(
        &Api::nobody(&portal),
        "/register",
        json!({"grant_types": ["client_credentials"], "scope": "pay"}),
    );
    assert_eq!(stranger["scope"], "pay");
    token(&portal, &stranger).assert_error(400, "invalid_scope");
    declare("");
    token(&portal, &stranger).assert_error(400, "invalid_scope");
    declare("{name: pay}");
    assert_eq!(token(&portal, &stranger).ok()["scope"], "pay");
}

#[test]
fn a_faulty_link_sends_nobody_on_to_a_strangers_site() {
    let portal = Portal::with(json!({}), "server: {registration: {mode: open}}");
    let own = Api::nobody(&portal).send("POST", "/register", json!({"redirect_uris": [CALLBACK]})).json();
    let open = |more| {
        portal.browser().open(&Portal::url(&[
            ("client_id", own["client_id"].as_str().unwrap()),
            ("response_type", "bad"),
            more,
        ]))
    };
    open(("x", "")).assert_error_page(400, "This link does not work");
    assert_eq!(open(("prompt", "none")).error(), "unsupported_response_type");
}
