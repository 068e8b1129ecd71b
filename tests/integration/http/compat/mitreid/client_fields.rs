//! Each client field that the admin API stores either changes the server's behaviour or is refused.

use std::collections::BTreeSet;

use crate::harness::*;

/// A client that the admin API made, with the secret `LONG_SECRET`. Its methods observe how it behaves.
struct TestClient<'t> {
    server: &'t LoginServer,
    key: &'t Signer,
    website: &'t MockWebsite,
    id: String,
    /// A browser in which alice is signed in.
    browser: &'t Browser<'t>,
}

impl TestClient<'_> {
    /// Posts a form as this client.
    fn post(&self, path: &str, form: &[(&str, &str)]) -> Reply {
        self.server
            .post(path)
            .form(&[form, &[("client_id", &self.id), ("client_secret", LONG_SECRET)]].concat())
            .reply()
    }

    /// The introspected claims of a `client_credentials` token.
    fn client_token_claims(&self) -> Value {
        self.server.introspect_tokens(&self.post("/token", &[CLIENT_CREDENTIALS]).ok())
    }

    /// Opens an authorization request of this client.
    fn open(&self, more: &[(&str, &str)]) -> Page {
        self.browser.open(&LoginServer::url(&[&[("client_id", &*self.id)], more].concat()))
    }

    /// The result of an authorization request: `consent`, the error in the redirect, or the heading of the
    /// page.
    fn outcome(&self, more: &[(&str, &str)]) -> Value {
        let page = self.open(more);
        json!(match page.status {
            200 if page.is_consent() => "consent".into(),
            302 => page.error(),
            _ => page.text("h1"),
        })
    }

    /// The outcome of a request with a signed request object. Also publishes such an object at `/object`.
    fn request_object_outcome(&self) -> Value {
        let claims = request_object_claims(self.server, json!({"iss": self.id, "client_id": self.id}));
        self.website.publish("/object", self.key.sign(json!({}), &claims));
        self.outcome(&[("request", &self.key.sign(json!({}), &claims))])
    }

    /// An attribute of the matching elements on the consent page.
    fn consent_attributes(&self, selector: &str, attribute: &str) -> Value {
        json!(self.open(&[]).attributes(selector, attribute))
    }

    /// Runs the code flow for alice, and returns the token response.
    fn tokens(&self) -> Value {
        let code = LoginServer::consent(self.browser, self.open(&[])).code();
        self.post(
            "/token",
            &[("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)],
        )
        .ok()
    }

    /// A member of the ID token's JOSE header.
    fn id_header(&self, member: &str) -> Value {
        header_of(text(&self.tokens()["id_token"]))[member].take()
    }

    /// A member of the JOSE header of userinfo, or null if userinfo is plain JSON.
    fn userinfo_header(&self, member: &str) -> Value {
        let reply = self.server.userinfo(&self.tokens()["access_token"]);
        if reply.header("content-type") == "application/jwt" {
            header_of(&reply.body)[member].take()
        } else {
            Value::Null
        }
    }

    /// The status of a token request that authenticates with `private_key_jwt`.
    fn assertion_status(&self) -> Value {
        let assertion = self.key.sign(json!({}), &assertion_claims(self.server, &self.id, json!({})));
        json!(post_with_assertion(self.server, "/token", &assertion, &[CLIENT_CREDENTIALS]).status)
    }

    /// Whether a token is active when this client introspects it.
    fn introspects(&self, token: &str) -> Value {
        self.post("/introspect", &[("token", token)]).ok()["active"].take()
    }

    fn refresh(&self, tokens: &Value) -> Reply {
        self.post(
            "/token",
            &[("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))],
        )
    }

    /// The status of a logout request with this `post_logout_redirect_uri`.
    fn log_out(&self, uri: &str) -> Value {
        json!(
            self.server
                .browser()
                .open(&format!(
                    "/logout?{}",
                    encoded(&[("client_id", &self.id), ("post_logout_redirect_uri", uri)])
                ))
                .status
        )
    }
}

/// The seconds from `iat` to `exp`.
fn lifetime(claims: &Value) -> Value {
    json!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap())
}

/// A field, its value, the other fields that it needs, a function that observes its effect, and the two
/// expected observations: without the field and with it.
type Case = (&'static str, Value, Value, fn(&TestClient) -> Value, Value);

/// The fields that change the server's behaviour.
fn cases(key: &Signer, website: &MockWebsite) -> Vec<Case> {
    const PAGE: &str = "https://web.example/page";
    const VALIDATE: &str = "urn:innovation-district.com:oauth2:grant_type:validate_bearer";
    let none = json!({});
    let keys = json!({"grantry": {"jwks": key.jwks()}});
    let by_key = json!({"tokenEndpointAuthMethod": "PRIVATE_KEY", "clientSecret": ""});
    let with = |base: &Value, more| merged(base.clone(), more);
    let case = |field, value, others: &Value, observe: fn(&TestClient) -> Value, expected| {
        (field, value, others.clone(), observe, expected)
    };
    let links: fn(&TestClient) -> Value = |client| client.consent_attributes(".links a", "href");
    vec![
        case(
            "clientSecret",
            json!("another"),
            &none,
            |client| json!(client.post("/token", &[CLIENT_CREDENTIALS]).status),
            json!([200, 401]),
        ),
        case(
            "scope",
            json!(["openid"]),
            &none,
            |client| client.outcome(&[]),
            json!(["consent", "invalid_scope"]),
        ),
        case(
            "grantTypes",
            json!(["authorization_code"]),
            &none,
            |client| json!(client.post("/token", &[CLIENT_CREDENTIALS]).status),
            json!([200, 400]),
        ),
        case(
            "responseTypes",
            json!(["code"]),
            &none,
            |client| client.outcome(&[("response_type", "token")]),
            json!(["consent", "unauthorized_client"]),
        ),
        case(
            "redirectUris",
            json!([PAGE]),
            &none,
            |client| client.outcome(&[]),
            json!(["consent", BAD_LINK_TITLE]),
        ),
        case("postLogoutRedirectUri", json!(PAGE), &none, |client| client.log_out(PAGE), json!([400, 302])),
        case(
            "tokenEndpointAuthMethod",
            json!("SECRET_JWT"),
            &none,
            |client| {
                let assertion =
                    hmac_jwt(json!({}), &assertion_claims(client.server, &client.id, json!({})), LONG_SECRET);
                json!(post_with_assertion(client.server, "/token", &assertion, &[CLIENT_CREDENTIALS]).status)
            },
            json!([401, 200]),
        ),
        case(
            "tokenEndpointAuthSigningAlg",
            json!("RS256"),
            &with(&by_key, keys.clone()),
            |client| client.assertion_status(),
            json!([200, 401]),
        ),
        case(
            "jwksUri",
            json!(website.url("/keys")),
            &none,
            |client| client.request_object_outcome(),
            json!(["invalid_request_object", "consent"]),
        ),
        case(
            "requestObjectSigningAlg",
            json!("PS256"),
            &keys,
            |client| client.request_object_outcome(),
            json!(["consent", "invalid_request_object"]),
        ),
        case(
            "requestUris",
            json!([website.url("/object")]),
            &keys,
            |client| {
                // This publishes the request object.
                client.request_object_outcome();
                client.outcome(&[("request_uri", &client.website.url("/object"))])
            },
            json!(["invalid_request_uri", "consent"]),
        ),
        case(
            "subjectType",
            json!("PAIRWISE"),
            &none,
            |client| json!(LoginServer::id_token_claims(&client.tokens())["sub"] == "alice"),
            json!([true, false]),
        ),
        case(
            "sectorIdentifierUri",
            json!("https://else.example/"),
            &json!({"subjectType": "PAIRWISE"}),
            |client| {
                json!(
                    LoginServer::id_token_claims(&client.tokens())["sub"]
                        == LoginServer::id_token_claims(&client.server.tokens(&[]))["sub"]
                )
            },
            json!([true, false]),
        ),
        case("defaultMaxAge", json!(0), &none, |client| client.outcome(&[]), json!(["consent", "Sign in"])),
        case(
            "defaultACRvalues",
            json!(["proxy"]),
            &none,
            |client| client.outcome(&[]),
            json!(["consent", "You cannot sign in this way"]),
        ),
        case(
            "idTokenSignedResponseAlg",
            json!("ES256"),
            &none,
            |client| client.id_header("alg"),
            json!(["RS256", "ES256"]),
        ),
        case(
            "idTokenEncryptedResponseAlg",
            json!("ECDH-ES"),
            &keys,
            |client| client.id_header("alg"),
            json!(["RS256", "ECDH-ES"]),
        ),
        case(
            "idTokenEncryptedResponseEnc",
            json!("A256GCM"),
            &with(&keys, json!({"idTokenEncryptedResponseAlg": "ECDH-ES"})),
            |client| client.id_header("enc"),
            json!(["A128CBC-HS256", "A256GCM"]),
        ),
        case(
            "userInfoSignedResponseAlg",
            json!("EdDSA"),
            &none,
            |client| client.userinfo_header("alg"),
            json!([null, "EdDSA"]),
        ),
        case(
            "userInfoEncryptedResponseAlg",
            json!("ECDH-ES+A128KW"),
            &keys,
            |client| client.userinfo_header("alg"),
            json!([null, "ECDH-ES+A128KW"]),
        ),
        case(
            "userInfoEncryptedResponseEnc",
            json!("A192GCM"),
            &with(&keys, json!({"userInfoEncryptedResponseAlg": "ECDH-ES"})),
            |client| client.userinfo_header("enc"),
            json!(["A128CBC-HS256", "A192GCM"]),
        ),
        case(
            "accessTokenValiditySeconds",
            json!(70),
            &none,
            |client| lifetime(&client.client_token_claims()),
            json!([3600, 70]),
        ),
        case(
            "idTokenValiditySeconds",
            json!(80),
            &none,
            |client| lifetime(&LoginServer::id_token_claims(&client.tokens())),
            json!([3600, 80]),
        ),
        case(
            "refreshTokenValiditySeconds",
            json!(90),
            &none,
            |client| {
                lifetime(
                    &client.post("/introspect", &[("token", text(&client.tokens()["refresh_token"]))]).ok(),
                )
            },
            json!([30 * 86_400, 90]),
        ),
        case(
            "reuseRefreshToken",
            json!(true),
            &none,
            |client| {
                let tokens = client.tokens();
                json!(client.refresh(&tokens).ok()["refresh_token"] == tokens["refresh_token"])
            },
            json!([false, true]),
        ),
        case(
            "allowIntrospection",
            json!(true),
            &none,
            |client| client.introspects(&client.server.token_of("gateway")),
            json!([false, true]),
        ),
        case(
            "authorities",
            json!(["ROLE_X"]),
            &none,
            |client| {
                json!([
                    client.client_token_claims()["authorities"],
                    client.server.introspect_tokens(&client.tokens())["authorities"]
                ])
            },
            json!([[null, null], [["ROLE_X"], null]]),
        ),
        case(
            "resourceIds",
            json!(["ledger"]),
            &none,
            |client| json!(client.post("/token", &[CLIENT_CREDENTIALS, ("resource", "ledger")]).status),
            json!([400, 200]),
        ),
        case(
            "clientName",
            json!("Named"),
            &none,
            |client| json!(client.open(&[]).text("h1").contains("Named")),
            json!([false, true]),
        ),
        case(
            "clientDescription",
            json!("<i>It"),
            &none,
            |client| json!(client.open(&[]).text(".about")),
            json!(["", "<i>It"]),
        ),
        case("clientUri", json!(PAGE), &none, links, json!([[], [PAGE]])),
        case("tosUri", json!(PAGE), &none, links, json!([[], [PAGE]])),
        case("policyUri", json!(PAGE), &none, links, json!([[], [PAGE]])),
        case(
            "logoUri",
            json!(PAGE),
            &none,
            |client| {
                json!([
                    client.consent_attributes("main img", "src"),
                    client.open(&[]).header("content-security-policy").contains("https:")
                ])
            },
            json!([[[], false], [[PAGE], true]]),
        ),
        case(
            "initiateLoginUri",
            json!(PAGE),
            &none,
            |client| {
                let stale = client.open(&[("request_uri", "urn:ietf:params:oauth:request_uri:x")]);
                json!(stale.attributes("a", "href").concat().starts_with("https://web.example/page?iss=http"))
            },
            json!([false, true]),
        ),
        // The server always does what these two fields ask for.
        case(
            "requireAuthTime",
            json!(true),
            &none,
            |client| json!(LoginServer::id_token_claims(&client.tokens())["auth_time"].is_i64()),
            json!([true, true]),
        ),
        case(
            "grantry.backchannel_logout_session_required",
            json!(true),
            &json!({"grantry": {"backchannel_logout_uri": website.url("/out")}}),
            |client| json!(LoginServer::id_token_claims(&client.tokens())["sid"].is_string()),
            json!([true, true]),
        ),
        case(
            "grantry.backchannel_logout_uri",
            json!(website.url("/out")),
            &none,
            |client| json!(LoginServer::id_token_claims(&client.tokens())["sid"].is_string()),
            json!([false, true]),
        ),
        case(
            "grantry.jwks",
            key.jwks(),
            &none,
            |client| client.request_object_outcome(),
            json!(["invalid_request_object", "consent"]),
        ),
        case(
            "grantry.require_signed_request_object",
            json!(true),
            &keys,
            |client| client.outcome(&[]),
            json!(["consent", "invalid_request"]),
        ),
        case(
            "grantry.require_pushed_authorization_requests",
            json!(true),
            &none,
            |client| client.outcome(&[]),
            json!(["consent", "invalid_request"]),
        ),
        case(
            "grantry.dpop_bound_access_tokens",
            json!(true),
            &none,
            |client| json!(client.post("/token", &[CLIENT_CREDENTIALS]).status),
            json!([200, 400]),
        ),
        case(
            "grantry.default_scopes",
            json!(["read"]),
            &none,
            |client| client.client_token_claims()["scope"].take(),
            json!(["openid read", "read"]),
        ),
        case(
            "grantry.claims",
            json!({"team": "a"}),
            &none,
            |client| client.client_token_claims()["team"].take(),
            json!([null, "a"]),
        ),
        case(
            "grantry.rate_limit",
            json!("1/1h"),
            &none,
            |client| json!([(); 2].map(|()| client.post("/token", &[CLIENT_CREDENTIALS]).status)),
            json!([[200, 200], [200, 429]]),
        ),
        case(
            "grantry.tokens",
            json!({"format": "opaque"}),
            &none,
            |client| json!(client.post("/token", &[CLIENT_CREDENTIALS]).token().contains('.')),
            json!([true, false]),
        ),
        case(
            "grantry.roles",
            json!(["auditor"]),
            &none,
            |client| client.outcome(&[]),
            json!(["consent", "access_denied"]),
        ),
        case(
            "grantry.identity_providers",
            json!(["proxy"]),
            &none,
            |client| client.outcome(&[]),
            json!(["consent", "You cannot sign in this way"]),
        ),
        case(
            "grantry.legacy",
            json!(["unauthenticated_revoke"]),
            &none,
            |client| {
                json!(
                    client
                        .server
                        .post("/revoke")
                        .form(&[("client_id", &*client.id), ("token", "x")])
                        .reply()
                        .status
                )
            },
            json!([401, 200]),
        ),
        case(
            "grantry.protected_resource",
            json!(true),
            &none,
            |client| client.introspects(text(&client.server.tokens(&[])["access_token"])),
            json!([false, true]),
        ),
        case(
            "grantry.allow_introspection",
            json!(["https://api.example"]),
            &none,
            |client| client.introspects(text(&client.server.tokens(&[])["access_token"])),
            json!([false, true]),
        ),
        case(
            "grantry.more_post_logout_redirect_uris",
            json!([PAGE]),
            &none,
            |client| client.log_out(PAGE),
            json!([400, 302]),
        ),
        case(
            "grantry.app",
            json!({"platform": "ios"}),
            &json!({"grantTypes": ["client_credentials", VALIDATE]}),
            |client| {
                client
                    .post(
                        "/token",
                        &[
                            ("grant_type", VALIDATE),
                            ("token", &client.post("/token", &[CLIENT_CREDENTIALS]).token()),
                        ],
                    )
                    .ok()["app_platform"]
                    .take()
            },
            json!([null, "ios"]),
        ),
        case(
            "grantry.grant_attributes",
            json!([{"name": "seat", "value": "14F"}]),
            &none,
            |client| {
                client.tokens();
                json!(
                    Api::cookies(client.server, client.browser)
                        .get("/mga/sps/mga/user/mgmt/grant")
                        .to_string()
                        .contains("14F")
                )
            },
            json!([false, true]),
        ),
    ]
}

/// The fields that are refused: each field, its value, and a part of the error message.
fn refusals() -> Vec<(&'static str, Value, &'static str)> {
    vec![
        ("applicationType", json!("WEB"), "only https"),
        ("contacts", json!(["nobody"]), "no-nobody"),
        ("grantry.metadata", json!({"owner": "nobody"}), "no-nobody"),
        ("grantry.software_id", json!("nobody"), "no-nobody"),
        ("grantry.software_version", json!("nobody"), "no-nobody"),
        ("tokenEndpointAuthMethod", json!("PRIVATE_KEY"), "cannot have a secret"),
        ("tokenEndpointAuthSigningAlg", json!("none"), "tokenEndpointAuthSigningAlg"),
        ("tokenEndpointAuthSigningAlg", json!("ES256"), "is for private_key_jwt"),
        ("requestObjectSigningAlg", json!("none"), "requestObjectSigningAlg"),
        ("requestObjectSigningAlg", json!("HS512"), "64 bytes"),
        ("requestUris", json!(["https://web.example/r"]), "no key"),
        ("jwksUri", json!("http://web.example/keys"), "https"),
        ("sectorIdentifierUri", json!("https://web.example/s"), "pairwise"),
        ("idTokenEncryptedResponseAlg", json!("RSA1_5"), "idTokenEncryptedResponseAlg"),
        ("idTokenEncryptedResponseAlg", json!("RSA-OAEP"), "no key"),
        ("idTokenEncryptedResponseEnc", json!("A128GCM"), "_enc` needs"),
        ("userInfoSignedResponseAlg", json!("HS256"), "userInfoSignedResponseAlg"),
        ("userInfoEncryptedResponseEnc", json!("A128GCM"), "_enc` needs"),
        ("grantry.backchannel_logout_session_required", json!(true), "needs `backchannel_logout_uri`"),
    ]
}

/// The JSON of a client with the fields in `others`, and optionally one more field. A dot in its name means
/// nesting.
fn body(id: &str, others: &Value, field: Option<(&str, &Value)>) -> Value {
    let defaults = json!({
        "clientId": id, "clientSecret": LONG_SECRET, "scope": ["openid", "read"], "redirectUris": [CALLBACK],
        "grantTypes": ["authorization_code", "refresh_token", "client_credentials", "implicit"],
    });
    let mut body = merged(defaults, others.clone());
    if let Some((field, value)) = field {
        *field.split('.').fold(&mut body, |object, name| &mut object[name]) = value.clone();
    }
    body
}

#[test]
fn each_field_has_its_effect_or_is_refused() {
    let key = Signer::new();
    let website = MockWebsite::start();
    website.publish("/keys", key.jwks());
    let config = r#"
server: {trusted_proxies: [10.0.0.1]}
identity_providers: [{id: proxy, type: header, user_header: X-User, acr: proxy}]
rules:
  - name: no-nobody
    require: "!('nobody' in client.contacts || 'owner' in client.metadata || 'nobody' in [client.software_id, client.software_version])"
"#;
    let server = LoginServer::with_apis(json!({"subject_type": "pairwise"}), config);
    let api = Api::admin(&server);
    let browser = server.signed_in("alice");
    let mut tried = BTreeSet::new();
    for (field, value, others, observe, expected) in cases(&key, &website) {
        let observed = [None, Some((field, &value))].map(|set| {
            let id = format!("{field}-{}", set.is_some());
            api.post("/api/clients", body(&id, &others, set));
            observe(&TestClient { server: &server, key: &key, website: &website, id, browser: &browser })
        });
        assert_eq!(json!(observed), expected, "{field}");
        tried.insert(field.to_owned());
    }

    let on_loopback = json!({"redirectUris": ["http://localhost/cb"]});
    for (field, value, message) in refusals() {
        let reply = api.send("POST", "/api/clients", body("refused", &on_loopback, Some((field, &value))));
        assert_has(&reply.assert_error(400, "Error").body, &[message]);
        tried.insert(field.to_owned());
    }

    let shown = api.post("/api/clients", body("plain", &on_loopback, None));
    let grantry_fields =
        keys_of(&shown["grantry"]).split(' ').map(|name| format!("grantry.{name}")).collect::<Vec<_>>();
    let untried: Vec<_> = keys_of(&shown)
        .split(' ')
        .map(str::to_owned)
        .chain(grantry_fields)
        .filter(|name| !tried.contains(name))
        .collect();
    // Only the client's id and the read-only fields remain untested.
    assert_eq!(
        untried.join(" "),
        "clientId createdAt dynamicallyRegistered grantry id grantry.disabled grantry.origin",
        "add a case to this file for each new field, which shows what the field changes or why it is refused"
    );
}
