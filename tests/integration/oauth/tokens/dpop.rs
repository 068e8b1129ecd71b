use reqwest::Method;

use crate::harness::*;

const INVALID: &str = "invalid_dpop_proof";
const REDELEGATE: &str = "urn:ietf:params:oauth:grant_type:redelegate";
const VALIDATE: &str = "urn:innovation-district.com:oauth2:grant_type:validate_bearer";

fn portal(more: &str) -> (Portal, Signer) {
    let grant_types =
        ["authorization_code", "refresh_token", "client_credentials", DEVICE_CODE, REDELEGATE, VALIDATE];
    (Portal::with(json!({"grant_types": grant_types}), more), Signer::new())
}

fn own_token(portal: &Portal, proof: &str) -> Reply {
    as_web(portal, "/token").header("dpop", proof).form(&[OWN_TOKEN, ("scope", "read")]).reply()
}

fn proven(portal: &Portal, key: &Signer, form: &[(&str, &str)]) -> Reply {
    as_web(portal, "/token").header("dpop", post_proof(portal, key, "/token")).form(form).reply()
}

fn redeem(portal: &Portal, key: &Signer, code: &str) -> Reply {
    proven(portal, key, &[("grant_type", "authorization_code"), ("code", code), ("redirect_uri", CALLBACK)])
}

fn proof_for(
    portal: &Portal,
    key: &Signer,
    (method, path): (&str, &str),
    token: &str,
    changes: Value,
) -> String {
    proof(key, &merged(proof_claims(portal, method, path, json!({"ath": base64url(sha256(token))})), changes))
}

fn present(portal: &Portal, (method, path): (&str, &str), token: &str, proof: &str) -> Reply {
    let request = portal.request(Method::from_bytes(method.as_bytes()).unwrap(), path);
    request
        .header("authorization", format!("DPoP {token}"))
        .header("dpop", proof)
        .json(&json!({"grant_types": ["client_credentials"]}))
        .reply()
}

#[track_caller]
fn assert_challenge(reply: &Reply, error: &str) {
    reply.assert_error(401, error);
    assert!(reply.header("www-authenticate").starts_with("DPoP "));
    assert_has(reply.header("www-authenticate"), &[&format!("error=\"{error}\""), "algs=\"RS256 "]);
}

fn proof_claims(portal: &Portal, method: &str, path: &str, changes: Value) -> Value {
    merged(
        json!({"jti": jti(), "htm": method, "htu": format!("{}{path}", portal.url), "iat": portal.site.now()}),
        changes,
    )
}

fn proof(key: &Signer, claims: &Value) -> String {
    key.sign(json!({"typ": "dpop+jwt", "jwk": key.jwk()}), claims)
}

fn post_proof(portal: &Portal, key: &Signer, path: &str) -> String {
    proof(key, &proof_claims(portal, "POST", path, json!({})))
}

#[test]
fn rfc9449_4_3_each_check_of_a_proof_is_made() {
    let (portal, key) = portal("");
    let (now, claims) = (portal.site.now(), |changes| proof_claims(&portal, "POST", "/token", changes));
    let header = |changes| merged(json!({"typ": "dpop+jwt", "jwk": key.jwk()}), changes);
    let wrong_claims = [
        json!({"jti": null}),
        json!({"htm": null}),
        json!({"htu": null}),
        json!({"iat": null}),
        json!({"htm": "GET"}),
        json!({"htm": "post"}),
        json!({"htu": format!("{}/par", portal.url)}),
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
        unsigned(header(json!({})), &claims(json!({}))),
        by_secret(
            header(json!({"jwk": {"kty": "oct", "k": base64url(LONG_SECRET)}})),
            &claims(json!({})),
            LONG_SECRET,
        ),
    ];
    let wrong = wrong_claims.map(|changes| proof(&key, &claims(changes))).into_iter().chain(others);
    for sent in wrong.chain(wrong_headers.map(|changes| key.sign(header(changes), &claims(json!({}))))) {
        own_token(&portal, &sent).assert_error(400, INVALID);
    }
    let [one, two] = [(); 2].map(|()| post_proof(&portal, &key, "/token"));
    as_web(&portal, "/token")
        .header("dpop", one)
        .header("dpop", two)
        .form(&[OWN_TOKEN])
        .reply()
        .assert_error(400, INVALID);
    for htu in [format!("{}/token?a=b#c", portal.url), format!("{}/x/../%74oken", portal.url.to_uppercase())]
    {
        own_token(&portal, &proof(&key, &claims(json!({"htu": htu})))).ok();
    }
}

#[test]
fn rfc9449_5_and_6_the_token_names_the_key_in_every_format() {
    let (portal, key) = portal("");
    let cnf = json!({"jkt": key.thumbprint()});
    assert_eq!(claims_of(&own_token(&portal, &post_proof(&portal, &key, "/token")).token())["cnf"], cnf);
    portal.change_client(json!({"grant_types": ["client_credentials"], "tokens": {"format": "opaque"}}));
    let tokens = own_token(&portal, &post_proof(&portal, &key, "/token")).ok();
    let seen = portal.seen(&tokens);
    assert_eq!(json!([tokens["token_type"], seen["token_type"], seen["cnf"]]), json!(["DPoP", "DPoP", cnf]));
    assert_eq!(portal.credentials_grant("web", &[]).ok()["token_type"], "Bearer");
}

