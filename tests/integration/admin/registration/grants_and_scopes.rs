//! The grant types and scopes of self-registered clients. A scope is open if it has `dynamic_registration:
//! true`.

use crate::harness::*;

/// The metadata of a client with the code flow and refresh tokens.
fn web_client() -> Value {
    json!({"redirect_uris": [CALLBACK], "grant_types": ["authorization_code", "refresh_token"]})
}

/// Opens an authorization request of a registered client in a new browser.
fn request_scope(server: &LoginServer, client: &Value, scope: &str) -> Page {
    server.browser().open(&LoginServer::url(&[("client_id", text(&client["client_id"])), ("scope", scope)]))
}

/// Runs the code flow of a registered client for alice, and returns the token response.
#[track_caller]
fn tokens_of(server: &LoginServer, client: &Value, scope: &str) -> Value {
    let code = server.code(&[("client_id", text(&client["client_id"])), ("scope", scope)]);
    let form = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)];
    post_as_registered(server, client, "/token", &form).ok()
}

#[test]
fn grant_types_that_are_not_open_are_left_out() {
    let server = open_registration_server("");
    let listed = server.get("/.well-known/oauth-authorization-server").ok()["grant_types_supported"].take();
    let with_implicit = json!(["authorization_code", "implicit", "password", "refresh_token", "urn:unknown"]);
    for grant_types in [listed, with_implicit] {
        let more = json!({"grant_types": grant_types, "response_types": ["code", "id_token token"]});
        let client = register_ok(&server, merged(web_client(), more));
        assert_eq!(client["grant_types"], json!(["authorization_code", "refresh_token"]));
        assert_eq!(client["response_types"], json!(["code"]));
        post_as_registered(&server, &client, "/token", &[("grant_type", "client_credentials")])
            .assert_error(400, "unauthorized_client");
        post_as_registered(&server, &client, "/device_authorization", &[])
            .assert_error(400, "unauthorized_client");

        let owner = Api::bearer(&server, text(&client["registration_access_token"]));
        let again = merged(client.clone(), json!({"grant_types": grant_types}));
        assert_eq!(owner.put(text(&client["registration_client_uri"]), again), client);
    }
}

#[test]
fn client_credentials_remains_only_where_it_is_open_and_the_client_has_a_secret() {
    let server = open_registration_server("allow_client_credentials: true");
    let metadata = merged(web_client(), json!({"grant_types": ["authorization_code", "client_credentials"]}));
    assert_eq!(register_ok(&server, metadata.clone())["grant_types"], metadata["grant_types"]);
    let public = merged(metadata, json!({"token_endpoint_auth_method": "none"}));
    assert_eq!(register_ok(&server, public)["grant_types"], json!(["authorization_code"]));
}

#[test]
fn a_registration_of_which_nothing_usable_remains_is_refused_with_the_cause() {
    let server = open_registration_server("");
    for (grant_types, cause) in [
        (json!([DEVICE_CODE_GRANT]), "device_code' is not open"),
        (json!([DEVICE_CODE_GRANT, "refresh_token"]), "device_code' is not open"),
        (json!(["client_credentials", "refresh_token"]), "allow_client_credentials"),
    ] {
        let refused = register(&server, json!({"grant_types": grant_types}));
        assert_has(&error_description(refused.assert_error(400, "invalid_client_metadata")), &[cause]);
    }
}

#[test]
fn the_metadata_document_of_a_code_editor_signs_a_user_in() {
    let server =
        open_registration_server("metadata_documents: {hosts: [app.test]}, private_networks: [127.0.0.1/32]");
    let website = MockWebsite::start();
    let id = website.url_on("app.test", "/oauth/client-metadata.json");
    let document = json!({
        "client_id": id, "client_name": "Editor", "application_type": "native", "token_endpoint_auth_method": "none",
        "grant_types": ["authorization_code", "refresh_token", DEVICE_CODE_GRANT], "response_types": ["code"],
        "redirect_uris": ["http://127.0.0.1:33418/", "https://app.test/redirect"], "scope": "",
    });
    website.publish("/oauth/client-metadata.json", document);
    let redirect = ("redirect_uri", "http://127.0.0.1:50123/");
    let pkce = [("code_challenge", CHALLENGE), ("code_challenge_method", "S256")];
    let code = server.code(&[("client_id", &id), ("scope", "tools"), redirect, pkce[0], pkce[1]]);
    let form = [
        ("grant_type", "authorization_code"),
        ("client_id", &id),
        ("code", &code),
        ("code_verifier", VERIFIER),
        redirect,
    ];
    assert_eq!(server.post("/token").form(&form).reply().ok()["scope"], "tools");

    let unlisted = website.url_on("other.test", "/oauth/client-metadata.json");
    let refused = server.browser().open(&LoginServer::url(&[("client_id", &unlisted)]));
    assert_has(&server.log_line(&refused), &["metadata_documents does not list"]);
}

#[test]
fn no_field_of_the_reply_is_empty() {
    let server = open_registration_server("");
    let blank = json!({"scope": "", "client_name": "", "logo_uri": "", "sector_identifier_uri": ""});
    for more in [json!({}), blank, json!({"scope": "read"})] {
        let client = register_ok(&server, merged(web_client(), more));
        for (field, value) in client.as_object().unwrap() {
            assert!(![json!(""), json!([]), json!(null)].contains(value), "{field} of {client}");
        }
    }
}

