//! Sender-constrained tokens with DPoP (RFC 9449).

use reqwest::Method;

use crate::harness::*;

const INVALID: &str = "invalid_dpop_proof";
const REDELEGATE: &str = "urn:ietf:params:oauth:grant_type:redelegate";
const VALIDATE: &str = "urn:innovation-district.com:oauth2:grant_type:validate_bearer";

/// Starts a server whose client has many grant types, and makes a DPoP key. `more` is further config.
fn start_server(more: &str) -> (LoginServer, Signer) {
    let grant_types = [
        "authorization_code",
        "refresh_token",
        "client_credentials",
        DEVICE_CODE_GRANT,
        REDELEGATE,
        VALIDATE,
    ];
    (LoginServer::with(json!({"grant_types": grant_types}), more), Signer::new())
}

/// Requests a `client_credentials` token with this proof.
fn client_token(server: &LoginServer, proof: &str) -> Reply {
    post_as_web(server, "/token").header("dpop", proof).form(&[CLIENT_CREDENTIALS, ("scope", "read")]).reply()
}

/// Posts a form to the token endpoint with a fresh, valid proof.
fn post_with_proof(server: &LoginServer, key: &Signer, form: &[(&str, &str)]) -> Reply {
    post_as_web(server, "/token").header("dpop", post_proof(server, key, "/token")).form(form).reply()
}

/// Redeems a code with a fresh, valid proof.
fn redeem(server: &LoginServer, key: &Signer, code: &str) -> Reply {
    post_with_proof(
        server,
        key,
        &[("grant_type", "authorization_code"), ("code", code), ("redirect_uri", CALLBACK)],
    )
}

/// A proof for presenting `token` at a route, with these changes to its claims.
fn proof_for(
    server: &LoginServer,
    key: &Signer,
    (method, path): (&str, &str),
    token: &str,
    changes: Value,
) -> String {
    proof(key, &merged(proof_claims(server, method, path, json!({"ath": base64url(sha256(token))})), changes))
}

/// Calls a route with a DPoP access token and a proof. The body is valid for `/register`.
fn present(server: &LoginServer, (method, path): (&str, &str), token: &str, proof: &str) -> Reply {
    let request = server.request(Method::from_bytes(method.as_bytes()).unwrap(), path);
    request
        .header("authorization", format!("DPoP {token}"))
        .header("dpop", proof)
        .json(&json!({"grant_types": ["client_credentials"]}))
        .reply()
}

/// Asserts a 401 with a DPoP challenge that has this error.
#[track_caller]
fn assert_challenge(reply: &Reply, error: &str) {
    reply.assert_error(401, error);
    assert!(reply.header("www-authenticate").starts_with("DPoP "));
    assert_has(reply.header("www-authenticate"), &[&format!("error=\"{error}\""), "algs=\"RS256 "]);
}

/// The claims of a valid proof for a route, merged with `changes`.
fn proof_claims(server: &LoginServer, method: &str, path: &str, changes: Value) -> Value {
    merged(
        json!({"jti": jti(), "htm": method, "htu": format!("{}{path}", server.url), "iat": server.env.now()}),
        changes,
    )
}

/// Signs a proof.
fn proof(key: &Signer, claims: &Value) -> String {
    key.sign(json!({"typ": "dpop+jwt", "jwk": key.jwk()}), claims)
}

/// A fresh, valid proof for a POST to `path`.
fn post_proof(server: &LoginServer, key: &Signer, path: &str) -> String {
    proof(key, &proof_claims(server, "POST", path, json!({})))
}

