//! The extensions of the protocol. A test's name starts with the section that demands what it shows.

mod acr;
mod assertions;
mod backchannel;
mod claims;
mod client_fields;
mod device;
mod documents;
mod dpop;
mod encryption;
mod hybrid;
mod pairwise;
mod pushed;
mod request_objects;
mod strangers;

use reqwest::blocking::RequestBuilder;

use crate::harness::*;

const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const DEVICE_CODE: &str = "urn:ietf:params:oauth:grant-type:device_code";
const LONG_SECRET: &str = "a secret of forty bytes, give or take it";
const OWN_TOKEN: (&str, &str) = ("grant_type", "client_credentials");
const PKCE: [(&str, &str); 2] = [("code_challenge", CHALLENGE), ("code_challenge_method", "S256")];
const BAD_LINK: &str = "This link does not work";
const STALE: &str = "This sign-in has expired";
/// Strangers' URLs may lead to the tests' own servers.
const ON_LOOPBACK: &str = "private_networks: [127.0.0.1]";

fn jti() -> String {
    rand::random::<u128>().to_string()
}

fn metadata(server: &Server) -> Value {
    server.get("/.well-known/openid-configuration").ok()
}

fn as_web(portal: &Portal, path: &str) -> RequestBuilder {
    portal.post(path).basic_auth("web", Some("web-secret"))
}

fn assertion_claims(portal: &Portal, id: &str, changes: Value) -> Value {
    merged(
        json!({"iss": id, "sub": id, "aud": portal.url, "jti": jti(), "exp": portal.site.now() + 60}),
        changes,
    )
}

fn post_asserted(portal: &Portal, path: &str, assertion: &str, form: &[(&str, &str)]) -> Reply {
    portal
        .post(path)
        .form(&[&[("client_assertion_type", JWT_BEARER), ("client_assertion", assertion)], form].concat())
        .reply()
}

fn proof_claims(portal: &Portal, method: &str, path: &str, changes: Value) -> Value {
    merged(
        json!({"jti": jti(), "htm": method, "htu": format!("{}{path}", portal.url), "iat": portal.site.now()}),
        changes,
    )
}

fn proof(key: &Signer, claims: &Value) -> String {
    key.sign(json!({"typ": "dpop+jwt", "jwk": key.jwk()}), claims)
}

fn post_proof(portal: &Portal, key: &Signer, path: &str) -> String {
    proof(key, &proof_claims(portal, "POST", path, json!({})))
}

/// The usual request of `web`, as the claims of a request object.
fn object_claims(portal: &Portal, changes: Value) -> Value {
    let usual = json!({
        "iss": "web", "aud": portal.url, "exp": portal.site.now() + 60, "client_id": "web", "response_type": "code",
        "redirect_uri": CALLBACK, "scope": "openid read", "state": "inside",
    });
    merged(usual, changes)
}

fn authorize_url(parameters: &[(&str, &str)]) -> String {
    format!("/authorize?{}", encoded(parameters))
}

/// Signs alice in, and allows what she is asked.
fn go_through(portal: &Portal, url: &str) -> Page {
    let browser = portal.browser();
    let page = browser.open(url);
    Portal::consent(&browser, if page.is_login() { browser.sign_in(&page, "alice") } else { page })
}

/// The usual request, with `more` in place of its parameters of those names.
fn usual_form(more: &[(&str, &str)]) -> Vec<(String, String)> {
    form_urlencoded::parse(Portal::url(more).split_once('?').unwrap().1.as_bytes()).into_owned().collect()
}

fn push(portal: &Portal, more: &[(&str, &str)]) -> Reply {
    as_web(portal, "/par").form(&usual_form(more)).reply()
}

#[track_caller]
fn pushed_url(pushed: &Reply) -> String {
    assert_eq!(pushed.status, 201, "{}", pushed.body);
    authorize_url(&[("client_id", "web"), ("request_uri", text(&pushed.json()["request_uri"]))])
}

/// The claims of a JWT that one of the server's published keys signed.
fn verified(server: &Server, jwt: &str) -> Value {
    let keys: jsonwebtoken::jwk::JwkSet = serde_json::from_value(server.get("/jwks").ok()).unwrap();
    let header = jsonwebtoken::decode_header(jwt).unwrap();
    let key = jsonwebtoken::DecodingKey::from_jwk(keys.find(&header.kid.unwrap()).unwrap()).unwrap();
    let (signed, signature) = jwt.rsplit_once('.').unwrap();
    assert!(jsonwebtoken::crypto::verify(signature, signed.as_bytes(), &key, header.alg).unwrap());
    claims_of(jwt)
}

fn sha256(value: &str) -> Vec<u8> {
    aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, value.as_bytes()).as_ref().to_vec()
}

fn register(portal: &Portal, metadata: Value) -> Reply {
    Api::nobody(portal).send("POST", "/register", metadata)
}
