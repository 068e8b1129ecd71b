//! A mock upstream OpenID provider, over plain HTTP on loopback.

use std::{
    collections::BTreeMap,
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex, MutexGuard},
    thread,
};

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use jsonwebtoken::{Algorithm, EncodingKey, Header, jwk::Jwk};

use crate::harness::{Browser, Page, Value, encoded, json};

/// An OpenID provider whose responses the test sets.
pub struct MockProvider {
    pub url: String,
    script: Arc<Mutex<Script>>,
}

/// The responses that the provider gives, and the requests that it has received.
pub struct Script {
    /// The JSON response for each path. A request for any other path hangs. A document with `error` gets a 400.
    pub documents: BTreeMap<&'static str, Value>,
    /// The last request to the token endpoint, with its headers and body.
    pub token_request: String,
    /// The path of each request.
    pub requested_paths: Vec<String>,
    key: EncodingKey,
}

pub fn new_key() -> EncodingKey {
    EncodingKey::from_ec_der(
        EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap().to_pkcs8v1().unwrap().as_ref(),
    )
}

impl MockProvider {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let metadata = json!({
            "issuer": url, "authorization_endpoint": format!("{url}/auth?tenant=1"), "token_endpoint": format!("{url}/token"),
            "jwks_uri": format!("{url}/keys"), "userinfo_endpoint": format!("{url}/me"),
        });
        let documents =
            [("/.well-known/openid-configuration", metadata), ("/me", json!({"sub": "7"}))].into();
        let script = Arc::new(Mutex::new(Script {
            documents,
            token_request: String::new(),
            requested_paths: Vec::new(),
            key: new_key(),
        }));
        let shared = script.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let script = shared.clone();
                thread::spawn(move || answer(stream, &script));
            }
        });
        let provider = Self { url, script };
        provider.rotate_key(true);
        provider
    }

    pub fn script(&self) -> MutexGuard<'_, Script> {
        self.script.lock().unwrap()
    }

    /// Signs with a new key from here on. With `publish`, the JWKS has the new key in place of the old one.
    pub fn rotate_key(&self, publish: bool) {
        let mut script = self.script();
        script.key = new_key();
        let jwk = Jwk::from_encoding_key(&script.key, Algorithm::ES256).unwrap();
        if publish {
            script.documents.insert("/keys", json!({"keys": [{"kty": "unheard-of"}, jwk]}));
        }
    }

    /// The config that declares this provider as `corp`. `more` contains further keys, in flow style.
    pub fn config(&self, more: &str) -> String {
        format!(
            "identity_providers: [{{id: corp, type: oidc, issuer: '{}', client_id: grantry, secret: 'a+b', {more}}}]\n",
            self.url
        )
    }

    pub fn sign(&self, claims: &Value) -> String {
        jsonwebtoken::encode(&Header::new(Algorithm::ES256), claims, &self.script().key).unwrap()
    }

    /// Prepares the ID token for the login that `to_provider` redirects to, and returns the callback URL.
    /// `claims` adds or replaces claims.
    pub fn prepare(&self, to_provider: &Page, claims: Value) -> String {
        let request = to_provider.response();
        let mut all_claims = json!({"iss": self.url, "aud": "grantry", "sub": "7", "exp": 9_999_999_999_u64, "nonce": request["nonce"]});
        all_claims.as_object_mut().unwrap().extend(claims.as_object().unwrap().clone());
        let id_token = self.sign(&all_claims);
        self.script()
            .documents
            .insert("/token", json!({"id_token": id_token, "access_token": "upstream-token"}));
        format!(
            "{}?{}",
            request["redirect_uri"],
            encoded(&[("code", "upstream-code"), ("state", &request["state"])])
        )
    }

    /// Prepares the ID token as [`Self::prepare`] does, and opens the callback URL in the browser.
    pub fn complete_login(&self, browser: &Browser, to_provider: &Page, claims: Value) -> Page {
        browser.open(&self.prepare(to_provider, claims))
    }
}

/// Records one request, and answers it from the script.
fn answer(stream: TcpStream, script: &Mutex<Script>) -> std::io::Result<()> {
    let (mut reader, mut request) = (BufReader::new(&stream), String::new());
    while reader.read_line(&mut request)? > 2 {}
    let length = request.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    (&mut reader).take(length.unwrap_or(0)).read_to_string(&mut request)?;
    let path = request.split(' ').nth(1).unwrap_or_default();
    let document = script.lock().unwrap().documents.get(path).cloned();
    script.lock().unwrap().requested_paths.push(path.to_owned());
    if path == "/token" {
        script.lock().unwrap().token_request = request;
    }
    let Some(document) = document else { return reader.read_to_end(&mut Vec::new()).map(drop) };
    let status = if document.get("error").is_some() { "400 Bad Request" } else { "200 OK" };
    (&stream).write_all(format!("HTTP/1.1 {status}\r\nconnection: close\r\n\r\n{document}").as_bytes())
}
