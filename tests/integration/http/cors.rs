//! Cross-origin requests: which origins may call each endpoint, and read its response.

use reqwest::Method;

use crate::harness::*;

const ALLOW: &str = "access-control-allow-origin";

/// Starts a server with a second client, whose redirect URIs have other origins.
fn start_server() -> LoginServer {
    let other = LoginServer::client(
        json!({"client_id": "other", "redirect_uris": ["https://other.example/cb", "http://localhost/cb", "app:/cb"]}),
    );
    LoginServer::with(json!({}), &other)
}

/// Sends the preflight of a POST from this origin.
fn preflight(server: &LoginServer, path: &str, origin: &str) -> Reply {
    let request = server.request(Method::OPTIONS, path).header("origin", origin);
    request
        .header("access-control-request-method", "POST")
        .header("access-control-request-headers", "authorization")
        .reply()
}

#[test]
fn the_origins_of_redirect_uris_may_call() {
    let server = start_server();
    for path in ["/token", "/userinfo", "/revoke"] {
        for origin in ["https://web.example", "http://localhost:5173"] {
            let reply = preflight(&server, path, origin);
            assert_eq!(reply.header(ALLOW), origin);
            assert_eq!(reply.header("access-control-allow-headers"), "authorization");
            assert_eq!(reply.header("vary"), "origin");
            assert!(reply.header("access-control-allow-methods").contains("POST"));
            assert!(reply.header("access-control-allow-credentials").is_empty());
        }
        for origin in ["https://evil.example", "http://web.example", "https://web.example:8443", "null"] {
            assert_eq!(preflight(&server, path, origin).header(ALLOW), "");
        }
    }

    for path in ["/introspect", "/authorize", "/login", "/consent"] {
        assert_eq!(preflight(&server, path, "https://web.example").header(ALLOW), "");
    }
    for path in ["/jwks", "/.well-known/openid-configuration"] {
        assert_eq!(
            server.request(Method::GET, path).header("origin", "https://any.example").reply().header(ALLOW),
            "*"
        );
    }
    server.reload_after(|| server.env.remove("config/more.yaml"));
    assert_eq!(preflight(&server, "/token", "https://other.example").header(ALLOW), "");
}

#[test]
fn a_clients_tokens_and_claims_are_readable_only_by_its_own_origins() {
    let server = start_server();
    for (origin, allowed) in [("https://web.example", "https://web.example"), ("https://other.example", "")] {
        let form =
            [("grant_type", "authorization_code"), ("code", &server.code(&[])), ("redirect_uri", CALLBACK)];
        let tokens = server
            .post("/token")
            .header("origin", origin)
            .basic_auth("web", Some("web-secret"))
            .form(&form)
            .reply();
        let userinfo = server.post("/userinfo").header("origin", origin).bearer_auth(tokens.token()).reply();
        let error = server.post("/userinfo").header("origin", origin).reply();
        assert_eq!(tokens.header(ALLOW), allowed);
        assert_eq!(userinfo.header(ALLOW), allowed);
        assert_eq!(error.header(ALLOW), origin);
    }
}
