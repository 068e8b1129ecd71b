use super::*;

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

#[test]
fn an_older_schema_is_migrated_only_under_the_right_key_and_keeps_its_tokens() {
    let site = under(Site::new(&service("app", "")), &[MASTER_KEY]);
    let token = site.serve().token_of("app");
    for column in ["signs_from", "signs_until", "kept_for", "revoked_at"] {
        site.database.execute(&format!("ALTER TABLE signing_keys DROP COLUMN {column}"));
    }
    site.database.execute("DROP TABLE audit_events");
    site.database.execute("DELETE FROM seaql_migrations WHERE version LIKE 'm0005%'");
    let migrations = |site: &Site| site.database.number("SELECT COUNT(*) FROM seaql_migrations");
    let (before, site) = (migrations(&site), under(site, &[NEW_KEY]));
    assert_has(&site.run("serve --listen 127.0.0.1:0").failure(), &["master key", "nothing was changed"]);
    assert_eq!(migrations(&site), before);
    let site = under(site, &[MASTER_KEY]);
    let server = site.serve();
    assert!(server.is_active("app", &token));
    assert_eq!(header_of(&server.token_of("app"))["kid"], header_of(&token)["kid"]);
}