#[test]
fn a_client_can_request_any_open_scope_whatever_it_registered() {
    let server = open_registration_server("defaults: {scopes: [write]}");
    for more in [json!({}), json!({"scope": ""}), json!({"scope": "files"})] {
        let client = register_ok(&server, merged(web_client(), more));
        let tokens = tokens_of(&server, &client, "openid email tools write");
        assert_eq!(LoginServer::id_token_claims(&tokens)["email"], "alice@example.com");
        let form = [("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))];
        let introspection =
            server.introspect_tokens(&post_as_registered(&server, &client, "/token", &form).ok());
        assert_eq!(introspection["scope"], "openid email tools write");
        assert_eq!(introspection["aud"], "https://mcp.example");
    }
}

#[test]
fn an_additional_scope_needs_consent_again() {
    let server = open_registration_server("");
    let client = register_ok(&server, merged(web_client(), json!({"scope": "files"})));
    let browser = server.signed_in("alice");
    let open = |scope| {
        browser.open(&LoginServer::url(&[("client_id", text(&client["client_id"])), ("scope", scope)]))
    };
    browser.submit(&open("files"), &[("decision", "allow"), ("remember", "true")]).code();
    open("files").code();
    assert!(open("files tools").is_consent());
}

#[test]
fn a_registered_client_has_a_scope_only_while_it_is_open() {
    let mut server = open_registration_server("");
    let client = register_ok(&server, web_client());
    server.restart(|_| {});
    for closed in ["write", "groups", "grantry.account", "files write"] {
        let page = request_scope(&server, &client, closed);
        assert_eq!(page.status, 400, "{closed}");
        assert_has(&page.text("main"), &["cannot have the scope"]);
    }

    server.edit("main", "{name: write}", "{name: write, dynamic_registration: true}");
    let tokens = tokens_of(&server, &client, "files write");
    assert_eq!(server.introspect_tokens(&tokens)["scope"], "files write");
    server.edit("main", "{name: write, dynamic_registration: true}", "{name: write}");
    assert_eq!(server.introspect_tokens(&tokens)["scope"], "files");
}

#[test]
fn a_declared_client_gains_no_open_scope() {
    let server = open_registration_server("");
    assert_eq!(
        server.browser().open(&LoginServer::url(&[("scope", "openid tools")])).error(),
        "invalid_scope"
    );
}

#[test]
fn an_open_scope_gives_nothing_to_a_token_without_a_user_or_to_a_protected_resource() {
    let server = open_registration_server("allow_client_credentials: true");
    let machine = register_ok(&server, json!({"grant_types": ["client_credentials"], "scope": "tools"}));
    let client_token = |scope| {
        post_as_registered(
            &server,
            &machine,
            "/token",
            &[("grant_type", "client_credentials"), ("scope", scope)],
        )
    };
    client_token("tools").ok();
    client_token("files").assert_error(400, "invalid_scope");

    let token = server.tokens(&[("scope", "openid files")])["access_token"].take();
    for (scope, is_active) in [("", false), ("tools", false), ("files", true)] {
        let resource = Api::anonymous(&server).send("POST", "/resource", json!({"scope": scope})).json();
        let introspection =
            post_as_registered(&server, &resource, "/introspect", &[("token", text(&token))]).ok();
        assert_eq!(introspection["active"], is_active, "{scope}");
    }
}

#[test]
fn requesting_a_claim_does_not_bypass_a_rule_on_two_scopes() {
    let server = open_registration_server("");
    let client = register_ok(&server, merged(web_client(), json!({"scope": "openid"})));
    let offers_email = || {
        let browser = server.browser();
        let login = browser.open(&LoginServer::url(&[
            ("client_id", text(&client["client_id"])),
            ("scope", "openid files"),
            ("claims", r#"{"id_token": {"email": null}}"#),
        ]));
        let consent = browser.sign_in(&login, "alice");
        assert!(consent.is_consent());
        consent.text("main").to_lowercase().contains("email")
    };
    assert!(offers_email());

    let rule = r#"rules: [{name: not both, when: '"email" in client.scopes', require: '!("files" in client.scopes)'}]"#;
    server.reload_after(|| server.env.write("config/rules.yaml", rule));
    assert!(!offers_email());
}

#[test]
fn rules_check_an_open_scope_as_if_the_client_had_registered_for_it() {
    let server = open_registration_server("");
    let client = register_ok(&server, web_client());
    let one = tokens_of(&server, &client, "files");
    let both = tokens_of(&server, &client, "email files");
    let rules = r#"
rules:
  - {name: tools need a contact, when: '"tools" in client.scopes', require: 'size(client.contacts) > 0'}
  - {name: not both, when: '"email" in client.scopes', require: '!("files" in client.scopes)'}
"#;
    server.reload_after(|| server.env.write("config/rules.yaml", rules));
    assert_eq!(server.introspect_tokens(&one)["scope"], "files");
    assert!(!server.introspect_tokens(&both).to_string().contains("files"));
    assert_has(&request_scope(&server, &client, "tools").text("main"), &["tools need a contact"]);
    assert_has(&request_scope(&server, &client, "email files").text("main"), &["not both"]);
    let with_contact = register_ok(&server, merged(web_client(), json!({"contacts": ["ops@example.com"]})));
    assert_eq!(tokens_of(&server, &with_contact, "tools")["scope"], "tools");
}