#[test]
fn rfc9449_4_3_each_check_of_a_proof_is_made() {
    let (server, key) = start_server("");
    let now = server.env.now();
    let claims = |changes| proof_claims(&server, "POST", "/token", changes);
    let header = |changes| merged(json!({"typ": "dpop+jwt", "jwk": key.jwk()}), changes);
    let wrong_claims = [
        json!({"jti": null}),
        json!({"htm": null}),
        json!({"htu": null}),
        json!({"iat": null}),
        json!({"htm": "GET"}),
        json!({"htm": "post"}),
        json!({"htu": format!("{}/par", server.url)}),
        json!({"htu": "https://other.example/token"}),
        json!({"iat": now - 301}),
        json!({"iat": now + 120}),
    ];
    let wrong_headers = [
        json!({"typ": "JWT"}),
        json!({"typ": null}),
        json!({"jwk": null}),
        json!({"jwk": Signer::new().jwk()}),
        json!({"jwk": key.private_jwk()}),
    ];
    let others = [
        "junk".into(),
        unsigned_jwt(header(json!({})), &claims(json!({}))),
        hmac_jwt(
            header(json!({"jwk": {"kty": "oct", "k": base64url(LONG_SECRET)}})),
            &claims(json!({})),
            LONG_SECRET,
        ),
    ];
    let wrong = wrong_claims.map(|changes| proof(&key, &claims(changes))).into_iter().chain(others);
    for dpop in wrong.chain(wrong_headers.map(|changes| key.sign(header(changes), &claims(json!({}))))) {
        client_token(&server, &dpop).assert_error(400, INVALID);
    }

    let [one, two] = [(); 2].map(|()| post_proof(&server, &key, "/token"));
    post_as_web(&server, "/token")
        .header("dpop", one)
        .header("dpop", two)
        .form(&[CLIENT_CREDENTIALS])
        .reply()
        .assert_error(400, INVALID);

    for htu in [format!("{}/token?a=b#c", server.url), format!("{}/x/../%74oken", server.url.to_uppercase())]
    {
        client_token(&server, &proof(&key, &claims(json!({"htu": htu})))).ok();
    }
}

#[test]
fn rfc9449_5_and_6_the_token_has_the_keys_thumbprint_in_every_format() {
    let (server, key) = start_server("");
    let cnf = json!({"jkt": key.thumbprint()});
    assert_eq!(claims_of(&client_token(&server, &post_proof(&server, &key, "/token")).token())["cnf"], cnf);
    server.change_client(json!({"grant_types": ["client_credentials"], "tokens": {"format": "opaque"}}));
    let tokens = client_token(&server, &post_proof(&server, &key, "/token")).ok();
    let introspection = server.introspect_tokens(&tokens);
    assert_eq!(tokens["token_type"], "DPoP");
    assert_eq!(introspection["token_type"], "DPoP");
    assert_eq!(introspection["cnf"], cnf);
    assert_eq!(server.credentials_grant("web", &[]).ok()["token_type"], "Bearer");
}

