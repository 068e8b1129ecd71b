//! Constants and request builders for the OAuth and OpenID Connect endpoints.

use reqwest::blocking::RequestBuilder;

use super::*;

pub const JWT_ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
pub const DEVICE_CODE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";
pub const LONG_SECRET: &str = "a secret of forty bytes, give or take it";
pub const CLIENT_CREDENTIALS: (&str, &str) = ("grant_type", "client_credentials");
pub const PKCE: [(&str, &str); 2] = [("code_challenge", CHALLENGE), ("code_challenge_method", "S256")];
pub const BAD_LINK_TITLE: &str = "This link does not work";
pub const EXPIRED_LOGIN_TITLE: &str = "This sign-in has expired";
/// Strangers' URLs may lead to the tests' own servers.
pub const ALLOW_LOOPBACK: &str = "private_networks: [127.0.0.1]";

pub fn jti() -> String {
    rand::random::<u128>().to_string()
}

pub fn discovery_document(server: &Server) -> Value {
    server.get("/.well-known/openid-configuration").ok()
}

pub fn post_as_web(server: &LoginServer, path: &str) -> RequestBuilder {
    server.post(path).basic_auth("web", Some("web-secret"))
}

pub fn assertion_claims(server: &LoginServer, id: &str, changes: Value) -> Value {
    merged(
        json!({"iss": id, "sub": id, "aud": server.url, "jti": jti(), "exp": server.env.now() + 60}),
        changes,
    )
}

pub fn post_with_assertion(
    server: &LoginServer,
    path: &str,
    assertion: &str,
    form: &[(&str, &str)],
) -> Reply {
    server
        .post(path)
        .form(
            &[&[("client_assertion_type", JWT_ASSERTION_TYPE), ("client_assertion", assertion)], form]
                .concat(),
        )
        .reply()
}

/// The usual request of `web`, as the claims of a request object.
pub fn request_object_claims(server: &LoginServer, changes: Value) -> Value {
    let usual = json!({
        "iss": "web", "aud": server.url, "exp": server.env.now() + 60, "client_id": "web", "response_type": "code",
        "redirect_uri": CALLBACK, "scope": "openid read", "state": "inside",
    });
    merged(usual, changes)
}

pub fn authorize_url(parameters: &[(&str, &str)]) -> String {
    format!("/authorize?{}", encoded(parameters))
}

/// Signs alice in, and allows what she is asked.
pub fn sign_in_and_consent(server: &LoginServer, url: &str) -> Page {
    let browser = server.browser();
    let page = browser.open(url);
    LoginServer::consent(&browser, if page.is_login() { browser.sign_in(&page, "alice") } else { page })
}

/// The usual request, with `more` in place of its parameters of those names.
pub fn authorize_form(more: &[(&str, &str)]) -> Vec<(String, String)> {
    form_urlencoded::parse(LoginServer::url(more).split_once('?').unwrap().1.as_bytes())
        .into_owned()
        .collect()
}

pub fn push_request(server: &LoginServer, more: &[(&str, &str)]) -> Reply {
    post_as_web(server, "/par").form(&authorize_form(more)).reply()
}

#[track_caller]
pub fn pushed_url(pushed: &Reply) -> String {
    assert_eq!(pushed.status, 201, "{}", pushed.body);
    authorize_url(&[("client_id", "web"), ("request_uri", text(&pushed.json()["request_uri"]))])
}

/// The claims of a JWT that one of the server's published keys signed.
pub fn verified_claims(server: &Server, jwt: &str) -> Value {
    let keys: jsonwebtoken::jwk::JwkSet = serde_json::from_value(server.get("/jwks").ok()).unwrap();
    let header = jsonwebtoken::decode_header(jwt).unwrap();
    let key = jsonwebtoken::DecodingKey::from_jwk(keys.find(&header.kid.unwrap()).unwrap()).unwrap();
    let (signed, signature) = jwt.rsplit_once('.').unwrap();
    assert!(jsonwebtoken::crypto::verify(signature, signed.as_bytes(), &key, header.alg).unwrap());
    claims_of(jwt)
}

pub fn sha256(value: &str) -> Vec<u8> {
    aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, value.as_bytes()).as_ref().to_vec()
}

#[track_caller]
pub fn error_description(reply: &Reply) -> String {
    text(&reply.json()["error_description"]).to_owned()
}

#[track_caller]
pub fn assert_grant_revoked(server: &LoginServer, tokens: &Value) {
    assert!(!server.token_is_active(tokens));
    server.refresh(tokens, &[]).assert_error(400, "invalid_grant");
}
