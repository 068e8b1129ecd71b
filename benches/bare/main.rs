//! A minimal token server: it signs, inserts or looks up a token, and authenticates nobody. Its argument is
//! the port.

mod signer;
#[expect(unsafe_code, reason = "calls of SQLite's C interface")]
mod sqlite;
mod store;

use std::{env, error::Error, net::Ipv4Addr, time::SystemTime};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use tokio::{net::TcpListener, runtime::Runtime};
use warp::{
    Filter, Reply,
    http::{HeaderValue, StatusCode, header::CONTENT_TYPE},
    reply::Response,
};

use crate::{signer::Signer, store::Store};

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

const AUDIENCE: &str = "https://api.example.com";
const SCOPE: &str = "invoices:read";
const LIFETIME: u64 = 3600;

struct Server {
    issuer: String,
    es256: Signer,
    rs256: Signer,
    store: Store,
}

impl Server {
    /// The client's id says which kind of token it gets.
    async fn issue(&self, client: &str) -> Result<Vec<u8>> {
        let claims = self.claims(client)?;
        let token = match client {
            "es256" => self.es256.sign(&claims)?,
            "rs256" => self.rs256.sign(&claims)?,
            "opaque" => {
                let token = URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>());
                self.store.insert(&token, claims).await?;
                token
            }
            _ => return Err("there is no such client".into()),
        };
        let reply = format!(
            r#"{{"access_token":"{token}","token_type":"Bearer","expires_in":{LIFETIME},"scope":"{SCOPE}"}}"#
        );
        Ok(reply.into())
    }

    fn claims(&self, client: &str) -> Result<String> {
        #[expect(clippy::disallowed_methods, reason = "no test moves this program's time")]
        let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH)?.as_secs();
        // The token is as long as Grantry's.
        let jti = URL_SAFE_NO_PAD.encode(rand::random::<[u8; 29]>());
        let (issuer, exp) = (&self.issuer, now + LIFETIME);
        Ok(format!(
            r#"{{"iss":"{issuer}","sub":"{client}","aud":"{AUDIENCE}","exp":{exp},"iat":{now},"jti":"{jti}","client_id":"{client}","scope":"{SCOPE}"}}"#
        ))
    }

    fn introspect(&self, form: &[u8]) -> Result<Vec<u8>> {
        let claims = self.store.find(form.strip_prefix(b"token=").ok_or("there is no token")?)?;
        Ok(match claims {
            Some(claims) => [br#"{"active":true,"#, &claims[1..]].concat(),
            None => br#"{"active":false}"#.into(),
        })
    }
}

fn json(body: Result<Vec<u8>>) -> Response {
    let Ok(body) = body else { return StatusCode::INTERNAL_SERVER_ERROR.into_response() };
    let mut response = Response::new(body.into());
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    response
}

async fn serve(port: u16) -> Result<()> {
    let server: &Server = Box::leak(Box::new(Server {
        issuer: format!("http://127.0.0.1:{port}"),
        es256: Signer::es256()?,
        rs256: Signer::rs256()?,
        store: Store::open()?,
    }));
    let token = warp::path!("token" / String)
        .then(move |client: String| async move { json(server.issue(&client).await) });
    let introspection = warp::path("introspect")
        .and(warp::body::bytes())
        .map(move |form: bytes::Bytes| json(server.introspect(&form)));
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
    warp::serve(token.or(introspection)).incoming(listener).run().await;
    Ok(())
}

fn main() -> Result<()> {
    let port = env::args().nth(1).ok_or("give a port")?.parse()?;
    Runtime::new()?.block_on(serve(port))
}
