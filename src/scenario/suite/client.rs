//! Plays the client of a test.

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};

use super::{
    sender::{RequestSender, TestCredentials, as_object},
    user::SimulatedUser,
};
use crate::{
    config::{ExpectedConsent, TestRequest, TestUser},
    crypto::sha256,
    model::{JsonObject, grant_type, random},
    oauth::{Engine, Parameters, Refusal, TokenUse, endpoints::device, validate},
};

/// What a request that succeeded gave.
pub struct IssuedTokens {
    /// Of the access token.
    pub claims: Option<JsonObject>,
    pub id_token: Option<JsonObject>,
    pub has_refresh_token: bool,
    pub consent: Option<ExpectedConsent>,
}

type FormFields = Vec<(String, String)>;

pub struct SimulatedClient<'a> {
    engine: &'a Engine,
    request: &'a TestRequest,
    password: &'a str,
    sender: RequestSender<'a>,
}

impl<'a> SimulatedClient<'a> {
    pub fn new(engine: &'a Engine, request: &'a TestRequest, secrets: &'a TestCredentials) -> Self {
        Self {
            engine,
            request,
            password: &secrets.secret,
            sender: RequestSender::new(engine, &request.client, secrets),
        }
    }

    pub async fn run(&self) -> Result<IssuedTokens, Refusal> {
        let (reply, consent) = match (self.request.grant_type.as_deref(), &self.request.user) {
            (Some(grant_type::DEVICE_CODE), Some(user)) => (self.device_flow(user).await?, None),
            (Some(grant_type), _) => (self.token_request(grant_type).await?, None),
            (None, Some(user)) => {
                self.sign_in(user, true).await.map(|(reply, consent)| (reply, Some(consent)))?
            }
            (None, None) => return Err(Refusal::invalid_request("the test names no user")),
        };
        let claims = match text(&reply, "access_token") {
            Some(token) => Some(self.claims_of(token).await?),
            None => None,
        };
        let id_token = text(&reply, "id_token").map(|token| {
            self.engine
                .keys
                .verify(token)
                .ok_or_else(|| Refusal::server_error("the ID token does not verify"))
        });
        let has_refresh_token = reply.contains_key("refresh_token");
        Ok(IssuedTokens { claims, id_token: id_token.transpose()?, has_refresh_token, consent })
    }

    /// As validation finds them, so that the token's format does not matter.
    async fn claims_of(&self, token: &str) -> Result<JsonObject, Refusal> {
        let verdict =
            validate(self.engine, token, TokenUse::Access, self.engine.services.clock.now()).await?;
        Ok(as_object(verdict.map_err(Refusal::server_error)?.claims))
    }

    async fn token_request(&self, grant_type: &str) -> Result<JsonObject, Refusal> {
        let mut form = self.base_form(&[("grant_type", grant_type)]);
        match &self.request.user {
            Some(TestUser::Local(name)) if grant_type == grant_type::PASSWORD => {
                form.extend(pairs(&[("username", name), ("password", self.password)]));
            }
            Some(user) => {
                let (first, _) = self.sign_in(user, false).await?;
                form.extend(pairs(&[("refresh_token", text(&first, "refresh_token").unwrap_or_default())]));
            }
            None => {}
        }
        self.post(self.with_test_parameters(form)).await
    }

    async fn device_flow(&self, user: &TestUser) -> Result<JsonObject, Refusal> {
        let codes = self.sender.device(&encoded(&self.with_test_parameters(self.base_form(&[])))).await?;
        let [user_code, device_code] =
            ["user_code", "device_code"].map(|name| text(&codes, name).unwrap_or_default());
        let query = device::enter_user_code(self.engine, &self.sender.caller, user_code).await?;
        self.simulated_user(user).authorize(&query.unwrap_or_default()).await?;
        self.post(pairs(&[("grant_type", grant_type::DEVICE_CODE), ("device_code", device_code)])).await
    }

    fn simulated_user<'p>(&'p self, user: &'p TestUser) -> SimulatedUser<'p> {
        SimulatedUser { engine: self.engine, user, password: self.password, caller: &self.sender.caller }
    }

    /// From the authorization request to the tokens. The test's `parameters` are for the request under test.
    async fn sign_in(
        &self,
        user: &TestUser,
        is_under_test: bool,
    ) -> Result<(JsonObject, ExpectedConsent), Refusal> {
        let verifier = random::secret();
        let challenge = URL_SAFE_NO_PAD.encode(sha256(verifier.as_bytes()));
        let query = self.base_form(&[
            ("client_id", &self.request.client),
            ("response_type", "code"),
            ("redirect_uri", self.sender.client.redirect_uris.first().map_or("", String::as_str)),
            ("nonce", &random::id()),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
        ]);
        let query = encoded(&if is_under_test { self.with_test_parameters(query) } else { query });
        let (response, consent) =
            self.simulated_user(user).authorize(&self.sender.authorization(&query).await?).await?;
        let Some(code) = text(&response, "code") else { return Ok((response, consent)) };
        let form = pairs(&[
            ("grant_type", grant_type::AUTHORIZATION_CODE),
            ("code", code),
            ("redirect_uri", query.get("redirect_uri")?.unwrap_or_default()),
            ("code_verifier", query.get("code_challenge")?.map_or("", |_| &verifier)),
        ]);
        Ok((self.post(form).await?, consent))
    }

    /// `fixed`, with the scopes and resources that the test asks for.
    fn base_form(&self, fixed: &[(&str, &str)]) -> FormFields {
        let scopes: Vec<_> = self.request.scope.iter().flat_map(|names| names.iter().cloned()).collect();
        let resources = self.request.resource.iter().map(|one| ("resource".into(), one.clone()));
        pairs(fixed).into_iter().chain([("scope".into(), scopes.join(" "))]).chain(resources).collect()
    }

    fn with_test_parameters(&self, mut form: FormFields) -> FormFields {
        for (name, values) in &self.request.parameters {
            form.retain(|(own, _)| own != name);
            form.extend(values.iter().map(|value| (name.clone(), value.clone())));
        }
        form
    }

    async fn post(&self, form: FormFields) -> Result<JsonObject, Refusal> {
        self.sender.token(&encoded(&form)).await
    }
}

fn text<'r>(reply: &'r JsonObject, field: &str) -> Option<&'r str> {
    reply.get(field)?.as_str()
}

fn pairs(fixed: &[(&str, &str)]) -> FormFields {
    fixed.iter().map(|(name, value)| ((*name).to_owned(), (*value).to_owned())).collect()
}

fn encoded(form: &FormFields) -> Parameters {
    form.iter().cloned().collect()
}
