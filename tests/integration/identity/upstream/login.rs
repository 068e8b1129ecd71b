//! The code flow at an upstream OpenID provider: the request, the ID token's checks, claim mapping and
//! failures.

use crate::harness::*;

const CORP: [(&str, &str); 2] = [("idp", "corp"), ("scope", "openid profile email groups")];
const FAILED: &str = "Signing in did not work";
const DISCOVERY: &str = "/.well-known/openid-configuration";

/// Starts a provider and a server that uses it. `more` contains further keys of the provider, in flow style.
fn set_up(more: &str) -> (MockProvider, LoginServer) {
    let provider = MockProvider::start();
    let server =
        LoginServer::with(json!({}), &(provider.config(more) + "server: {limits: {outbound_time: 2s}}"));
    (provider, server)
}

/// Signs in at the provider, which puts `claims` in its ID token, and consents.
fn sign_in(provider: &MockProvider, browser: &Browser, claims: Value) -> Page {
    LoginServer::consent(
        browser,
        provider.complete_login(browser, &browser.open(&LoginServer::url(&CORP)), claims),
    )
}

/// Signs in with these claims in a new browser, and returns the token response.
fn tokens(provider: &MockProvider, server: &LoginServer, claims: Value) -> Value {
    server.redeem(&sign_in(provider, &server.browser(), claims).code(), &[]).ok()
}

#[test]
fn the_server_uses_the_code_flow_with_pkce_at_the_provider() {
    let (provider, server) = set_up("scopes: [email], authorization_parameters: {hd: example.com}");
    let browser = server.browser();
    let to_provider = browser.open(&LoginServer::url(&[
        CORP[0],
        ("prompt", "login"),
        ("max_age", "60"),
        ("login_hint", "bo"),
    ]));
    let request = to_provider.response();
    let expected = json!({
        "tenant": "1", "hd": "example.com", "response_type": "code", "client_id": "grantry", "scope": "openid email",
        "redirect_uri": format!("{}/login/corp/callback", server.url), "prompt": "login", "max_age": "60", "login_hint": "bo",
        "state": request["state"], "nonce": request["nonce"], "code_challenge": request["code_challenge"], "code_challenge_method": "S256",
    });
    assert_eq!(json!(request), expected);
    assert!(provider.complete_login(&browser, &to_provider, json!({"hd": "example.com"})).is_consent());

    // The Basic credentials are `grantry:a%2Bb`.
    assert_has(
        &provider.script().token_request,
        &["Basic Z3JhbnRyeTphJTJCYg==", "code=upstream-code", "code_verifier="],
    );
    assert!(!server.log().contains("upstream-code"));
    assert!(!server.log().contains("upstream-token"));
}

#[test]
fn a_provider_that_wants_the_secret_in_the_body_gets_it_there() {
    let (provider, server) = set_up("");
    provider.script().documents.get_mut(DISCOVERY).unwrap()["token_endpoint_auth_methods_supported"] =
        json!(["client_secret_post"]);
    tokens(&provider, &server, json!({}));
    assert_has(&provider.script().token_request, &["client_id=grantry&client_secret=a%2Bb"]);
}

#[test]
fn claims_and_roles_are_mapped_from_the_id_token_and_userinfo() {
    let mapping = "subject_claim: oid, claims: {email: email, name: display}, roles: {claim: realm.groups, map: {platform: [admin, staff]}, default: [guest]}";
    let (provider, server) = set_up(mapping);
    provider
        .script()
        .documents
        .insert("/me", json!({"sub": "7", "display": "Bo", "email": "other@example.com"}));
    let upstream_claims = json!({"oid": 42, "email": "bo@example.com", "email_verified": "false", "ssn": "private", "realm": {"groups": ["platform", "x"]}});
    let expected = json!({
        "sub": "corp:42", "name": "Bo", "email": "bo@example.com",
        "email_verified": false, "groups": ["admin", "staff"],
    });
    assert_eq!(server.userinfo(&tokens(&provider, &server, upstream_claims)["access_token"]).ok(), expected);
    assert!(!server.env.database.texts("SELECT assertion FROM accounts").concat().contains("private"));
    assert_eq!(
        LoginServer::id_token_claims(&tokens(&provider, &server, json!({"oid": "a"})))["groups"],
        json!(["guest"])
    );
}

