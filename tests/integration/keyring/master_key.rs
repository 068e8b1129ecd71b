use crate::harness::*;

const NEW_KEY: &str = "dGhlIHRlc3RzJyBzZWNvbmQga2V5LCAzMiBieXRlcy4=";

fn under(site: Site, keys: &[&str]) -> Site {
    site.with_env("GRANTRY_SERVER__MASTER_KEY", &json!(keys).to_string())
}

#[test]
fn the_master_key_is_rotated_and_everything_still_opens() {
    let site = under(Site::new(&service("app", "tokens: {format: opaque}")), &[MASTER_KEY]);
    let running = site.serve();
    let (token, jwks) = (running.token_of("app"), running.get("/jwks").ok());
    let site = under(site, &[MASTER_KEY, NEW_KEY]);
    site.run("apply").success();
    assert_eq!(actions(&site), ["config.apply"]);
    let site = under(site, &[NEW_KEY, MASTER_KEY]);
    site.run("apply").success();
    site.run("apply").success();
    assert_eq!(actions(&site), ["config.apply", "master_key.rotate"]);
    let site = under(site, &[MASTER_KEY]);
    assert_has(&site.run("apply").failure(), &["master key", "nothing was changed"]);
    let site = under(site, &[NEW_KEY]);
    let server = site.serve();
    assert!(server.is_active("app", &token) && server.is_active("app", &running.token_of("app")));
    assert_eq!(server.get("/jwks").ok(), jwks);
}
