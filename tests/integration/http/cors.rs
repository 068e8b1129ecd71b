use reqwest::Method;

use crate::harness::*;

const ALLOW: &str = "access-control-allow-origin";

fn portal() -> Portal {
    let other = Portal::client(
        json!({"client_id": "other", "redirect_uris": ["https://other.example/cb", "http://localhost/cb", "app:/cb"]}),
    );
    Portal::with(json!({}), &other)
}

fn preflight(portal: &Portal, path: &str, origin: &str) -> Reply {
    let request = portal.request(Method::OPTIONS, path).header("origin", origin);
    request
        .header("access-control-request-method", "POST")
        .header("access-control-request-headers", "authorization")
        .reply()
}

#[test]
fn the_origins_of_redirect_uris_may_call() {
    let portal = portal();
    for path in ["/token", "/userinfo", "/revoke"] {
        for origin in ["https://web.example", "http://localhost:5173"] {
            let reply = preflight(&portal, path, origin);
            assert_eq!(
                [reply.header(ALLOW), reply.header("access-control-allow-headers"), reply.header("vary")],
                [origin, "authorization", "origin"]
            );
            assert!(
                reply.header("access-control-allow-methods").contains("POST")
                    && reply.header("access-control-allow-credentials").is_empty()
            );
        }
        for origin in ["https://evil.example", "http://web.example", "https://web.example:8443", "null"] {
            assert_eq!(preflight(&portal, path, origin).header(ALLOW), "");
        }
    }
    for path in ["/introspect", "/authorize", "/login", "/consent"] {
        assert_eq!(preflight(&portal, path, "https://web.example").header(ALLOW), "");
    }
    for path in ["/jwks", "/.well-known/openid-configuration"] {
        assert_eq!(
            portal.request(Method::GET, path).header("origin", "https://any.example").reply().header(ALLOW),
            "*"
        );
    }
    portal.reload_after(|| portal.site.remove("config/more.yaml"));
    assert_eq!(preflight(&portal, "/token", "https://other.example").header(ALLOW), "");
}

#[test]
fn a_clients_tokens_and_claims_are_readable_only_by_its_own_origins() {
    let portal = portal();
    for (origin, allowed) in [("https://web.example", "https://web.example"), ("https://other.example", "")] {
        let form =
            [("grant_type", "authorization_code"), ("code", &portal.code(&[])), ("redirect_uri", CALLBACK)];
        let tokens = portal
            .post("/token")
            .header("origin", origin)
            .basic_auth("web", Some("web-secret"))
            .form(&form)
            .reply();
        let userinfo = portal.post("/userinfo").header("origin", origin).bearer_auth(tokens.token()).reply();
        let error = portal.post("/userinfo").header("origin", origin).reply();
        assert_eq!(
            [tokens.header(ALLOW), userinfo.header(ALLOW), error.header(ALLOW)],
            [allowed, allowed, origin]
        );
    }
}