#[test]
fn without_a_map_groups_are_roles_but_never_admin() {
    let (provider, server) = set_up("roles: {claim: groups}");
    let claims = LoginServer::id_token_claims(&tokens(
        &provider,
        &server,
        json!({"groups": ["Domain Users", "admin"], "name": "Bo"}),
    ));
    assert_eq!(claims["sub"], "corp:7");
    assert_eq!(claims["name"], "Bo");
    assert_eq!(claims["groups"], json!(["Domain Users"]));
}

#[test]
fn required_claims_are_checked_at_login_and_for_existing_tokens() {
    let (provider, server) = set_up("require_claims: {hd: [a.example, b.example], email_verified: true}");
    let refused =
        sign_in(&provider, &server.browser(), json!({"hd": "evil.example", "email_verified": true}));
    refused.assert_error_page(403, "This account has no access");
    assert_has(&server.log_line(&refused), &["evil.example", "more.yaml:1"]);
    assert_eq!(server.env.database.number("SELECT COUNT(*) FROM accounts"), 0);

    let admitted = tokens(&provider, &server, json!({"hd": "b.example", "email_verified": true}));
    server.edit("more", "b.example", "c.example");
    assert!(!server.token_is_active(&admitted));
    server.edit("more", "c.example", "b.example");
    assert!(server.token_is_active(&admitted));
    assert_eq!(sign_in(&provider, &server.browser(), json!({"hd": "b.example"})).status, 403);
    assert!(!server.token_is_active(&admitted));
}

#[test]
fn an_invalid_id_token_signs_nobody_in() {
    let (provider, server) = set_up("");
    let invalid_claims = [
        json!({"iss": "https://other.example"}),
        json!({"aud": "other"}),
        json!({"aud": ["grantry", "other"], "azp": "other"}),
        json!({"aud": ["grantry", "other"]}),
        json!({"exp": 1}),
        json!({"exp": null}),
        json!({"nonce": "replayed"}),
        json!({"sub": "not the one of userinfo"}),
    ];
    for claims in invalid_claims {
        sign_in(&provider, &server.browser(), claims).assert_error_page(502, FAILED);
    }

    let browser = server.browser();
    let to_provider = browser.open(&LoginServer::url(&CORP));
    browser
        .open(&format!("{}&iss=https://other.example", provider.prepare(&to_provider, json!({}))))
        .assert_error_page(502, FAILED);

    tokens(&provider, &server, json!({"aud": ["grantry"], "iat": 9_999_999_999_u64}));
    provider.rotate_key(false);
    sign_in(&provider, &server.browser(), json!({})).assert_error_page(502, FAILED);
    provider.rotate_key(true);
    tokens(&provider, &server, json!({}));
}

#[test]
fn a_callback_works_once_and_only_in_the_browser_that_began_the_login() {
    let (provider, server) = set_up("");
    let browser = server.browser();
    let victim = server.browser();
    victim.open(&LoginServer::url(&CORP));
    let callback = provider.prepare(&browser.open(&LoginServer::url(&CORP)), json!({}));
    victim.open(&callback).assert_error_page(400, "This sign-in has expired");
    for _ in 0..2 {
        assert!(browser.open(&callback).is_consent());
    }
    assert_eq!(provider.script().requested_paths.iter().filter(|path| *path == "/token").count(), 1);
}

#[test]
fn a_provider_that_fails_fails_only_that_login() {
    let (provider, server) = set_up("");
    let healthy = provider.script().documents.remove(DISCOVERY).unwrap();
    let browser = server.browser();
    let slow = browser.open(&LoginServer::url(&CORP));
    slow.assert_error_page(502, FAILED);
    assert_has(&server.log_line(&slow), &["server.limits.outbound_time"]);

    server.env.advance_clock(2);
    server.change_client(json!({"client_name": "Reloaded"}));
    server.tokens(&[]);
    let mut renamed = healthy.clone();
    renamed["issuer"] = json!("https://other.example");
    for (document, reason) in [
        (json!({"x": "x".repeat(2 << 20)}), "outbound_body"),
        (json!("text"), "JSON object"),
        (renamed, "calls itself"),
    ] {
        provider.script().documents.insert(DISCOVERY, document);
        // The result of the check that the provider is up is reused for two seconds.
        server.env.advance_clock(2);
        assert_has(&server.log_line(&browser.open(&LoginServer::url(&CORP))), &["502", reason]);
    }

    provider.script().documents.insert(DISCOVERY, healthy);
    let retried = browser.open(&slow.attributes("a.button", "href")[0]);
    assert_eq!(
        LoginServer::consent(&browser, provider.complete_login(&browser, &retried, json!({}))).response()["state"],
        "s"
    );
}

