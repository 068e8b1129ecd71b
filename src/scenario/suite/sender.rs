//! Makes a client's requests in the way that it is declared to make them.

use std::net::Ipv4Addr;

use base64::{Engine as _, engine::general_purpose::STANDARD};
use serde_json::{Value, json};

use crate::{
    keys::{KeyError, SigningKey, Vault, sign_with_secret},
    model::{Algorithm, AuthMethod, Client, ForeignAlgorithm, JsonObject, Period, Timestamp, random},
    oauth::{
        Caller, ClientRequest, Dialect, Engine, JWT_BEARER, Parameters, Refusal, authorize, device, dpop,
        token,
    },
};

/// Every client's and every user's.
pub struct Secrets {
    pub text: String,
    key: SigningKey,
}

impl Secrets {
    pub fn draw() -> Result<Self, KeyError> {
        let vault = Vault::throwaway()?;
        let key = SigningKey::unseal(&SigningKey::generate(Algorithm::ES256, &vault, Timestamp(0))?, &vault)?;
        Ok(Self { text: random::text(64), key })
    }

    pub fn jwks(&self) -> JsonObject {
        [("keys".to_owned(), json!([self.key.jwk]))].into_iter().collect()
    }
}

pub struct Sender<'a> {
    engine: &'a Engine,
    secrets: &'a Secrets,
    /// A blank one, if the test names none that exists.
    pub client: Client,
    pub caller: Caller,
}

impl<'a> Sender<'a> {
    pub fn new(engine: &'a Engine, id: &str, secrets: &'a Secrets) -> Self {
        let blank = || Client { client_id: id.to_owned(), ..Client::default() };
        let client = engine.registry.client(id).map_or_else(blank, |client| Client::clone(client));
        Self {
            engine,
            secrets,
            client,
            caller: Caller { request_id: random::id(), ip: Ipv4Addr::LOCALHOST.into() },
        }
    }

    pub async fn token(&self, form: &Parameters) -> Result<JsonObject, Refusal> {
        let post = self.post("/token", form)?;
        Ok(as_object(token::exchange(self.engine, &post.request(&self.caller), Dialect::Standard).await?))
    }

    pub async fn device(&self, form: &Parameters) -> Result<JsonObject, Refusal> {
        Ok(as_object(
            device::begin(self.engine, &self.post("/device_authorization", form)?.request(&self.caller))
                .await?,
        ))
    }

    /// What the browser takes to the authorization endpoint.
    pub async fn authorization(&self, query: &Parameters) -> Result<Parameters, Refusal> {
        let (client, mut query) = (&self.client, query.clone());
        let only =
            |name, value: &str| Parameters::from_iter([("client_id", &*client.client_id), (name, value)]);
        if client.require_signed_request_object {
            let mut claims: Value = query.iter().collect();
            claims["resource"] = query.all("resource").collect();
            let by_secret = client
                .request_object_signing_alg
                .or(client.jwks.is_none().then_some(ForeignAlgorithm::HS256));
            query = only("request", &self.sign(claims, by_secret)?);
        }
        if client.require_pushed_authorization_requests {
            let pushed =
                authorize::push(self.engine, &self.post("/par", &query)?.request(&self.caller)).await?;
            query = only("request_uri", &pushed.request_uri);
        }
        Ok(query)
    }

    fn sign(&self, mut claims: Value, by_secret: Option<ForeignAlgorithm>) -> Result<String, KeyError> {
        let expiry = self.engine.services.clock.now() + Period::from_secs(60);
        (claims["iss"], claims["aud"]) = (json!(self.client.client_id), json!(self.engine.issuer()));
        (claims["exp"], claims["jti"]) = (json!(expiry), json!(random::id()));
        match by_secret {
            Some(algorithm) => {
                sign_with_secret(&claims, algorithm, &self.secrets.text).ok_or(KeyError::Operation)
            }
            None => self.secrets.key.sign_with_header(json!({}), &claims),
        }
    }

    fn post(&self, route: &str, form: &Parameters) -> Result<Post, KeyError> {
        let (id, Secrets { text: secret, key }) = (self.client.client_id.as_str(), self.secrets);
        let (url, form) = (self.engine.issuer().url(route), form.with("client_id", Some(id)));
        let (form, authorization) = match self.client.token_endpoint_auth_method {
            Some(AuthMethod::None) => (form, None),
            Some(AuthMethod::ClientSecretBasic) => {
                let id: String = form_urlencoded::byte_serialize(id.as_bytes()).collect();
                (form, Some(format!("Basic {}", STANDARD.encode(format!("{id}:{secret}")))))
            }
            Some(AuthMethod::ClientSecretPost) | None => (form.with("client_secret", Some(secret)), None),
            Some(method) => {
                let usual = (method == AuthMethod::ClientSecretJwt).then_some(ForeignAlgorithm::HS256);
                let assertion =
                    self.sign(json!({"sub": id}), self.client.token_endpoint_auth_signing_alg.or(usual))?;
                (
                    form.with("client_assertion_type", Some(JWT_BEARER))
                        .with("client_assertion", Some(&assertion)),
                    None,
                )
            }
        };
        let proof = self.client.dpop_bound_access_tokens.then(|| {
            let (now, nonce) = (self.engine.services.clock.now(), dpop::nonce(self.engine));
            let claims = json!({"jti": random::id(), "htm": "POST", "htu": url, "iat": now, "nonce": nonce});
            key.sign_with_header(json!({"typ": "dpop+jwt", "jwk": key.jwk}), &claims)
        });
        Ok(Post { proof: proof.transpose()?, url, authorization, form })
    }
}

struct Post {
    url: String,
    authorization: Option<String>,
    proof: Option<String>,
    form: Parameters,
}

impl Post {
    fn request<'r>(&'r self, caller: &'r Caller) -> ClientRequest<'r> {
        let [authorization, proof] =
            [&self.authorization, &self.proof].map(|header| header.as_deref().map(str::as_bytes));
        ClientRequest { caller, method: "POST", url: &self.url, authorization, proof, parameters: &self.form }
    }
}

pub fn as_object(reply: impl serde::Serialize) -> JsonObject {
    json!(reply).as_object().cloned().unwrap_or_default()
}
