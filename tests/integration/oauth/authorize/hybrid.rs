//! The hybrid flow, and the response mode `form_post`.

use std::collections::BTreeMap;

use crate::harness::*;

/// Starts a server whose client may use the hybrid flow.
fn start_server() -> LoginServer {
    let redirect_uris = [CALLBACK, "app://cb"];
    LoginServer::with(
        json!({"grant_types": ["authorization_code", "implicit", "refresh_token"], "redirect_uris": redirect_uris}),
        "",
    )
}

/// Signs alice in with this response type, and returns the authorization response.
fn respond(server: &LoginServer, response_type: &str, more: &[(&str, &str)]) -> Page {
    sign_in_and_consent(
        server,
        &LoginServer::url(&[&[("response_type", response_type), ("nonce", "n")], more].concat()),
    )
}

/// The fields of a `form_post` response. Asserts that the form posts to the client.
fn posted(page: &Page) -> BTreeMap<String, String> {
    assert_eq!(page.status, 200);
    assert_eq!(page.attributes("form[method=post]", "action"), vec![CALLBACK.to_owned()]);
    page.attributes("input", "name").into_iter().zip(page.attributes("input", "value")).collect()
}

#[test]
fn core_3_3_2_5_and_multiple_response_types_5_each_type_returns_its_parts_in_the_fragment() {
    let server = start_server();
    let cases = [
        ("code id_token", "code id_token iss state"),
        ("token code", "access_token code expires_in iss scope state token_type"),
        ("code id_token token", "access_token code expires_in id_token iss scope state token_type"),
    ];
    for (response_type, parts) in cases {
        let redirect = respond(&server, response_type, &[]);
        assert!(redirect.header("location").starts_with(&format!("{CALLBACK}#")));
        assert_eq!(keys_of(&json!(redirect.response())), parts);
        server.refresh(&server.redeem(&redirect.code(), &[]).ok(), &[]).ok();
        assert_eq!(respond(&server, response_type, &[("response_mode", "query")]).error(), "invalid_request");
    }
    assert_eq!(discovery_document(&server)["response_types_supported"].as_array().unwrap().len(), 7);
}

#[test]
fn core_3_3_2_1_and_3_3_2_6_an_id_token_needs_a_nonce_and_errors_go_in_the_fragment() {
    let redirect = start_server().browser().open(&LoginServer::url(&[("response_type", "code id_token")]));
    assert!(redirect.header("location").starts_with(&format!("{CALLBACK}#error=invalid_request&")));
}

#[test]
fn core_3_3_2_11_and_3_3_3_6_the_id_token_has_both_hashes_and_agrees_with_the_second_id_token() {
    let server = start_server();
    let response = respond(&server, "code id_token token", &[]).response();
    let first = verified_claims(&server, &response["id_token"]);
    let left_half_hash = |name: &str| base64url(&sha256(&response[name])[..16]);
    assert_eq!(first["c_hash"], left_half_hash("code"));
    assert_eq!(first["at_hash"], left_half_hash("access_token"));
    assert_eq!(first["nonce"], "n");

    let second = LoginServer::id_token_claims(&server.redeem(&response["code"], &[]).ok());
    for claim in ["iss", "sub", "auth_time", "nonce"] {
        assert_eq!(first[claim], second[claim]);
    }
    assert!(server.token_is_active(&json!(response)));
    server.redeem(&response["code"], &[]).assert_error(400, "invalid_grant");
    assert!(!server.token_is_active(&json!(response)));
}

#[test]
fn a_public_client_needs_pkce_in_the_hybrid_flow() {
    let server = start_server();
    server.change_client(json!({"secret": null, "token_endpoint_auth_method": "none", "grant_types": ["authorization_code", "implicit"]}));
    assert_eq!(respond(&server, "code id_token", &[]).error(), "invalid_request");
    respond(&server, "code id_token", &PKCE).code();
}

#[test]
fn form_post_2_the_response_is_a_form_that_submits_itself_and_is_not_cached() {
    let server = start_server();
    let state = "\"><script>alert(1)</script> & é";
    let page = respond(&server, "code id_token", &[("response_mode", "form_post"), ("state", state)]);
    let fields = posted(&page);
    assert_eq!(keys_of(&json!(fields)), "code id_token iss state");
    assert_eq!(fields["state"].as_str(), state);
    server.redeem(&fields["code"], &[]).ok();
    assert_eq!(page.header("cache-control"), "no-store");
    assert_eq!(page.text("script"), "document.forms[0].submit()");
    assert_has(page.header("content-security-policy"), &["script-src 'sha256-"]);
}

#[test]
fn form_post_2_errors_are_posted_too_and_only_to_web_urls() {
    let server = start_server();
    let silent =
        server.browser().open(&LoginServer::url(&[("response_mode", "form_post"), ("prompt", "none")]));
    assert_eq!(posted(&silent)["error"], "login_required");
    assert_eq!(silent.header("x-frame-options"), "");
    assert_eq!(
        respond(&server, "code", &[("response_mode", "form_post"), ("redirect_uri", "app://cb")]).error(),
        "invalid_request"
    );
    respond(&server, "code", &[("response_mode", "form_post"), ("redirect_uri", "https://evil.example/")])
        .assert_error_page(400, BAD_LINK_TITLE);
}

#[test]
fn a_scope_with_a_usage_limit_is_refused_if_the_flow_gives_two_access_tokens() {
    let keys = json!({"grant_types": ["authorization_code", "implicit"], "scopes": "openid once"});
    let server = LoginServer::with(keys, "scopes: [{name: once, usage_limit: 1}]");
    assert_eq!(respond(&server, "code token", &[("scope", "once")]).error(), "invalid_scope");
    respond(&server, "code id_token", &[("scope", "openid once")]).code();
}
