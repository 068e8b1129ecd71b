//! What a self-registered client may do by default, and the limits on what it can store.

use crate::harness::*;

/// Starts a server. `settings` contains keys of `server`, in flow style.
fn start_server(settings: &str) -> LoginServer {
    LoginServer::with_apis(json!({}), &format!("server: {{{settings}}}"))
}

#[test]
fn a_self_registered_client_gets_client_credentials_only_if_the_config_allows_it() {
    let server = start_server("registration: {mode: open}");
    let machine = json!({"grant_types": ["client_credentials"]});
    let refused = register(&server, machine.clone());
    assert_has(&refused.assert_error(400, "invalid_client_metadata").body, &["allow_client_credentials"]);

    server
        .env
        .write("config/more.yaml", "server: {registration: {mode: open, allow_client_credentials: true}}");
    eventually("the grant was open", || register(&server, machine.clone()).status == 201);
    let client = register(&server, machine).json();
    let token = || server.grant_with_secret(text(&client["client_id"]), text(&client["client_secret"]));
    token().ok();

    server.env.write("config/more.yaml", "server: {registration: {mode: open}}");
    eventually("the grant was closed", || token().status != 200);
    token().assert_error(400, "unauthorized_client");
}

#[test]
fn prompt_none_redirects_to_a_self_registered_client_only_after_a_user_has_approved_it() {
    let server = start_server("registration: {mode: open}");
    for remember in ["", "yes"] {
        let client = register(&server, json!({"redirect_uris": [CALLBACK], "scope": "openid"})).json();
        let request = [("client_id", text(&client["client_id"])), ("scope", "openid")];
        let silently = |browser: &Browser, more: &[(&str, &str)]| {
            browser.open(&LoginServer::url(&[&request[..], &[("prompt", "none")], more].concat()))
        };
        let variants: [&[(&str, &str)]; 3] =
            [&[], &[("response_type", "nonsense")], &[("request", "nonsense")]];
        for browser in [server.browser(), server.signed_in("bob")] {
            for variant in variants {
                let page = silently(&browser, variant);
                assert_eq!(page.header("location"), "", "{variant:?}");
                assert_eq!(page.attributes("form[action^=http]", "action"), [""; 0]);
                assert!((400..500).contains(&page.status), "{page:?}");
            }
        }

        let browser = server.signed_in("alice");
        let consent_page = browser.open(&LoginServer::url(&request));
        browser.submit(&consent_page, &[("decision", "allow"), ("remember", remember)]).code();
        assert_eq!(silently(&server.browser(), &[]).error(), "login_required");
    }
}

#[test]
fn the_uris_size_and_number_of_registrations_are_limited() {
    let server = start_server("registration: {mode: open}, limits: {registered_clients: 2}");
    let uris =
        |count: usize| (0..count).map(|number| format!("https://a.example/{number}")).collect::<Vec<_>>();
    let many = register(&server, json!({"redirect_uris": uris(60), "post_logout_redirect_uris": uris(41)}));
    assert_has(&many.assert_error(400, "invalid_redirect_uri").body, &["limits.registration_uris"]);
    let large = register(&server, json!({"redirect_uris": uris(1), "client_name": "x".repeat(17_000)}));
    assert_has(&large.assert_error(400, "invalid_client_metadata").body, &["limits.registration_size"]);

    let first = register(&server, json!({"redirect_uris": uris(100)})).json();
    let owner = Api::bearer(&server, text(&first["registration_access_token"]));
    let address = text(&first["registration_client_uri"]);
    let grown =
        owner.send("PUT", address, json!({"client_id": first["client_id"], "redirect_uris": uris(101)}));
    grown.assert_error(400, "invalid_redirect_uri");

    assert_eq!(register(&server, json!({"redirect_uris": uris(1)})).status, 201);
    let third = register(&server, json!({"redirect_uris": uris(1)}));
    assert_has(&third.assert_error(400, "invalid_client_metadata").body, &["limits.registered_clients"]);
    Api::admin(&server).create_service("made-by-an-admin", json!({}));
    assert_eq!(owner.send("DELETE", address, "").status, 204);
    assert_eq!(register(&server, json!({"redirect_uris": uris(1)})).status, 201);
}
