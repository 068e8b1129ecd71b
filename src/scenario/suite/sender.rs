//! Sends a client's requests as its config requires: with its authentication method, DPoP, signed request
//! objects and pushed authorization requests.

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

/// The secret and the private key that every client and user has during tests.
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
        Ok(Self { secret: random::secret_of_length(64), key })
    }

    /// The public key as a JWK Set, which replaces the clients' own keys.
    pub fn jwks(&self) -> JsonObject {
        [("keys".to_owned(), json!([self.key.jwk]))].into_iter().collect()
    }
}

/// Calls the endpoints of an engine as one client.
pub struct RequestSender<'a> {
    engine: &'a Engine,
    credentials: &'a TestCredentials,
    /// The client, or a blank one if the test names a client that does not exist.
    pub client: Client,
    pub caller: Caller,
}

impl<'a> RequestSender<'a> {
    pub fn new(engine: &'a Engine, id: &str, credentials: &'a TestCredentials) -> Self {
        let blank = || Client { client_id: id.to_owned(), ..Client::default() };
        let client = engine.registry.client(id).map_or_else(blank, |client| Client::clone(client));
        Self {
            engine,
            credentials,
            client,
            caller: Caller { request_id: random::id(), ip: Ipv4Addr::LOCALHOST.into() },
        }
    }

    /// Sends a token request.
    pub async fn send_token_request(&self, form: &Parameters) -> Result<JsonObject, Refusal> {
        let post = self.build_authenticated_post("/token", form)?;
        Ok(as_object(
            token::answer_token_request(self.engine, &post.request(&self.caller), Dialect::STANDARD).await?,
        ))
    }

    /// Sends a device authorization request.
    pub async fn send_device_authorization(&self, form: &Parameters) -> Result<JsonObject, Refusal> {
        Ok(as_object(
            device::begin(
                self.engine,
                &self.build_authenticated_post("/device_authorization", form)?.request(&self.caller),
            )
            .await?,
        ))
    }

    /// Returns the query that the browser takes to the authorization endpoint, after signing or pushing it if
    /// the client must.
    pub async fn sign_or_push_if_required(&self, query: &Parameters) -> Result<Parameters, Refusal> {
        let client = &self.client;
        let mut query = query.clone();
        let query_with =
            |name, value: &str| Parameters::from_iter([("client_id", &*client.client_id), (name, value)]);
        if client.require_signed_request_object {
            let mut claims: Value = query.iter().collect();
            // `resource` may be repeated, so it becomes a list.
            claims["resource"] = query.all("resource").collect();
            let default_algorithm =
                if client.jwks.is_none() { Some(VerificationAlgorithm::HS256) } else { None };
            let secret_algorithm = client.request_object_signing_alg.or(default_algorithm);
            query = query_with("request", &self.sign(claims, secret_algorithm)?);
        }
        if client.require_pushed_authorization_requests {
            let pushed = authorize::push(
                self.engine,
                &self.build_authenticated_post("/par", &query)?.request(&self.caller),
            )
            .await?;
            query = query_with("request_uri", &pushed.request_uri);
        }
        Ok(query)
    }

    /// Signs a JWT from the client: with its secret if `secret_algorithm` is given, and otherwise with its
    /// key. Callers pass the client's configured algorithm, which is an HMAC or `None`, because
    /// `ConfigTree::use_throwaway_client_keys` has removed any other.
    fn sign(
        &self,
        mut claims: Value,
        secret_algorithm: Option<VerificationAlgorithm>,
    ) -> Result<String, CryptoError> {
        let expiry = self.engine.services.clock.now() + Period::from_secs(60);
        claims["iss"] = json!(self.client.client_id);
        claims["aud"] = json!(self.engine.issuer());
        claims["exp"] = json!(expiry);
        claims["jti"] = json!(random::id());
        match secret_algorithm {
            Some(algorithm) => sign_with_secret(&claims, algorithm, &self.credentials.secret)
                .ok_or(CryptoError::OperationFailed),
            None => self.credentials.key.sign_with_header(json!({}), &claims),
        }
    }

    /// Builds a request to `route`, with the client's authentication and, if it needs one, a DPoP proof.
    fn build_authenticated_post(&self, route: &str, form: &Parameters) -> Result<PostRequest, CryptoError> {
        let id = self.client.client_id.as_str();
        let secret = &self.credentials.secret;
        let url = self.engine.issuer().url(route);
        let form = form.with("client_id", Some(id));
        let (form, authorization) = match self.client.token_endpoint_auth_method {
            Some(AuthMethod::None) => (form, None),
            Some(AuthMethod::ClientSecretBasic) => {
                let id: String = form_urlencoded::byte_serialize(id.as_bytes()).collect();
                (form, Some(format!("Basic {}", STANDARD.encode(format!("{id}:{secret}")))))
            }
            Some(AuthMethod::ClientSecretPost) | None => (form.with("client_secret", Some(secret)), None),
            Some(method) => {
                let default_algorithm =
                    (method == AuthMethod::ClientSecretJwt).then_some(VerificationAlgorithm::HS256);
                let assertion = self.sign(
                    json!({"sub": id}),
                    self.client.token_endpoint_auth_signing_alg.or(default_algorithm),
                )?;
                (
                    form.with("client_assertion_type", Some(JWT_BEARER))
                        .with("client_assertion", Some(&assertion)),
                    None,
                )
            }
        };
        let proof = if self.client.dpop_bound_access_tokens { Some(self.dpop_proof(&url)?) } else { None };
        Ok(PostRequest { url, authorization, proof, form })
    }

    fn dpop_proof(&self, url: &str) -> Result<String, CryptoError> {
        let key = &self.credentials.key;
        let now = self.engine.services.clock.now();
        let nonce = dpop::current_nonce(self.engine);
        let claims = json!({"jti": random::id(), "htm": "POST", "htu": url, "iat": now, "nonce": nonce});
        key.sign_with_header(json!({"typ": "dpop+jwt", "jwk": key.jwk}), &claims)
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

/// Serializes a response as a JSON object.
pub fn as_object(reply: impl serde::Serialize) -> JsonObject {
    json!(reply).as_object().cloned().unwrap_or_default()
}