#[test]
fn a_login_that_the_provider_refuses_can_be_tried_again() {
    let (provider, server) = set_up("");
    let browser = server.browser();
    let callback = provider.prepare(&browser.open(&LoginServer::url(&CORP)), json!({}));
    let denied = browser.open(&callback.replace("code=upstream-code", "error=access_denied"));
    denied.assert_error_page(403, "You were not signed in");
    let callback = provider.prepare(&browser.open(&denied.attributes("a.button", "href")[0]), json!({}));
    provider.script().documents.insert("/token", json!({"error": "invalid_client"}));
    assert_has(&server.log_line(&browser.open(&callback)), &["400 Bad Request: invalid_client"]);
}

#[test]
fn several_providers_are_offered_and_a_sole_one_is_chosen_automatically() {
    let (provider, server) = set_up("name: Example Corp");
    let browser = server.browser();
    let login = browser.open(&LoginServer::url(&[]));
    assert!(login.is_login());
    assert!(login.text(".providers").contains("Continue with Example Corp"));

    let goes_upstream = |page: Page| page.header("location").starts_with(&provider.url);
    assert!(goes_upstream(browser.open(&login.attributes(".providers a", "href")[0])));
    let local = server.signed_in("alice");
    server.change_client(json!({"identity_providers": ["corp"]}));
    assert!(goes_upstream(local.open(&LoginServer::url(&[]))));
    assert_eq!(browser.sign_in(&login, "alice").status, 403);

    server.change_client(json!({}));
    server.reload_after(|| server.env.remove("config/users.yaml"));
    assert!(goes_upstream(browser.open(&LoginServer::url(&[]))));
}

#[test]
fn refreshes_stop_at_reauthenticate_after_until_the_user_signs_in_again() {
    let (provider, server) = set_up("reauthenticate_after: 2h");
    let browser = server.browser();
    let tokens = server.redeem(&sign_in(&provider, &browser, json!({})).code(), &[]).ok();
    server.env.advance_clock(7200);
    assert_has(&server.log_line(&server.refresh(&tokens, &[])), &["invalid_grant", "reauthenticate_after"]);
    sign_in(&provider, &server.browser(), json!({})).code();
    server.refresh(&tokens, &[]).ok();
    assert_eq!(browser.open(&LoginServer::url(&[("prompt", "none")])).error(), "login_required");
}

#[test]
fn the_admin_role_from_a_provider_is_valid_for_an_hour() {
    let (provider, server) = set_up("roles: {claim: groups, map: {platform: admin}}");
    let browser = server.browser();
    let to_provider = browser.open(&LoginServer::url(&[CORP[0], ("scope", "openid grantry.admin")]));
    let redirect = LoginServer::consent(
        &browser,
        provider.complete_login(&browser, &to_provider, json!({"groups": "platform"})),
    );
    let tokens = server.redeem(&redirect.code(), &[]).ok();
    server.env.advance_clock(3600);
    assert_eq!(tokens["scope"], "openid grantry.admin");
    assert_eq!(server.refresh(&tokens, &[]).ok()["scope"], "openid");
}

#[test]
fn the_same_sub_at_another_issuer_is_another_user() {
    let (provider, server) = set_up("");
    let old = tokens(&provider, &server, json!({}));
    let other = MockProvider::start();
    server.edit("more", &provider.url, &other.url);
    assert!(!server.token_is_active(&old));
    let browser = server.browser();
    assert!(other.complete_login(&browser, &browser.open(&LoginServer::url(&CORP)), json!({})).is_consent());
    assert!(!server.token_is_active(&old));
}

#[test]
fn a_forced_login_needs_a_recent_auth_time_if_the_provider_sends_one() {
    let (provider, server) = set_up("");
    provider.script().documents.get_mut(DISCOVERY).unwrap()["claims_supported"] = json!(["auth_time"]);
    let browser = server.browser();
    for (auth_time, status) in
        [(json!("soon"), 502), (json!(1), 502), (json!(-1e300), 502), (json!(9_999_999_999_u64), 200)]
    {
        let to_provider = browser.open(&LoginServer::url(&[CORP[0], ("prompt", "login")]));
        assert_eq!(to_provider.response()["max_age"], "0");
        assert_eq!(
            provider.complete_login(&browser, &to_provider, json!({"auth_time": auth_time})).status,
            status
        );
    }

    let chooser = browser.open(&LoginServer::url(&[CORP[0], ("prompt", "select_account")])).response();
    assert_eq!(chooser["prompt"], "login");
    assert_eq!(chooser.get("max_age"), None);
}