#[test]
fn rfc9449_5_a_public_clients_refresh_token_is_bound_and_a_confidential_ones_is_not() {
    let (portal, key) = portal("");
    let tokens = redeem(&portal, &key, &portal.code(&[])).ok();
    let other = Signer::new();
    let renewed = proven(
        &portal,
        &other,
        &[("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))],
    )
    .ok();
    assert_eq!(portal.seen(&renewed)["cnf"]["jkt"], other.thumbprint());

    portal.change_client(json!({"secret": null, "token_endpoint_auth_method": "none"}));
    let post = |key: Option<&Signer>, form: &[(&str, &str)]| {
        let request = portal.post("/token").form(&[form, &[("client_id", "web")]].concat());
        key.into_iter()
            .fold(request, |request, key| request.header("dpop", post_proof(&portal, key, "/token")))
            .reply()
    };
    let code = portal.code(&PKCE);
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
fn rfc9449_5_1_and_5_2_a_client_can_require_it() {
    let (portal, key) = portal("");
    assert!(!metadata(&portal)["dpop_signing_alg_values_supported"].to_string().contains("HS256"));
    portal.change_client(
        json!({"grant_types": ["client_credentials", "implicit"], "dpop_bound_access_tokens": true}),
    );
    portal.credentials_grant("web", &[]).assert_error(400, INVALID);
    own_token(&portal, &post_proof(&portal, &key, "/token")).ok();
    assert_eq!(
        portal.browser().open(&Portal::url(&[("response_type", "token")])).error(),
        "unauthorized_client"
    );
}

#[test]
fn rfc9449_7_1_and_7_2_every_route_that_takes_a_token_takes_a_bound_one_only_with_its_proof() {
    let (portal, key) = portal("server: {registration: {mode: token, allow_client_credentials: true}}");
    let token = redeem(&portal, &key, &portal.code(&[("scope", "openid grantry.admin")])).token();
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
        let status = |key, changes| {
            present(&portal, route, &token, &proof_for(&portal, key, route, &token, changes)).status
        };
        assert!(status(&key, json!({})) <= 201, "{route:?}");
        assert_eq!(
            [status(&Signer::new(), json!({})), status(&key, json!({"ath": null}))],
            [401; 2],
            "{route:?}"
        );
        assert_eq!(Api::bearer(&portal, &token).send(route.0, route.1, "{}").status, 401, "{route:?}");
    }
    assert_eq!(portal.get(&format!("/oauth2/tokeninfo?access_token={token}")).status, 401);
}

#[test]
fn rfc9449_7_1_a_refusal_is_a_challenge() {
    let (portal, key) = portal("");
    let (route, token) = (("GET", "/userinfo"), redeem(&portal, &key, &portal.code(&[])).token());
    for changes in [
        json!({"ath": base64url(sha256("other"))}),
        json!({"htm": "POST"}),
        json!({"htu": format!("{}/token", portal.url)}),
    ] {
        assert_challenge(
            &present(&portal, route, &token, &proof_for(&portal, &key, route, &token, changes)),
            INVALID,
        );
    }
    assert_challenge(
        &Api::nobody(&portal).with("authorization", &format!("dpop {token}")).send("GET", "/userinfo", ""),
        INVALID,
    );
    for other in [text(&portal.tokens(&[])["access_token"]), "unknown"] {
        assert_challenge(
            &present(&portal, route, other, &proof_for(&portal, &key, route, other, json!({}))),
            "invalid_token",
        );
    }
}

#[test]
fn a_bound_token_is_traded_or_validated_only_by_whoever_has_its_key() {
    let (portal, key) = portal("");
    let token = redeem(&portal, &key, &portal.code(&[])).token();
    for grant_type in [REDELEGATE, VALIDATE] {
        let form = [("grant_type", grant_type), ("token", &token)];
        portal.post_as("web", "/token", &form).assert_error(400, "invalid_grant");
        proven(&portal, &Signer::new(), &form).assert_error(400, "invalid_grant");
        proven(&portal, &key, &form).ok();
    }
}

#[test]
fn the_gateway_checks_a_proof_against_the_call_where_the_api_lists_dpop() {
    let (portal, key) =
        portal("apis: [{name: bound, auth: [dpop], scopes: [read]}, {name: plain, scopes: [read]}]");
    let token = own_token(&portal, &post_proof(&portal, &key, "/token")).token();
    let check = |api: &str, htm: &str, htu: &str| {
        let sent = proof_for(&portal, &key, (htm, ""), &token, json!({"htu": htu}));
        let call = [
            ("x-forwarded-method", "PUT"),
            ("x-forwarded-proto", "https"),
            ("x-forwarded-host", "api.example:443"),
            ("x-forwarded-uri", "/a?b"),
        ];
        let proxy =
            call.into_iter().fold(Api::nobody(&portal), |proxy, (name, value)| proxy.with(name, value));
        proxy.with("authorization", &format!("DPoP {token}")).with("dpop", &sent).send(
            "GET",
            &format!("/gateway/check/{api}"),
            "",
        )
    };
    assert_eq!(check("bound", "PUT", "https://api.example/a").header("x-auth-client"), "web");
    assert_eq!(check("plain", "PUT", "https://api.example/a").status, 401);
    assert_challenge(&check("bound", "GET", "https://api.example/a"), INVALID);
    assert_challenge(&check("bound", "PUT", "https://evil.example/a"), INVALID);
    assert_eq!(Api::bearer(&portal, &token).send("GET", "/gateway/check/plain", "").status, 401);
    let unbound = Api::bearer(&portal, &portal.token_of("web")).send("GET", "/gateway/check/bound", "");
    assert!(unbound.status == 401 && unbound.header("www-authenticate").starts_with("DPoP realm"));
}

#[test]
fn rfc9449_8_and_9_nonces_are_handed_out_demanded_and_expire() {
    let (portal, key) = portal("server: {dpop: {require_nonce: true}}");
    let with = |nonce: &str| {
        own_token(&portal, &proof(&key, &proof_claims(&portal, "POST", "/token", json!({"nonce": nonce}))))
    };
    let first = own_token(&portal, &post_proof(&portal, &key, "/token"));
    let nonce = first.assert_error(400, "use_dpop_nonce").header("dpop-nonce");
    with("made-up").assert_error(400, "use_dpop_nonce");
    let (route, token) = (("GET", "/oauth2/tokeninfo"), with(nonce).token());
    let ask = |changes| present(&portal, route, &token, &proof_for(&portal, &key, route, &token, changes));
    assert_challenge(&ask(json!({})), "use_dpop_nonce");
    portal.site.advance(180);
    let next = ask(json!({"nonce": nonce}));
    assert_eq!(next.ok()["token_type"], "DPoP");
    portal.site.advance(180);
    with(nonce).assert_error(400, "use_dpop_nonce");
    with(next.header("dpop-nonce")).ok();
    let from_page = as_web(&portal, "/token").header("origin", "https://web.example").reply();
    assert_has(from_page.header("access-control-expose-headers"), &["dpop-nonce"]);
}

#[test]
fn rfc9449_10_a_code_can_be_bound_ahead() {
    let (portal, key) = portal("");
    let pushed = |more: &[(&str, &str)]| {
        as_web(&portal, "/par")
            .header("dpop", post_proof(&portal, &key, "/par"))
            .form(&usual_form(more))
            .reply()
    };
    pushed(&[("dpop_jkt", &Signer::new().thumbprint())]).assert_error(400, INVALID);
    assert_eq!(portal.browser().open(&Portal::url(&[("dpop_jkt", "short")])).error(), "invalid_request");
    let named = [("dpop_jkt", &*key.thumbprint())];
    for url in [Portal::url(&named), pushed_url(&push(&portal, &named)), pushed_url(&pushed(&[]))] {
        let code = go_through(&portal, &url).code();
        portal.redeem(&code, &[]).assert_error(400, "invalid_grant");
        redeem(&portal, &Signer::new(), &code).assert_error(400, "invalid_grant");
        redeem(&portal, &key, &code).ok();
    }
}

#[test]
fn rfc9449_11_1_a_proof_is_good_once() {
    let (portal, key) = portal("");
    let sent = post_proof(&portal, &key, "/token");
    let replies = at_once(6, || own_token(&portal, &sent));
    let [token] =
        &replies.iter().filter(|reply| reply.status == 200).map(Reply::token).collect::<Vec<_>>()[..]
    else {
        panic!("{replies:?}")
    };
    let route = ("GET", "/oauth2/tokeninfo");
    let sent = proof_for(&portal, &key, route, token, json!({}));
    present(&portal, route, token, &sent).ok();
    portal.site.advance(240);
    assert_challenge(&present(&portal, route, token, &sent), INVALID);
}

#[test]
fn a_token_stays_bound_through_an_export_and_an_import() {
    let [old, new] = [(); 2].map(|()| Portal::with_apis(json!({}), ""));
    let key = Signer::new();
    let tokens = redeem(&old, &key, &old.code(&[])).ok();
    Api::admin(&new).post("/api/data", Api::admin(&old).get("/api/data"));
    assert_eq!(new.seen(&tokens)["cnf"]["jkt"], key.thumbprint());
}

#[test]
fn a_proof_at_the_device_endpoint_is_spent_and_binds_the_code() {
    let (portal, key) = portal("");
    let sent = post_proof(&portal, &key, "/device_authorization");
    let begin =
        || as_web(&portal, "/device_authorization").header("dpop", &sent).form(&[("scope", "read")]).reply();
    let codes = begin().ok();
    begin().assert_error(400, INVALID);
    go_through(&portal, text(&codes["verification_uri_complete"]));
    let form = [("grant_type", DEVICE_CODE), ("device_code", text(&codes["device_code"]))];
    portal.post_as("web", "/token", &form).assert_error(400, "invalid_grant");
    proven(&portal, &key, &form).ok();
}
