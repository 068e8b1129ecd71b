//! Each field that the admin API stores changes something, or is refused.

use std::collections::BTreeSet;

use crate::harness::*;

/// A client of the admin API, with the secret `LONG_SECRET`.
struct Trial<'t> {
    server: &'t LoginServer,
    key: &'t Signer,
    website: &'t MockWebsite,
    id: String,
    /// Alice's.
    browser: &'t Browser<'t>,
}

impl Trial<'_> {
    fn post(&self, path: &str, form: &[(&str, &str)]) -> Reply {
        self.server
            .post(path)
            .form(&[form, &[("client_id", &self.id), ("client_secret", LONG_SECRET)]].concat())
            .reply()
    }

    fn own_claims(&self) -> Value {
        self.server.introspect_tokens(&self.post("/token", &[CLIENT_CREDENTIALS]).ok())
    }

    fn open(&self, more: &[(&str, &str)]) -> Page {
        self.browser.open(&LoginServer::url(&[&[("client_id", &*self.id)], more].concat()))
    }

    /// What the request leads to.
    fn outcome(&self, more: &[(&str, &str)]) -> Value {
        let page = self.open(more);
        json!(match page.status {
            200 if page.is_consent() => "consent".into(),
            302 => page.error(),
            _ => page.text("h1"),
        })
    }

    fn signed(&self) -> Value {
        let claims = request_object_claims(self.server, json!({"iss": self.id, "client_id": self.id}));
        self.website.publish("/object", self.key.sign(json!({}), &claims));
        self.outcome(&[("request", &self.key.sign(json!({}), &claims))])
    }

    fn shown(&self, selector: &str, attribute: &str) -> Value {
        json!(self.open(&[]).attributes(selector, attribute))
    }

    fn tokens(&self) -> Value {
        let code = LoginServer::consent(self.browser, self.open(&[])).code();
        self.post(
            "/token",
            &[("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)],
        )
        .ok()
    }

    fn id_header(&self, member: &str) -> Value {
        header_of(text(&self.tokens()["id_token"]))[member].take()
    }

    fn userinfo_header(&self, member: &str) -> Value {
        let reply = self.server.userinfo(&self.tokens()["access_token"]);
        if reply.header("content-type") == "application/jwt" {
            header_of(&reply.body)[member].take()
        } else {
            Value::Null
        }
    }

    fn asserted(&self) -> Value {
        let assertion = self.key.sign(json!({}), &assertion_claims(self.server, &self.id, json!({})));
        json!(post_with_assertion(self.server, "/token", &assertion, &[CLIENT_CREDENTIALS]).status)
    }

    fn sees(&self, token: &str) -> Value {
        self.post("/introspect", &[("token", token)]).ok()["active"].take()
    }

    fn refresh(&self, tokens: &Value) -> Reply {
        self.post(
            "/token",
            &[("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))],
        )
    }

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

fn lifetime(claims: &Value) -> Value {
    json!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap())
}

/// The field and its value; the other fields that it needs; what to look at; what that is without it, and with it.
type Case = (&'static str, Value, Value, fn(&Trial) -> Value, Value);

fn cases(key: &Signer, website: &MockWebsite) -> Vec<Case> {
    const PAGE: &str = "https://web.example/page";
    const VALIDATE: &str = "urn:innovation-district.com:oauth2:grant_type:validate_bearer";
    let none = json!({});
    let keys = json!({"grantry": {"jwks": key.jwks()}});
    let by_key = json!({"tokenEndpointAuthMethod": "PRIVATE_KEY", "clientSecret": ""});
    let with = |base: &Value, more| merged(base.clone(), more);
    let case = |field, value, others: &Value, look: fn(&Trial) -> Value, expected| {
        (field, value, others.clone(), look, expected)
    };
    let links: fn(&Trial) -> Value = |it| it.shown(".links a", "href");
    vec![
        case(
            "clientSecret",
            json!("another"),
            &none,
            |it| json!(it.post("/token", &[CLIENT_CREDENTIALS]).status),
            json!([200, 401]),
        ),
        case("scope", json!(["openid"]), &none, |it| it.outcome(&[]), json!(["consent", "invalid_scope"])),
        case(
            "grantTypes",
            json!(["authorization_code"]),
            &none,
            |it| json!(it.post("/token", &[CLIENT_CREDENTIALS]).status),
            json!([200, 400]),
        ),
        case(
            "responseTypes",
            json!(["code"]),
            &none,
            |it| it.outcome(&[("response_type", "token")]),
            json!(["consent", "unauthorized_client"]),
        ),
        case("redirectUris", json!([PAGE]), &none, |it| it.outcome(&[]), json!(["consent", BAD_LINK_TITLE])),
        case("postLogoutRedirectUri", json!(PAGE), &none, |it| it.log_out(PAGE), json!([400, 302])),
        case(
            "tokenEndpointAuthMethod",
            json!("SECRET_JWT"),
            &none,
            |it| {
                let assertion =
                    hmac_jwt(json!({}), &assertion_claims(it.server, &it.id, json!({})), LONG_SECRET);
                json!(post_with_assertion(it.server, "/token", &assertion, &[CLIENT_CREDENTIALS]).status)
            },
            json!([401, 200]),
        ),
        case(
            "tokenEndpointAuthSigningAlg",
            json!("RS256"),
            &with(&by_key, keys.clone()),
            |it| it.asserted(),
            json!([200, 401]),
        ),
        case(
            "jwksUri",
            json!(website.url("/keys")),
            &none,
            |it| it.signed(),
            json!(["invalid_request_object", "consent"]),
        ),
        case(
            "requestObjectSigningAlg",
            json!("PS256"),
            &keys,
            |it| it.signed(),
            json!(["consent", "invalid_request_object"]),
        ),
        case(
            "requestUris",
            json!([website.url("/object")]),
            &keys,
            |it| (it.signed(), it.outcome(&[("request_uri", &it.website.url("/object"))])).1,
            json!(["invalid_request_uri", "consent"]),
        ),
        case(
            "subjectType",
            json!("PAIRWISE"),
            &none,
            |it| json!(LoginServer::id_token_claims(&it.tokens())["sub"] == "alice"),
            json!([true, false]),
        ),
        case(
            "sectorIdentifierUri",
            json!("https://else.example/"),
            &json!({"subjectType": "PAIRWISE"}),
            |it| {
                json!(
                    LoginServer::id_token_claims(&it.tokens())["sub"]
                        == LoginServer::id_token_claims(&it.server.tokens(&[]))["sub"]
                )
            },
            json!([true, false]),
        ),
        case("defaultMaxAge", json!(0), &none, |it| it.outcome(&[]), json!(["consent", "Sign in"])),
        case(
            "defaultACRvalues",
            json!(["proxy"]),
            &none,
            |it| it.outcome(&[]),
            json!(["consent", "You cannot sign in this way"]),
        ),
        case(
            "idTokenSignedResponseAlg",
            json!("ES256"),
            &none,
            |it| it.id_header("alg"),
            json!(["RS256", "ES256"]),
        ),
        case(
            "idTokenEncryptedResponseAlg",
            json!("ECDH-ES"),
            &keys,
            |it| it.id_header("alg"),
            json!(["RS256", "ECDH-ES"]),
        ),
        case(
            "idTokenEncryptedResponseEnc",
            json!("A256GCM"),
            &with(&keys, json!({"idTokenEncryptedResponseAlg": "ECDH-ES"})),
            |it| it.id_header("enc"),
            json!(["A128CBC-HS256", "A256GCM"]),
        ),
        case(
            "userInfoSignedResponseAlg",
            json!("EdDSA"),
            &none,
            |it| it.userinfo_header("alg"),
            json!([null, "EdDSA"]),
        ),
        case(
            "userInfoEncryptedResponseAlg",
            json!("ECDH-ES+A128KW"),
            &keys,
            |it| it.userinfo_header("alg"),
            json!([null, "ECDH-ES+A128KW"]),
        ),
        case(
            "userInfoEncryptedResponseEnc",
            json!("A192GCM"),
            &with(&keys, json!({"userInfoEncryptedResponseAlg": "ECDH-ES"})),
            |it| it.userinfo_header("enc"),
            json!(["A128CBC-HS256", "A192GCM"]),
        ),
        case(
            "accessTokenValiditySeconds",
            json!(70),
            &none,
            |it| lifetime(&it.own_claims()),
            json!([3600, 70]),
        ),
        case(
            "idTokenValiditySeconds",
            json!(80),
            &none,
            |it| lifetime(&LoginServer::id_token_claims(&it.tokens())),
            json!([3600, 80]),
        ),
        case(
            "refreshTokenValiditySeconds",
            json!(90),
            &none,
            |it| lifetime(&it.post("/introspect", &[("token", text(&it.tokens()["refresh_token"]))]).ok()),
            json!([30 * 86_400, 90]),
        ),
        case(
            "reuseRefreshToken",
            json!(true),
            &none,
            |it| {
                let tokens = it.tokens();
                json!(it.refresh(&tokens).ok()["refresh_token"] == tokens["refresh_token"])
            },
            json!([false, true]),
        ),
        case(
            "allowIntrospection",
            json!(true),
            &none,
            |it| it.sees(&it.server.token_of("gateway")),
            json!([false, true]),
        ),
        case(
            "authorities",
            json!(["ROLE_X"]),
            &none,
            |it| {
                json!([
                    it.own_claims()["authorities"],
                    it.server.introspect_tokens(&it.tokens())["authorities"]
                ])
            },
            json!([[null, null], [["ROLE_X"], null]]),
        ),
        case(
            "resourceIds",
            json!(["ledger"]),
            &none,
            |it| json!(it.post("/token", &[CLIENT_CREDENTIALS, ("resource", "ledger")]).status),
            json!([400, 200]),
        ),
        case(
            "clientName",
            json!("Named"),
            &none,
            |it| json!(it.open(&[]).text("h1").contains("Named")),
            json!([false, true]),
        ),
        case(
            "clientDescription",
            json!("<i>It"),
            &none,
            |it| json!(it.open(&[]).text(".about")),
            json!(["", "<i>It"]),
        ),
        case("clientUri", json!(PAGE), &none, links, json!([[], [PAGE]])),
        case("tosUri", json!(PAGE), &none, links, json!([[], [PAGE]])),
        case("policyUri", json!(PAGE), &none, links, json!([[], [PAGE]])),
        case(
            "logoUri",
            json!(PAGE),
            &none,
            |it| {
                json!([
                    it.shown("main img", "src"),
                    it.open(&[]).header("content-security-policy").contains("https:")
                ])
            },
            json!([[[], false], [[PAGE], true]]),
        ),
        case(
            "initiateLoginUri",
            json!(PAGE),
            &none,
            |it| {
                let stale = it.open(&[("request_uri", "urn:ietf:params:oauth:request_uri:x")]);
                json!(stale.attributes("a", "href").concat().starts_with("https://web.example/page?iss=http"))
            },
            json!([false, true]),
        ),
        // What these two ask for is always so.
        case(
            "requireAuthTime",
            json!(true),
            &none,
            |it| json!(LoginServer::id_token_claims(&it.tokens())["auth_time"].is_i64()),
            json!([true, true]),
        ),
        case(
            "grantry.backchannel_logout_session_required",
            json!(true),
            &json!({"grantry": {"backchannel_logout_uri": website.url("/out")}}),
            |it| json!(LoginServer::id_token_claims(&it.tokens())["sid"].is_string()),
            json!([true, true]),
        ),
        case(
            "grantry.backchannel_logout_uri",
            json!(website.url("/out")),
            &none,
            |it| json!(LoginServer::id_token_claims(&it.tokens())["sid"].is_string()),
            json!([false, true]),
        ),
        case(
            "grantry.jwks",
            key.jwks(),
            &none,
            |it| it.signed(),
            json!(["invalid_request_object", "consent"]),
        ),
        case(
            "grantry.require_signed_request_object",
            json!(true),
            &keys,
            |it| it.outcome(&[]),
            json!(["consent", "invalid_request"]),
        ),
        case(
            "grantry.require_pushed_authorization_requests",
            json!(true),
            &none,
            |it| it.outcome(&[]),
            json!(["consent", "invalid_request"]),
        ),
        case(
            "grantry.dpop_bound_access_tokens",
            json!(true),
            &none,
            |it| json!(it.post("/token", &[CLIENT_CREDENTIALS]).status),
            json!([200, 400]),
        ),
        case(
            "grantry.default_scopes",
            json!(["read"]),
            &none,
            |it| it.own_claims()["scope"].take(),
            json!(["openid read", "read"]),
        ),
        case(
            "grantry.claims",
            json!({"team": "a"}),
            &none,
            |it| it.own_claims()["team"].take(),
            json!([null, "a"]),
        ),
        case(
            "grantry.rate_limit",
            json!("1/1h"),
            &none,
            |it| json!([(); 2].map(|()| it.post("/token", &[CLIENT_CREDENTIALS]).status)),
            json!([[200, 200], [200, 429]]),
        ),
        case(
            "grantry.tokens",
            json!({"format": "opaque"}),
            &none,
            |it| json!(it.post("/token", &[CLIENT_CREDENTIALS]).token().contains('.')),
            json!([true, false]),
        ),
        case(
            "grantry.roles",
            json!(["auditor"]),
            &none,
            |it| it.outcome(&[]),
            json!(["consent", "access_denied"]),
        ),
        case(
            "grantry.identity_providers",
            json!(["proxy"]),
            &none,
            |it| it.outcome(&[]),
            json!(["consent", "You cannot sign in this way"]),
        ),
        case(
            "grantry.legacy",
            json!(["unauthenticated_revoke"]),
            &none,
            |it| {
                json!(
                    it.server.post("/revoke").form(&[("client_id", &*it.id), ("token", "x")]).reply().status
                )
            },
            json!([401, 200]),
        ),
        case(
            "grantry.protected_resource",
            json!(true),
            &none,
            |it| it.sees(text(&it.server.tokens(&[])["access_token"])),
            json!([false, true]),
        ),
        case(
            "grantry.allow_introspection",
            json!(["https://api.example"]),
            &none,
            |it| it.sees(text(&it.server.tokens(&[])["access_token"])),
            json!([false, true]),
        ),
        case(
            "grantry.more_post_logout_redirect_uris",
            json!([PAGE]),
            &none,
            |it| it.log_out(PAGE),
            json!([400, 302]),
        ),
        case(
            "grantry.app",
            json!({"platform": "ios"}),
            &json!({"grantTypes": ["client_credentials", VALIDATE]}),
            |it| {
                it.post(
                    "/token",
                    &[("grant_type", VALIDATE), ("token", &it.post("/token", &[CLIENT_CREDENTIALS]).token())],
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
            |it| {
                it.tokens();
                json!(
                    Api::cookies(it.server, it.browser)
                        .get("/mga/sps/mga/user/mgmt/grant")
                        .to_string()
                        .contains("14F")
                )
            },
            json!([false, true]),
        ),
    ]
}

/// The field, its value, and a part of the refusal.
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

fn body(id: &str, others: &Value, field: Option<(&str, &Value)>) -> Value {
    let usual = json!({
        "clientId": id, "clientSecret": LONG_SECRET, "scope": ["openid", "read"], "redirectUris": [CALLBACK],
        "grantTypes": ["authorization_code", "refresh_token", "client_credentials", "implicit"],
    });
    let mut body = merged(usual, others.clone());
    if let Some((field, value)) = field {
        *field.split('.').fold(&mut body, |object, name| &mut object[name]) = value.clone();
    }
    body
}

#[test]
fn each_field_changes_what_it_says_or_is_refused() {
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
    for (field, value, others, look, expected) in cases(&key, &website) {
        let seen = [None, Some((field, &value))].map(|set| {
            let id = format!("{field}-{}", set.is_some());
            api.post("/api/clients", body(&id, &others, set));
            look(&Trial { server: &server, key: &key, website: &website, id, browser: &browser })
        });
        assert_eq!(json!(seen), expected, "{field}");
        tried.insert(field.to_owned());
    }

    let on_loopback = json!({"redirectUris": ["http://localhost/cb"]});
    for (field, value, fault) in refusals() {
        let reply = api.send("POST", "/api/clients", body("refused", &on_loopback, Some((field, &value))));
        assert_has(&reply.assert_error(400, "Error").body, &[fault]);
        tried.insert(field.to_owned());
    }

    let shown = api.post("/api/clients", body("plain", &on_loopback, None));
    let own = keys_of(&shown["grantry"]).split(' ').map(|name| format!("grantry.{name}")).collect::<Vec<_>>();
    let untried: Vec<_> = keys_of(&shown)
        .split(' ')
        .map(str::to_owned)
        .chain(own)
        .filter(|name| !tried.contains(name))
        .collect();
    // Its name, and what is only shown.
    assert_eq!(
        untried.join(" "),
        "clientId createdAt dynamicallyRegistered grantry id grantry.disabled grantry.origin",
        "add a case to this file for each new field, which shows what the field changes or why it is refused"
    );
}
