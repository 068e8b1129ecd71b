//! Protection against server-side request forgery: the server calls no URL of a self-registered client at a
//! private address. The tests connect only to their own servers on loopback.

use crate::harness::*;

/// What the log says when the server refuses to connect to an address.
const BLOCKED: &str = "private_networks does not list";

/// Makes the server call each of the five kinds of client URL on `host`, and returns the connections that each
/// received. `registration` contains further keys of `server.registration`.
fn connections(registration: &str, host: &str) -> [usize; 5] {
    let settings = format!(
        "server: {{registration: {{mode: open, metadata_documents: {{hosts: ['*']}}, {registration}}}}}"
    );
    let server = LoginServer::with(json!({}), &settings);
    let key = Signer::new();
    let websites = [(); 5].map(|()| MockWebsite::start());
    let [keys, object, logout, sector, document] =
        websites.each_ref().map(|website| website.url_on(host, "/x"));
    let id_of = |more| {
        text(
            &register(&server, merged(json!({"redirect_uris": [CALLBACK], "scope": "openid"}), more)).json()
                ["client_id"],
        )
        .to_owned()
    };

    let id = id_of(json!({"token_endpoint_auth_method": "private_key_jwt", "jwks_uri": keys}));
    post_with_assertion(
        &server,
        "/token",
        &key.sign(json!({}), &assertion_claims(&server, &id, json!({}))),
        &[CLIENT_CREDENTIALS],
    );
    let id = id_of(json!({"jwks": key.jwks(), "request_uris": [object], "backchannel_logout_uri": logout}));
    server.browser().open(&LoginServer::url(&[("client_id", &id), ("request_uri", &object)]));
    let browser = server.browser();
    LoginServer::authorize(&browser, "alice", &[("client_id", &id), ("scope", "openid")]).code();
    browser.submit(&browser.open("/logout"), &[]);
    eventually("the logout was tried", || server.log().contains("cannot deliver a back-channel"));
    let refused = register(
        &server,
        json!({"redirect_uris": [CALLBACK], "subject_type": "pairwise", "sector_identifier_uri": sector}),
    );
    assert_eq!(refused.json()["error_description"], "sector_identifier_uri cannot be fetched");
    server.browser().open(&LoginServer::url(&[("client_id", &document)]));

    let counts = websites.map(|website| website.connections());
    assert_eq!(server.log().contains(BLOCKED), counts == [0; 5]);
    counts
}

#[test]
fn cimd_10_7_a_private_address_is_not_called_in_any_spelling_or_through_dns() {
    for host in ["127.0.0.1", "2130706433", "[::ffff:127.0.0.1]", "app.test"] {
        assert_eq!(connections("", host), [0; 5], "{host}");
    }
    assert_eq!(connections("private_networks: [127.0.0.2]", "app.test"), [0; 5]);
}

/// This calls the function directly. Over HTTP, a broken guard would send traffic to these addresses.
#[test]
fn only_addresses_of_the_internet_are_public() {
    let public =
        "1.1.1.1 100.128.0.1 172.32.0.1 223.255.255.255 2606:4700::1 ::ffff:1.1.1.1 64:ff9b::101:101";
    let others = "0.0.0.0 10.1.2.3 100.100.100.200 127.9.9.9 168.63.129.16 169.254.169.254 172.31.0.1 192.0.0.1 \
        192.0.2.1 192.88.99.1 192.168.1.1 198.19.0.1 198.51.100.1 203.0.113.1 224.0.0.1 255.255.255.255 :: ::1 \
        ::10.0.0.1 ::ffff:10.0.0.1 64:ff9b::a00:1 64:ff9b:1::1 2001::1 2001:db8::1 2002:a00:1:: 3fff::1 5f00::1 \
        fd00:ec2::254 fe80::1 ff02::1";
    for (addresses, expected) in [(public, true), (others, false)] {
        for address in addresses.split(' ') {
            assert_eq!(address.parse().map(grantry::is_public_address), Ok(expected), "{address}");
        }
    }
}

#[test]
fn a_private_address_is_called_if_the_config_allows_it() {
    for host in ["127.0.0.1", "app.test"] {
        assert_eq!(connections(ALLOW_LOOPBACK, host), [1; 5], "{host}");
    }
}

#[test]
fn a_private_address_is_not_reached_by_a_redirect_or_by_dns_rebinding() {
    let server = LoginServer::with(
        json!({}),
        &format!(
            "server: {{registration: {{mode: open, allow_client_credentials: true, {ALLOW_LOOPBACK}}}}}"
        ),
    );
    let website = MockWebsite::start();
    let inner = MockWebsite::start();
    let key = Signer::new();
    inner.publish("/keys", key.jwks());
    website.reply("/keys", &format!("307 Moved\r\nlocation: {}", inner.url("/keys")), "");
    let metadata = json!({"grant_types": ["client_credentials"], "token_endpoint_auth_method": "private_key_jwt", "jwks_uri": website.url_on("app.test", "/keys")});
    let client = register(&server, metadata).json();
    let send = || {
        post_with_assertion(
            &server,
            "/token",
            &key.sign(json!({}), &assertion_claims(&server, text(&client["client_id"]), json!({}))),
            &[CLIENT_CREDENTIALS],
        )
    };
    assert_eq!(send().status, 401);
    assert_eq!(inner.connections(), 0);

    website.publish("/keys", key.jwks());
    server.env.advance_clock(30);
    send().ok();
    server.env.write("network/hosts", "app.test 127.0.0.2\n");
    server.env.advance_clock(601);
    assert_has(&server.log_line(&send()), &[BLOCKED]);
}

#[test]
fn the_pages_show_no_logo_or_unsafe_link_of_a_self_registered_client() {
    let server = LoginServer::with(json!({}), "server: {registration: {mode: open}}");
    register(&server, json!({"redirect_uris": [CALLBACK], "tos_uri": "javascript:alert(1)"}))
        .assert_error(400, "invalid_client_metadata");
    let metadata = json!({"redirect_uris": [CALLBACK], "scope": "openid", "logo_uri": "https://a.example/logo", "initiate_login_uri": "https://a.example/in"});
    let client = register(&server, metadata).json();
    let browser = server.signed_in("alice");
    let id = ("client_id", text(&client["client_id"]));
    let consent_page = browser.open(&LoginServer::url(&[id, ("scope", "openid")]));
    let stale = browser.open(&authorize_url(&[id, ("request_uri", "urn:ietf:params:oauth:request_uri:x")]));
    assert!(consent_page.is_consent());
    assert_eq!(stale.text("h1"), EXPIRED_LOGIN_TITLE);
    assert!(!(consent_page.body.clone() + &stale.body).contains("a.example"));
}