#[test]
fn rfc9449_5_a_public_clients_refresh_token_is_bound_and_a_confidential_ones_is_not() {
    let (server, key) = start_server("");
    let tokens = redeem(&server, &key, &server.code(&[])).ok();
    let other = Signer::new();
    let renewed = post_with_proof(
        &server,
        &other,
        &[("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))],
    )
    .ok();
    assert_eq!(server.introspect_tokens(&renewed)["cnf"]["jkt"], other.thumbprint());

    server.change_client(json!({"secret": null, "token_endpoint_auth_method": "none"}));
    let post = |key: Option<&Signer>, form: &[(&str, &str)]| {
        let request = server.post("/token").form(&[form, &[("client_id", "web")]].concat());
        key.into_iter()
            .fold(request, |request, key| request.header("dpop", post_proof(&server, key, "/token")))
            .reply()
    };
    let code = server.code(&PKCE);
    let mut tokens = post(
        Some(&key),
        &[
            ("grant_type", "authorization_code"),
            ("code", &code),
            ("redirect_uri", CALLBACK),
            ("code_verifier", VERIFIER),
        ],
    )
    .ok();
    for _ in 0..2 {
        let form = [("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))];
        post(None, &form).assert_error(400, "invalid_grant");
        post(Some(&other), &form).assert_error(400, "invalid_grant");
        tokens = post(Some(&key), &form).ok();
    }
}

#[test]
fn rfc9449_5_1_and_5_2_a_client_can_require_dpop() {
    let (server, key) = start_server("");
    assert!(!discovery_document(&server)["dpop_signing_alg_values_supported"].to_string().contains("HS256"));
    server.change_client(
        json!({"grant_types": ["client_credentials", "implicit"], "dpop_bound_access_tokens": true}),
    );
    server.credentials_grant("web", &[]).assert_error(400, INVALID);
    client_token(&server, &post_proof(&server, &key, "/token")).ok();
    assert_eq!(
        server.browser().open(&LoginServer::url(&[("response_type", "token")])).error(),
        "unauthorized_client"
    );
}

#[test]
fn rfc9449_7_1_and_7_2_every_route_accepts_a_bound_token_only_with_its_proof() {
    let (server, key) = start_server("server: {registration: {mode: token, allow_client_credentials: true}}");
    let token = redeem(&server, &key, &server.code(&[("scope", "openid grantry.admin")])).token();
    let routes = [
        ("GET", "/userinfo"),
        ("POST", "/userinfo"),
        ("GET", "/oauth2/tokeninfo"),
        ("GET", "/oauth2/token"),
        ("GET", "/api/clients"),
        ("GET", "/management/scope"),
        ("GET", "/mga/sps/mga/user/mgmt/grant"),
        ("POST", "/register"),
    ];
    for route in routes {
        let status = |key: &Signer, changes| {
            present(&server, route, &token, &proof_for(&server, key, route, &token, changes)).status
        };
        assert!(status(&key, json!({})) <= 201, "{route:?}");
        assert_eq!(status(&Signer::new(), json!({})), 401, "{route:?}");
        assert_eq!(status(&key, json!({"ath": null})), 401, "{route:?}");
        assert_eq!(Api::bearer(&server, &token).send(route.0, route.1, "{}").status, 401, "{route:?}");
    }
    assert_eq!(server.get(&format!("/oauth2/tokeninfo?access_token={token}")).status, 401);
}

#[test]
fn rfc9449_7_1_a_refusal_is_a_challenge() {
    let (server, key) = start_server("");
    let route = ("GET", "/userinfo");
    let token = redeem(&server, &key, &server.code(&[])).token();
    for changes in [
        json!({"ath": base64url(sha256("other"))}),
        json!({"htm": "POST"}),
        json!({"htu": format!("{}/token", server.url)}),
    ] {
        assert_challenge(
            &present(&server, route, &token, &proof_for(&server, &key, route, &token, changes)),
            INVALID,
        );
    }
    assert_challenge(
        &Api::anonymous(&server).with("authorization", &format!("dpop {token}")).send("GET", "/userinfo", ""),
        INVALID,
    );

    for other in [text(&server.tokens(&[])["access_token"]), "unknown"] {
        assert_challenge(
            &present(&server, route, other, &proof_for(&server, &key, route, other, json!({}))),
            "invalid_token",
        );
    }
}

#[test]
fn exchanging_or_validating_a_bound_token_needs_its_key() {
    let (server, key) = start_server("");
    let token = redeem(&server, &key, &server.code(&[])).token();
    for grant_type in [REDELEGATE, VALIDATE] {
        let form = [("grant_type", grant_type), ("token", &token)];
        server.post_as("web", "/token", &form).assert_error(400, "invalid_grant");
        post_with_proof(&server, &Signer::new(), &form).assert_error(400, "invalid_grant");
        post_with_proof(&server, &key, &form).ok();
    }
}

#[test]
fn the_gateway_checks_a_proof_against_the_forwarded_request_if_the_api_lists_dpop() {
    let (server, key) =
        start_server("apis: [{name: bound, auth: [dpop], scopes: [read]}, {name: plain, scopes: [read]}]");
    let token = client_token(&server, &post_proof(&server, &key, "/token")).token();
    let check = |api: &str, htm: &str, htu: &str| {
        let dpop = proof_for(&server, &key, (htm, ""), &token, json!({"htu": htu}));
        let call = [
            ("x-forwarded-method", "PUT"),
            ("x-forwarded-proto", "https"),
            ("x-forwarded-host", "api.example:443"),
            ("x-forwarded-uri", "/a?b"),
        ];
        let proxy =
            call.into_iter().fold(Api::anonymous(&server), |proxy, (name, value)| proxy.with(name, value));
        proxy.with("authorization", &format!("DPoP {token}")).with("dpop", &dpop).send(
            "GET",
            &format!("/gateway/check/{api}"),
            "",
        )
    };
    assert_eq!(check("bound", "PUT", "https://api.example/a").header("x-auth-client"), "web");
    assert_eq!(check("plain", "PUT", "https://api.example/a").status, 401);
    assert_challenge(&check("bound", "GET", "https://api.example/a"), INVALID);
    assert_challenge(&check("bound", "PUT", "https://evil.example/a"), INVALID);
    assert_eq!(Api::bearer(&server, &token).send("GET", "/gateway/check/plain", "").status, 401);

    let unbound = Api::bearer(&server, &server.token_of("web")).send("GET", "/gateway/check/bound", "");
    assert_eq!(unbound.status, 401);
    assert!(unbound.header("www-authenticate").starts_with("DPoP realm"));
}

#[test]
fn rfc9449_8_and_9_nonces_are_issued_are_required_and_expire() {
    let (server, key) = start_server("server: {dpop: {require_nonce: true}}");
    let with = |nonce: &str| {
        client_token(&server, &proof(&key, &proof_claims(&server, "POST", "/token", json!({"nonce": nonce}))))
    };
    let first = client_token(&server, &post_proof(&server, &key, "/token"));
    let nonce = first.assert_error(400, "use_dpop_nonce").header("dpop-nonce");
    with("made-up").assert_error(400, "use_dpop_nonce");

    let route = ("GET", "/oauth2/tokeninfo");
    let token = with(nonce).token();
    let call = |changes| present(&server, route, &token, &proof_for(&server, &key, route, &token, changes));
    assert_challenge(&call(json!({})), "use_dpop_nonce");

    server.env.advance_clock(180);
    let next = call(json!({"nonce": nonce}));
    assert_eq!(next.ok()["token_type"], "DPoP");
    server.env.advance_clock(180);
    with(nonce).assert_error(400, "use_dpop_nonce");
    with(next.header("dpop-nonce")).ok();
    let from_page = post_as_web(&server, "/token").header("origin", "https://web.example").reply();
    assert_has(from_page.header("access-control-expose-headers"), &["dpop-nonce", "sunset"]);
}

#[test]
fn rfc9449_10_a_code_can_be_bound_to_a_key() {
    let (server, key) = start_server("");
    let pushed = |more: &[(&str, &str)]| {
        post_as_web(&server, "/par")
            .header("dpop", post_proof(&server, &key, "/par"))
            .form(&authorize_form(more))
            .reply()
    };
    pushed(&[("dpop_jkt", &Signer::new().thumbprint())]).assert_error(400, INVALID);
    assert_eq!(server.browser().open(&LoginServer::url(&[("dpop_jkt", "short")])).error(), "invalid_request");

    let named = [("dpop_jkt", &*key.thumbprint())];
    for url in
        [LoginServer::url(&named), pushed_url(&push_request(&server, &named)), pushed_url(&pushed(&[]))]
    {
        let code = sign_in_and_consent(&server, &url).code();
        server.redeem(&code, &[]).assert_error(400, "invalid_grant");
        redeem(&server, &Signer::new(), &code).assert_error(400, "invalid_grant");
        redeem(&server, &key, &code).ok();
    }
}

#[test]
fn rfc9449_11_1_a_proof_is_accepted_once() {
    let (server, key) = start_server("");
    let dpop = post_proof(&server, &key, "/token");
    let replies = concurrently(6, || client_token(&server, &dpop));
    let [token] =
        &replies.iter().filter(|reply| reply.status == 200).map(Reply::token).collect::<Vec<_>>()[..]
    else {
        panic!("{replies:?}")
    };
    let route = ("GET", "/oauth2/tokeninfo");
    let dpop = proof_for(&server, &key, route, token, json!({}));
    present(&server, route, token, &dpop).ok();
    server.env.advance_clock(240);
    assert_challenge(&present(&server, route, token, &dpop), INVALID);
}

#[test]
fn a_token_stays_bound_through_an_export_and_an_import() {
    let [old, new] = [(); 2].map(|()| LoginServer::with_apis(json!({}), ""));
    let key = Signer::new();
    let tokens = redeem(&old, &key, &old.code(&[])).ok();
    Api::admin(&new).post("/api/data", Api::admin(&old).get("/api/data"));
    assert_eq!(new.introspect_tokens(&tokens)["cnf"]["jkt"], key.thumbprint());
}

#[test]
fn a_proof_at_the_device_endpoint_is_consumed_and_binds_the_code() {
    let (server, key) = start_server("");
    let dpop = post_proof(&server, &key, "/device_authorization");
    let begin = || {
        post_as_web(&server, "/device_authorization").header("dpop", &dpop).form(&[("scope", "read")]).reply()
    };
    let codes = begin().ok();
    begin().assert_error(400, INVALID);

    sign_in_and_consent(&server, text(&codes["verification_uri_complete"]));
    let form = [("grant_type", DEVICE_CODE_GRANT), ("device_code", text(&codes["device_code"]))];
    server.post_as("web", "/token", &form).assert_error(400, "invalid_grant");
    post_with_proof(&server, &key, &form).ok();
}
