//! Simulates the client of a test: it runs the flow that the test describes.

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};

use super::{
    sender::{RequestSender, TestCredentials, as_object},
    user::SimulatedUser,
};
use crate::{
    config::{ExpectedConsent, TestRequest, TestUser},
    crypto::sha256,
    model::{JsonObject, grant_type, random},
    oauth::{
        Engine, Parameters, Refusal, TokenUse,
        endpoints::device::{self, UserCodeLookup},
        validate,
    },
};

/// What a successful flow returned.
pub struct IssuedTokens {
    /// The claims of the access token.
    pub access_token_claims: Option<JsonObject>,
    /// The claims of the ID token.
    pub id_token_claims: Option<JsonObject>,
    pub has_refresh_token: bool,
    /// Whether the user was asked for consent. It is set only if the test is about an authorization request.
    pub consent: Option<ExpectedConsent>,
}

type FormFields = Vec<(String, String)>;

enum SignInPurpose {
    /// The authorization request is the request under test, so it gets the test's `parameters`.
    UnderTest,
    /// The sign-in only obtains a refresh token for the request under test.
    GetRefreshToken,
}

/// The client of one test.
pub struct SimulatedClient<'a> {
    engine: &'a Engine,
    request: &'a TestRequest,
    password: &'a str,
    sender: RequestSender<'a>,
}

impl<'a> SimulatedClient<'a> {
    pub fn new(engine: &'a Engine, request: &'a TestRequest, credentials: &'a TestCredentials) -> Self {
        Self {
            engine,
            request,
            password: &credentials.secret,
            sender: RequestSender::new(engine, &request.client, credentials),
        }
    }

    /// Runs the flow that the test's `grant_type` and `user` select.
    pub async fn run(&self) -> Result<IssuedTokens, Refusal> {
        let (reply, consent) = match (self.request.grant_type.as_deref(), &self.request.user) {
            (Some(grant_type::DEVICE_CODE), Some(user)) => (self.device_flow(user).await?, None),
            (Some(grant_type), _) => (self.token_request(grant_type).await?, None),
            (None, Some(user)) => {
                let (reply, consent) = self.authorization_code_flow(user, SignInPurpose::UnderTest).await?;
                (reply, Some(consent))
            }
            (None, None) => return Err(Refusal::invalid_request("the test names no user")),
        };
        let claims = match string_field(&reply, "access_token") {
            Some(token) => Some(self.access_token_claims(token).await?),
            None => None,
        };
        let id_token = match string_field(&reply, "id_token") {
            Some(token) => Some(self.id_token_claims(token)?),
            None => None,
        };
        let has_refresh_token = reply.contains_key("refresh_token");
        Ok(IssuedTokens {
            access_token_claims: claims,
            id_token_claims: id_token,
            has_refresh_token,
            consent,
        })
    }

    fn id_token_claims(&self, token: &str) -> Result<JsonObject, Refusal> {
        self.engine.keys.verify(token).ok_or_else(|| Refusal::server_error("the ID token does not verify"))
    }

    /// Gets the claims by validating the token, which works for every token format.
    async fn access_token_claims(&self, token: &str) -> Result<JsonObject, Refusal> {
        let verdict =
            validate(self.engine, token, TokenUse::Access, self.engine.services.clock.now()).await?;
        Ok(as_object(verdict.map_err(Refusal::server_error)?.claims))
    }

    async fn token_request(&self, grant_type: &str) -> Result<JsonObject, Refusal> {
        let mut form = self.form_with_scope_and_resources(&[("grant_type", grant_type)]);
        match &self.request.user {
            Some(TestUser::Local(name)) if grant_type == grant_type::PASSWORD => {
                form.extend(to_form(&[("username", name), ("password", self.password)]));
            }
            Some(user) => {
                // Any other token request with a user is a refresh, so the user signs in first to get a refresh
                // token.
                let (first, _) = self.authorization_code_flow(user, SignInPurpose::GetRefreshToken).await?;
                form.extend(to_form(&[(
                    "refresh_token",
                    string_field(&first, "refresh_token").unwrap_or_default(),
                )]));
            }
            None => {}
        }
        self.post_to_token_endpoint(self.with_test_parameters(form)).await
    }

