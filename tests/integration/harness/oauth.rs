//! Constants and request builders for the OAuth and OpenID Connect endpoints.

use reqwest::blocking::RequestBuilder;

use super::*;

/// The `client_assertion_type` of RFC 7523.
pub const JWT_ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
pub const DEVICE_CODE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";
/// A client secret that is long enough to be an HS256 key.
pub const LONG_SECRET: &str = "a secret of forty bytes, give or take it";
/// The form parameter that selects the `client_credentials` grant.
pub const CLIENT_CREDENTIALS: (&str, &str) = ("grant_type", "client_credentials");
/// The PKCE parameters of an authorization request. [`VERIFIER`] redeems its code.
pub const PKCE: [(&str, &str); 2] = [("code_challenge", CHALLENGE), ("code_challenge_method", "S256")];
/// The heading of the error page for an invalid request that is not redirected to the client.
pub const BAD_LINK_TITLE: &str = "This link does not work";
/// The heading of the error page for a request that has expired or was already used.
pub const EXPIRED_LOGIN_TITLE: &str = "This sign-in has expired";
/// The key of `server.registration` that lets the URLs of self-registered clients reach the mock servers.
pub const ALLOW_LOOPBACK: &str = "private_networks: [127.0.0.1]";

/// A random JWT id.
pub fn jti() -> String {
    rand::random::<u128>().to_string()
}

/// The server's OpenID Connect metadata.
pub fn discovery_document(server: &Server) -> Value {
    server.get("/.well-known/openid-configuration").ok()
}

/// Begins a POST that authenticates as the client `web`.
pub fn post_as_web(server: &LoginServer, path: &str) -> RequestBuilder {
    server.post(path).basic_auth("web", Some("web-secret"))
}

/// The claims of a valid client assertion for the client `id`, merged with `changes`.
pub fn assertion_claims(server: &LoginServer, id: &str, changes: Value) -> Value {
    merged(
        json!({"iss": id, "sub": id, "aud": server.url, "jti": jti(), "exp": server.env.now() + 60}),
        changes,
    )
}

/// Posts a form, and authenticates with a client assertion.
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

/// The default authorization request of `web` as the claims of a request object, merged with `changes`.
pub fn request_object_claims(server: &LoginServer, changes: Value) -> Value {
    let defaults = json!({
        "iss": "web", "aud": server.url, "exp": server.env.now() + 60, "client_id": "web", "response_type": "code",
        "redirect_uri": CALLBACK, "scope": "openid read", "state": "inside",
    });
    merged(defaults, changes)
}

/// The path and query of an authorization request with exactly these parameters.
pub fn authorize_url(parameters: &[(&str, &str)]) -> String {
    format!("/authorize?{}", encoded(parameters))
}

/// Opens `url` in a new browser, signs alice in and consents where the server asks.
pub fn sign_in_and_consent(server: &LoginServer, url: &str) -> Page {
    let browser = server.browser();
    let page = browser.open(url);
    LoginServer::consent(&browser, if page.is_login() { browser.sign_in(&page, "alice") } else { page })
}

/// The parameters of [`LoginServer::url`] as a form.
pub fn authorize_form(more: &[(&str, &str)]) -> Vec<(String, String)> {
    form_urlencoded::parse(LoginServer::url(more).split_once('?').unwrap().1.as_bytes())
        .into_owned()
        .collect()
}

/// Pushes the request of [`LoginServer::url`] to `/par` as the client `web`.
pub fn push_request(server: &LoginServer, more: &[(&str, &str)]) -> Reply {
    post_as_web(server, "/par").form(&authorize_form(more)).reply()
}

/// Asserts that a pushed request was accepted, and returns the authorization URL that refers to it.
#[track_caller]
pub fn pushed_url(pushed: &Reply) -> String {
    assert_eq!(pushed.status, 201, "{}", pushed.body);
    authorize_url(&[("client_id", "web"), ("request_uri", text(&pushed.json()["request_uri"]))])
}

/// Verifies a JWT's signature against the server's JWKS, and returns its claims.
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

/// The `error_description` of an OAuth error response.
#[track_caller]
pub fn error_description(reply: &Reply) -> String {
    text(&reply.json()["error_description"]).to_owned()
}

/// Asserts that the access token and the refresh token of a token response are both invalid.
#[track_caller]
pub fn assert_grant_revoked(server: &LoginServer, tokens: &Value) {
    assert!(!server.token_is_active(tokens));
    server.refresh(tokens, &[]).assert_error(400, "invalid_grant");
}
