//! The least that a token endpoint can do: sign the JWT that the starter config's `demo` gets, for anybody.

use std::{error::Error, sync::Arc, time::SystemTime};

use aws_lc_rs::{
    digest::{SHA256, digest},
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair},
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::Serialize;
use tokio::{net::TcpListener, runtime::Runtime};
use warp::{Filter, Reply, http::StatusCode};

const CLIENT: &str = "demo";
const SCOPE: &str = "invoices:read";
const LIFETIME: u64 = 3600;

#[derive(Serialize)]
struct Claims<'a> {
    iss: &'a str,
    sub: &'a str,
    aud: &'a str,
    exp: u64,
    iat: u64,
    jti: &'a str,
    client_id: &'a str,
    scope: &'a str,
}

#[derive(Serialize)]
struct TokenResponse {
    access_token: String,
    token_type: &'static str,
    expires_in: u64,
    scope: &'static str,
}

struct Signer {
    issuer: String,
    key: EcdsaKeyPair,
    header: String,
}

impl Signer {
    fn new(issuer: String) -> Result<Self, Box<dyn Error>> {
        let key = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?;
        let kid = URL_SAFE_NO_PAD.encode(digest(&SHA256, key.public_key().as_ref()));
        let header = URL_SAFE_NO_PAD.encode(format!(r#"{{"alg":"ES256","kid":"{kid}","typ":"at+jwt"}}"#));
        Ok(Self { issuer, key, header })
    }

    fn issue(&self) -> Result<TokenResponse, Box<dyn Error>> {
        #[expect(clippy::disallowed_methods, reason = "no test moves this program's time")]
        let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH)?.as_secs();
        let claims = Claims {
            iss: &self.issuer,
            sub: CLIENT,
            aud: "https://api.example.com",
            exp: now + LIFETIME,
            iat: now,
            // As long as Grantry's.
            jti: &URL_SAFE_NO_PAD.encode(rand::random::<[u8; 29]>()),
            client_id: CLIENT,
            scope: SCOPE,
        };
        let mut payload = Vec::with_capacity(512);
        serde_json::to_writer(&mut payload, &claims)?;
        let mut token = String::with_capacity(1024);
        token.push_str(&self.header);
        token.push('.');
        URL_SAFE_NO_PAD.encode_string(payload, &mut token);
        let signature = self.key.sign(&SystemRandom::new(), token.as_bytes())?;
        token.push('.');
        URL_SAFE_NO_PAD.encode_string(signature, &mut token);
        Ok(TokenResponse { access_token: token, token_type: "Bearer", expires_in: LIFETIME, scope: SCOPE })
    }
}

async fn serve() -> Result<(), Box<dyn Error>> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}", listener.local_addr()?);
    let signer = Arc::new(Signer::new(url.clone())?);
    let token = warp::post().and(warp::path("token")).map(move || match signer.issue() {
        Ok(response) => warp::reply::json(&response).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    });
    println!("The bare signer is listening on {url}");
    warp::serve(token).incoming(listener).run().await;
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    Runtime::new()?.block_on(serve())
}