    async fn device_flow(&self, user: &TestUser) -> Result<JsonObject, Refusal> {
        let codes = self
            .sender
            .send_device_authorization(&to_parameters(
                &self.with_test_parameters(self.form_with_scope_and_resources(&[])),
            ))
            .await?;
        let [user_code, device_code] =
            ["user_code", "device_code"].map(|name| string_field(&codes, name).unwrap_or_default());
        let lookup = device::enter_user_code(self.engine, &self.sender.caller, user_code).await?;
        let UserCodeLookup::Pending(query) = lookup else {
            return Err(Refusal::invalid_grant("no device is waiting with the user code"));
        };
        self.simulated_user(user).authorize(&query).await?;
        self.post_to_token_endpoint(to_form(&[
            ("grant_type", grant_type::DEVICE_CODE),
            ("device_code", device_code),
        ]))
        .await
    }

    fn simulated_user<'p>(&'p self, user: &'p TestUser) -> SimulatedUser<'p> {
        SimulatedUser { engine: self.engine, user, password: self.password, caller: &self.sender.caller }
    }

    /// Runs the authorization code flow with PKCE, from the authorization request to the token response.
    async fn authorization_code_flow(
        &self,
        user: &TestUser,
        purpose: SignInPurpose,
    ) -> Result<(JsonObject, ExpectedConsent), Refusal> {
        let verifier = random::secret();
        let challenge = URL_SAFE_NO_PAD.encode(sha256(verifier.as_bytes()));
        let query = self.form_with_scope_and_resources(&[
            ("client_id", &self.request.client),
            ("response_type", "code"),
            ("redirect_uri", self.sender.client.redirect_uris.first().map_or("", String::as_str)),
            ("nonce", &random::id()),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
        ]);
        let query = to_parameters(&match purpose {
            SignInPurpose::UnderTest => self.with_test_parameters(query),
            SignInPurpose::GetRefreshToken => query,
        });

        let (response, consent) =
            self.simulated_user(user).authorize(&self.sender.sign_or_push_if_required(&query).await?).await?;
        // The test's `parameters` may select a `response_type` without a code. Then the tokens are in this
        // response.
        let Some(code) = string_field(&response, "code") else { return Ok((response, consent)) };
        let form = to_form(&[
            ("grant_type", grant_type::AUTHORIZATION_CODE),
            ("code", code),
            ("redirect_uri", query.get("redirect_uri")?.unwrap_or_default()),
            // A test may remove `code_challenge`. The verifier is then empty, which counts as absent.
            ("code_verifier", query.get("code_challenge")?.map_or("", |_| &verifier)),
        ]);
        Ok((self.post_to_token_endpoint(form).await?, consent))
    }

    /// Returns `fixed` plus the scopes and resources that the test requests.
    fn form_with_scope_and_resources(&self, fixed: &[(&str, &str)]) -> FormFields {
        let scopes: Vec<_> = self.request.scope.iter().flat_map(|names| names.iter().cloned()).collect();
        let resources = self.request.resource.iter().map(|resource| ("resource".into(), resource.clone()));
        to_form(fixed).into_iter().chain([("scope".into(), scopes.join(" "))]).chain(resources).collect()
    }

    /// Adds the test's `parameters`, which replace any fields of the same name.
    fn with_test_parameters(&self, mut form: FormFields) -> FormFields {
        for (name, values) in &self.request.parameters {
            form.retain(|(existing, _)| existing != name);
            form.extend(values.iter().map(|value| (name.clone(), value.clone())));
        }
        form
    }

    async fn post_to_token_endpoint(&self, form: FormFields) -> Result<JsonObject, Refusal> {
        self.sender.send_token_request(&to_parameters(&form)).await
    }
}

fn string_field<'r>(reply: &'r JsonObject, field: &str) -> Option<&'r str> {
    reply.get(field)?.as_str()
}

fn to_form(fixed: &[(&str, &str)]) -> FormFields {
    fixed.iter().map(|(name, value)| ((*name).to_owned(), (*value).to_owned())).collect()
}

fn to_parameters(form: &FormFields) -> Parameters {
    form.iter().cloned().collect()
}
