//! Who may read `/metrics`.

use crate::harness::*;

#[test]
fn without_a_token_the_metrics_are_not_served_through_a_proxy() {
    let env = TestEnv::new(&service("app", ""));
    let server = env.serve();
    assert_eq!(server.get("/metrics").status, 200);
    for (name, value) in [
        ("x-forwarded-for", "203.0.113.7"),
        ("x-forwarded-for", "127.0.0.1"),
        ("forwarded", "for=203.0.113.7"),
        ("x-real-ip", "203.0.113.7"),
        ("via", "1.1 edge"),
    ] {
        let reply = Api::anonymous(&server).with(name, value).send("GET", "/metrics", "");
        assert_eq!(reply.status, 403, "{name}");
        assert_has(&reply.body, &["server.metrics.token"]);
    }
}

#[test]
fn a_trusted_proxy_gets_the_metrics_only_with_the_token() {
    let env = TestEnv::new("server: {trusted_proxies: 127.0.0.1}");
    assert_eq!(env.serve().get("/metrics").status, 403);
    env.write("config/token", "scraper");
    env.write("config/main.yaml", "server: {trusted_proxies: 127.0.0.1, metrics: {token: {file: token}}}");
    let server = env.serve();
    let scraper = Api::bearer(&server, "scraper").with("x-forwarded-for", "203.0.113.7");
    assert_eq!(scraper.send("GET", "/metrics", "").status, 200);
}