#[test]
fn an_unverified_email_address_grants_no_access() {
    for config in
        ["subject_claim: email, claims: {}", "require_claims: {email: boss@example.com}, claims: {}"]
    {
        let (provider, server) = set_up(config);
        provider.script().documents.insert("/me", json!({"sub": "7", "email_verified": false}));
        assert_eq!(sign_in(&provider, &server.browser(), json!({"email": "boss@example.com"})).status, 403);
        let with_null = json!({"email": "boss@example.com", "email_verified": null});
        assert_eq!(sign_in(&provider, &server.browser(), with_null).status, 403);
        let respelt = json!({"sub": "7", "email": "Boss@example.com", "email_verified": false});
        provider.script().documents.insert("/me", respelt);
        assert_eq!(sign_in(&provider, &server.browser(), json!({"email": "boss@example.com"})).status, 403);
        let unverified = json!({"sub": "7", "email": "boss@example.com", "email_verified": false});
        provider.script().documents.insert("/me", unverified);
        let without_address = json!({"email": null, "email_verified": true});
        assert_eq!(sign_in(&provider, &server.browser(), without_address).status, 403);
    }

    let (provider, server) = set_up("");
    provider
        .script()
        .documents
        .insert("/me", json!({"sub": "7", "email": "own@example.com", "email_verified": true}));
    assert_eq!(
        LoginServer::id_token_claims(&tokens(&provider, &server, json!({"email": "boss@example.com"})))
            .get("email_verified"),
        None
    );

    let unverified = json!({"sub": "7", "email": "boss@example.com", "email_verified": false});
    provider.script().documents.insert("/me", unverified);
    let verified = json!({"email": "boss@example.com", "email_verified": true});
    assert_eq!(LoginServer::id_token_claims(&tokens(&provider, &server, verified))["email_verified"], false);
}

#[test]
fn userinfo_may_fail_unless_the_config_names_a_claim_that_is_missing() {
    for (config, status) in [("", 303), ("roles: {claim: groups}", 502)] {
        let (provider, server) = set_up(config);
        provider.script().documents.insert("/me", json!({"error": "invalid_token"}));
        assert_eq!(sign_in(&provider, &server.browser(), json!({})).status, status);
    }
}

#[test]
fn an_unauthenticated_caller_cannot_have_a_large_request_stored() {
    let (_provider, server) = set_up("");
    assert_eq!(server.browser().open(&LoginServer::url(&[CORP[0], ("x", &"a".repeat(9000))])).status, 400);
    assert_eq!(server.env.database.number("SELECT COUNT(*) FROM parcels"), 0);
}

#[test]
fn unfinished_logins_are_limited_for_each_address() {
    let provider = MockProvider::start();
    let server =
        LoginServer::with(json!({}), &(provider.config("") + "server: {limits: {pending_requests: 2}}"));
    let healthy = provider.script().documents.insert(DISCOVERY, json!("text")).unwrap();
    for _ in 0..3 {
        server.browser().open(&LoginServer::url(&CORP)).assert_error_page(502, FAILED);
    }

    provider.script().documents.insert(DISCOVERY, healthy);
    for (destination, mode) in [("image", "no-cors"), ("iframe", "navigate"), ("empty", "cors")] {
        let embedded =
            server.browser().with_header("sec-fetch-dest", destination).with_header("sec-fetch-mode", mode);
        assert_eq!(embedded.open(&LoginServer::url(&CORP)).status, 400);
        tokens(&provider, &server, json!({}));
    }

    let begun = [(); 3].map(|()| server.browser().open(&LoginServer::url(&CORP)));
    assert_eq!(begun.each_ref().map(|page| page.status), [302, 302, 429]);
    assert_has(&begun[2].body, &["Too many attempts", "server.limits.pending_requests", "Try again"]);
    server.env.advance_clock(601);
    tokens(&provider, &server, json!({}));
}
