//! Server metadata, and the routes under an issuer that has a path.

use crate::harness::*;

#[test]
fn the_issuer_is_the_same_everywhere_byte_for_byte() {
    let env = TestEnv::new(&service("app", ""));
    for issuer in ["https://id.example", "https://id.example/", "https://ID.example:443"] {
        let server = env.serve_with(&["--issuer", issuer]);
        let metadata = server.get("/.well-known/openid-configuration").ok();
        assert_eq!(metadata, server.get("/.well-known/oauth-authorization-server").ok());
        assert_eq!(metadata["issuer"], issuer);
        assert_eq!(metadata["token_endpoint"], format!("{}/token", issuer.trim_end_matches('/')));
        assert_eq!(claims_of(&server.token_of("app"))["iss"], issuer);
    }
}

#[test]
fn an_issuer_with_a_path_has_its_routes_under_it() {
    let env = TestEnv::new(&service("app", ""));
    let server = env.serve_with(&["--issuer", "https://h.example/auth"]);
    for path in ["/.well-known/oauth-authorization-server/auth", "/auth/.well-known/openid-configuration"] {
        assert_eq!(server.get(path).ok()["jwks_uri"], "https://h.example/auth/jwks");
    }
    server.post_as("app", "/auth/token", &[("grant_type", "client_credentials")]).ok();
    server.get("/auth/healthz").ok();
    for path in ["/jwks", "/authjwks", "/auth", "/.well-known/openid-configuration", "/jwks/auth"] {
        server.get(path).assert_error(404, "not_found");
    }
}

#[test]
fn the_host_header_changes_no_url() {
    let env = TestEnv::new(&service("app", ""));
    let server = env.serve();
    let request = server.request(reqwest::Method::GET, "/.well-known/openid-configuration");
    let metadata = request.header("host", "evil.example").header("x-forwarded-host", "evil.example").reply();
    assert_eq!(metadata.ok()["issuer"], server.url);
    assert!(!metadata.body.contains("evil"));
}

#[test]
fn discovery_lists_the_configured_features_and_only_endpoints_that_exist() {
    let env = TestEnv::copy_of("config");
    let server = env.serve();
    let metadata = server.get("/.well-known/openid-configuration").ok();
    assert_has(
        &metadata["grant_types_supported"].to_string(),
        &["client_credentials", "urn:grantry:grant-type:tenant"],
    );
    assert_has(&metadata["scopes_supported"].to_string(), &["invoices:read", "openid"]);

    for (name, url) in metadata
        .as_object()
        .unwrap()
        .iter()
        .filter(|(name, _)| name.ends_with("_endpoint") || name.ends_with("_uri"))
    {
        assert_ne!(
            server.get(url.as_str().unwrap().strip_prefix(&server.url).unwrap()).status,
            404,
            "{name}"
        );
    }
}
