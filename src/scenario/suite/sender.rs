//! Makes a client's requests in the way that it is declared to make them.

use std::net::Ipv4Addr;

use base64::{Engine as _, engine::general_purpose::STANDARD};
use serde_json::{Value, json};

use crate::{
    crypto::{CryptoError, SigningKey, Vault, sign_with_secret},
    model::{
        AuthMethod, Client, JsonObject, Period, SigningAlgorithm, Timestamp, VerificationAlgorithm, random,
    },
    oauth::{
        Caller, ClientRequest, Dialect, Engine, JWT_BEARER, Parameters, Refusal, authorize,
        endpoints::{device, token},
        tokens::dpop,
    },
};

/// Every client's and every user's.
pub struct TestCredentials {
    pub secret: String,
    key: SigningKey,
}

impl TestCredentials {
    pub fn generate() -> Result<Self, CryptoError> {
        let vault = Vault::ephemeral()?;
        let key = SigningKey::unseal(
            &SigningKey::generate(SigningAlgorithm::ES256, &vault, Timestamp(0))?,
            &vault,
        )?;
        Ok(Self { secret: random::text(64), key })
    }

    pub fn jwks(&self) -> JsonObject {
        [("keys".to_owned(), json!([self.key.jwk]))].into_iter().collect()
    }
}

pub struct RequestSender<'a> {
    engine: &'a Engine,
    secrets: &'a TestCredentials,
    /// A blank one, if the test names none that exists.
    pub client: Client,
    pub caller: Caller,
}

impl<'a> RequestSender<'a> {
    pub fn new(engine: &'a Engine, id: &str, secrets: &'a TestCredentials) -> Self {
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
        Ok(as_object(token::exchange(self.engine, &post.request(&self.caller), Dialect::STANDARD).await?))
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
                .or(client.jwks.is_none().then_some(VerificationAlgorithm::HS256));
            query = only("request", &self.sign(claims, by_secret)?);
        }
        if client.require_pushed_authorization_requests {
            let pushed =
                authorize::push(self.engine, &self.post("/par", &query)?.request(&self.caller)).await?;
            query = only("request_uri", &pushed.request_uri);
        }
        Ok(query)
    }

    fn sign(
        &self,
        mut claims: Value,
        by_secret: Option<VerificationAlgorithm>,
    ) -> Result<String, CryptoError> {
        let expiry = self.engine.services.clock.now() + Period::from_secs(60);
        (claims["iss"], claims["aud"]) = (json!(self.client.client_id), json!(self.engine.issuer()));
        (claims["exp"], claims["jti"]) = (json!(expiry), json!(random::id()));
        match by_secret {
            Some(algorithm) => {
                sign_with_secret(&claims, algorithm, &self.secrets.secret).ok_or(CryptoError::OperationFailed)
            }
            None => self.secrets.key.sign_with_header(json!({}), &claims),
        }
    }

    fn post(&self, route: &str, form: &Parameters) -> Result<PostRequest, CryptoError> {
        let (id, TestCredentials { secret, key }) = (self.client.client_id.as_str(), self.secrets);
        let (url, form) = (self.engine.issuer().url(route), form.with("client_id", Some(id)));
        let (form, authorization) = match self.client.token_endpoint_auth_method {
            Some(AuthMethod::None) => (form, None),
            Some(AuthMethod::ClientSecretBasic) => {
                let id: String = form_urlencoded::byte_serialize(id.as_bytes()).collect();
                (form, Some(format!("Basic {}", STANDARD.encode(format!("{id}:{secret}")))))
            }
            Some(AuthMethod::ClientSecretPost) | None => (form.with("client_secret", Some(secret)), None),
            Some(method) => {
                let usual = (method == AuthMethod::ClientSecretJwt).then_some(VerificationAlgorithm::HS256);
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
            let (now, nonce) = (self.engine.services.clock.now(), dpop::current_nonce(self.engine));
            let claims = json!({"jti": random::id(), "htm": "POST", "htu": url, "iat": now, "nonce": nonce});
            key.sign_with_header(json!({"typ": "dpop+jwt", "jwk": key.jwk}), &claims)
        });
        Ok(PostRequest { proof: proof.transpose()?, url, authorization, form })
    }
}

struct PostRequest {
    url: String,
    authorization: Option<String>,
    proof: Option<String>,
    form: Parameters,
}

impl PostRequest {
    fn request<'r>(&'r self, caller: &'r Caller) -> ClientRequest<'r> {
        let [authorization, proof] =
            [&self.authorization, &self.proof].map(|header| header.as_deref().map(str::as_bytes));
        ClientRequest {
            caller,
            method: "POST",
            url: &self.url,
            authorization,
            dpop_proof: proof,
            parameters: &self.form,
        }
    }
}

pub fn as_object(reply: impl serde::Serialize) -> JsonObject {
    json!(reply).as_object().cloned().unwrap_or_default()
}
