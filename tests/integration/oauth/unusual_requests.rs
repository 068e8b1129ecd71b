//! Unusual requests that real clients send: which are served, and how the errors of the others explain the
//! cause.

use reqwest::Method;

use crate::harness::*;

const OUT_OF_BAND: &str = "urn:ietf:wg:oauth:2.0:oob";

#[test]
fn a_webview_may_call_from_the_origin_of_its_redirect_uri() {
    const ALLOW: &str = "access-control-allow-origin";
    let origins =
        ["capacitor://localhost", "tauri://localhost", "chrome-extension://abcdef", "app://shop:81"];
    let uris = origins.map(|origin| format!("{origin}/cb"));
    let other = LoginServer::client(
        json!({"client_id": "other", "redirect_uris": ["ionic://localhost/cb", "bare:/cb"]}),
    );
    let server = LoginServer::with(json!({"redirect_uris": uris}), &other);
    let preflight = |origin: &str| server.request(Method::OPTIONS, "/token").header("origin", origin).reply();
    for origin in origins {
        assert_eq!(preflight(origin).header(ALLOW), origin);
    }

    for origin in
        ["capacitor://other", "other://localhost", "http://localhost", "app://shop", "bare://", "null"]
    {
        assert_eq!(preflight(origin).header(ALLOW), "", "{origin}");
    }

    for (origin, allowed) in [(origins[0], origins[0]), ("ionic://localhost", "")] {
        let redirect = ("redirect_uri", uris[0].as_str());
        let form = [("grant_type", "authorization_code"), ("code", &server.code(&[redirect])), redirect];
        let request = server.post("/token").header("origin", origin).basic_auth("web", Some("web-secret"));
        let reply = request.form(&form).reply();
        assert_eq!(reply.status, 200);
        assert_eq!(reply.header(ALLOW), allowed);
    }
}

#[test]
fn a_secret_in_both_basic_and_the_body_needs_the_legacy_flag_and_must_match() {
    let flagged = |id, more| service(id, &format!("legacy: [secret_sent_twice], {more}"));
    let clients = [
        service("strict", ""),
        flagged("any", ""),
        flagged("basic", "token_endpoint_auth_method: client_secret_basic"),
        flagged("post", "token_endpoint_auth_method: client_secret_post"),
    ];
    let env = TestEnv::new(&clients.concat());
    let server = env.serve();
    let twice = |id: &str, by_basic: &str, in_body: &str| {
        let form = [("grant_type", "client_credentials"), ("client_id", id), ("client_secret", in_body)];
        server.post("/token").basic_auth(id, Some(by_basic)).form(&form).reply()
    };
    for id in ["any", "basic", "post"] {
        let secret = format!("{id}-secret");
        let token = twice(id, &secret, &secret).token();
        let introspection =
            server.post_as(id, "/introspect", &[("client_secret", &secret), ("token", &token)]);
        assert_eq!(introspection.ok()["active"], true);
        twice(id, &secret, "wrong").assert_error(400, "invalid_request");
        twice(id, "wrong", &secret).assert_error(400, "invalid_request");
    }

    let refused = twice("strict", "strict-secret", "strict-secret");
    assert_has(&error_description(refused.assert_error(400, "invalid_request")), &["not both"]);
    assert_has(&server.log_line(&refused), &["legacy: [secret_sent_twice]"]);
    for id in ["strict", "any", "nobody"] {
        twice(id, "wrong", "wrong").assert_error(401, "invalid_client");
    }
}

#[test]
fn the_error_names_a_misplaced_or_misspelt_parameter() {
    let server = LoginServer::new();
    let as_gateway = |path, form: &[(&str, &str)]| server.post_as("gateway", path, form);
    let grant = ("grant_type", "client_credentials");
    let anonymously = |path, form: &[(&str, &str)]| server.post(path).form(form).reply();
    let as_json = server.post("/token").header("content-type", "application/x-www-form-urlencoded");
    let code = server.code(&[("code_challenge", CHALLENGE), ("code_challenge_method", "S256")]);
    let cases = [
        (as_gateway("/token?grant_type=client_credentials", &[]), 400, "grant_type is in the URL"),
        (as_gateway("/introspect?token=x", &[]), 400, "token is in the URL"),
        (as_gateway("/token", &[("grantType", "x")]), 400, "'grantType' must be spelt grant_type"),
        (as_gateway("/token", &[("grant-type", "x")]), 400, "'grant-type' must be spelt grant_type"),
        (as_gateway("/token", &[]), 400, "grant_type is missing"),
        (
            anonymously("/token?client_secret=gateway-secret", &[grant, ("client_id", "gateway")]),
            401,
            "client_secret is in the URL",
        ),
        (anonymously("/token", &[grant, ("clientId", "gateway")]), 401, "'clientId' must be spelt client_id"),
        (server.redeem(&code, &[("codeVerifier", VERIFIER)]), 400, "must be spelt code_verifier"),
        (as_json.body(r#"{"grant_type": "client_credentials"}"#).reply(), 400, "the body is JSON"),
    ];
    for (reply, status, cause) in cases {
        assert_eq!(reply.status, status, "{cause}");
        assert_has(&error_description(&reply), &[cause]);
    }
    assert!(!server.log().contains("gateway-secret"));
    as_gateway("/token?grant_type=other", &[grant, ("grantType", "other")]).ok();
}

#[test]
fn a_redirect_uri_error_is_the_same_for_a_known_and_an_unknown_client() {
    let server = LoginServer::with(json!({"redirect_uris": [CALLBACK, "https://web.example/other"]}), "");
    let none = ("redirect_uri", "");
    let cases: [(&[(&str, &str)], &str); 5] = [
        (&[none], "redirect_uri is missing, and the scope openid requires it"),
        (&[none, ("scope", "read")], "only a known client with one redirect URI may leave it out"),
        (&[none, ("redirect_url", CALLBACK)], "'redirect_url' must be spelt redirect_uri"),
        (&[none, ("amp;redirect_uri", CALLBACK)], "'amp;redirect_uri' must be spelt redirect_uri"),
        (&[("redirect_uri", OUT_OF_BAND)], "out-of-band redirect_uri is not supported"),
    ];
    for (parameters, cause) in cases {
        for id in ["web", "nobody"] {
            let page = server.browser().open(&LoginServer::url(&[parameters, &[("client_id", id)]].concat()));
            page.assert_error_page(400, "This link does not work");
            assert_has(&page.text("main"), &[cause]);
        }
    }
}

#[test]
fn the_error_says_why_a_redirect_uri_cannot_be_registered() {
    let server = open_registration_server("");
    for (uri, cause) in [
        (OUT_OF_BAND, "is the out-of-band URI"),
        ("urn:ietf:wg:oauth:2.0:oob:auto", "is the out-of-band URI"),
        ("localhost:8080/cb", "lacks the slashes after `localhost:`"),
        ("https://app.example:99999/cb", "invalid port number"),
        ("/cb", "is not an absolute URI"),
    ] {
        let refused = register(&server, json!({"redirect_uris": [uri]}));
        assert_has(&error_description(refused.assert_error(400, "invalid_redirect_uri")), &[cause]);
        let env = TestEnv::new(&LoginServer::client(json!({"redirect_uris": [uri], "scopes": "openid"})));
        assert_has(&env.run("check").failure(), &[cause]);
    }
}
