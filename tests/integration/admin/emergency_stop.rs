//! `clients`, `users` and `tokens`.

use crate::harness::*;

fn state(site: &Site, list: &str, name: &str) -> Value {
    let rows = site.run(&format!("{list} list --format json")).json()[list].take();
    rows.as_array().unwrap().iter().find(|row| row["client_id"] == name || row["sub"] == name).unwrap()["state"].clone()
}

#[test]
fn a_client_of_any_origin_stays_disabled_through_every_reload() {
    let portal = Portal::with_apis(json!({}), "");
    Api::admin(&portal).create_service("made", json!({}));
    portal.reload_after(|| portal.site.write("config/filed.yaml", service("filed", "")));
    for id in ["made", "filed"] {
        let token = portal.token_of(id);
        portal.site.write("config/broken.yaml", "clients: [");
        portal.site.run(&format!("clients disable {id}")).success();
        assert!(!portal.is_active("gateway", &token));
        assert_eq!(state(&portal.site, "clients", id), "disabled");
        eventually("it was refused", || portal.credentials_grant(id, &[]).status == 401);
        portal.site.remove("config/broken.yaml");
        portal.site.run(&format!("clients enable {id}")).success();
        eventually("its token worked again", || portal.is_active("gateway", &token));
    }
    portal.site.run("clients disable filed").success();
    for config in
        [service("filed", "client_name: New"), String::new(), service("filed", "").replace("-secret", "-new")]
    {
        portal.reload_after(|| portal.site.write("config/filed.yaml", config));
        assert_eq!(state(&portal.site, "clients", "filed"), "disabled");
    }
    portal.grant_with_secret("filed", "filed-new").assert_error(401, "invalid_client");
    assert_has(&portal.site.run("clients disable flied").failure(), &["did you mean \"filed\"?"]);
    assert_has(&portal.site.run("clients list").success(), &["CLIENT ", "filed ", " disabled ", "the API"]);
}

/// Alice and an upstream user, each signed in and with tokens.
fn with_both_kinds(test: impl Fn(&Portal, &str, &dyn Fn() -> Page, &Browser, Value)) {
    let provider = MockProvider::start();
    let portal = Portal::with(json!({}), &provider.config(""));
    for sub in ["alice", "corp:7"] {
        let sign_in = |browser: &Browser| match sub {
            "alice" => Portal::authorize(browser, "alice", &[]),
            _ => Portal::consent(
                browser,
                provider.vouch(browser, &browser.open(&Portal::url(&[("idp", "corp")])), json!({})),
            ),
        };
        let browser = portal.browser();
        let tokens = portal.redeem(&sign_in(&browser).code(), &[]).ok();
        test(&portal, sub, &|| sign_in(&portal.browser()), &browser, tokens);
    }
}

#[test]
fn a_disabled_user_of_any_provider_is_out_at_once_until_enabled() {
    with_both_kinds(|portal, sub, sign_in, browser, tokens| {
        portal.site.run(&format!("users disable {}", sub.replace("alice", "ALICE"))).success();
        assert!(!portal.works(&tokens) && browser.open(&Portal::url(&[])).is_login());
        portal.refresh(&tokens, &[]).assert_error(400, "invalid_grant");
        eventually("the login was refused", || !sign_in().header("location").contains("code="));
        assert_eq!(state(&portal.site, "users", sub), "disabled");
        portal.site.run(&format!("users enable {sub}")).success();
        eventually("their token worked again", || portal.works(&tokens));
        assert_has(&portal.site.run("users disable corp:8").failure(), &["there is no user \"corp:8\""]);
    });
}

#[test]
fn revoking_a_users_tokens_ends_their_logins_and_nobody_elses() {
    with_both_kinds(|portal, sub, sign_in, browser, tokens| {
        let bobs = portal.redeem(&Portal::authorize(&portal.browser(), "bob", &[]).code(), &[]).ok();
        portal.site.run(&format!("tokens revoke --user {sub}")).success();
        assert!(!portal.works(&tokens) && portal.works(&bobs) && browser.open(&Portal::url(&[])).is_login());
        portal.refresh(&tokens, &[]).assert_error(400, "invalid_grant");
        eventually("a new login worked", || portal.redeem(&sign_in().code(), &[]).status == 200);
    });
}

#[test]
fn revoked_tokens_stay_so_through_a_revert_and_an_import() {
    let clients = service("signed", "") + &service("stored", "tokens: {format: opaque}");
    let portal = Portal::with(json!({}), &clients);
    let [signed, stored] = ["signed", "stored"].map(|id| portal.token_of(id));
    let users = portal.tokens(&[]);
    let active =
        || [portal.is_active("gateway", &signed), portal.is_active("gateway", &stored), portal.works(&users)];
    portal.site.write("before.json", portal.site.run("export").success());
    portal.site.run("tokens revoke --client signed").success();
    assert_eq!(active(), [false, true, true]);
    portal.reload_after(|| portal.site.write("config/more.yaml", ""));
    portal.site.run("tokens revoke --all").success();
    portal.reload_after(|| portal.site.write("config/more.yaml", &clients));
    portal.site.run("import before.json").success();
    assert_eq!(active(), [false; 3]);
    assert!(["signed", "stored"].iter().all(|id| portal.is_active("gateway", &portal.token_of(id))));
    for arguments in ["tokens revoke", "tokens revoke --all --client signed"] {
        assert_eq!(portal.site.run(arguments).code, 2);
    }
}

#[test]
fn a_name_means_the_user_in_service_and_a_sub_goes_first() {
    let user = |keys: &str| format!("{{password: {{generate: true}}, {keys}}}");
    let site = Site::new(&format!("users: [{}]", user("username: alice")));
    site.run("apply").success();
    let renamed = user("username: alice, id: u1");
    site.write("config/main.yaml", format!("users: [{renamed}]"));
    site.run("apply").success();
    site.run("users disable alice").success();
    assert_eq!(state(&site, "users", "u1"), "disabled");
    site.write("config/main.yaml", format!("users: [{renamed}, {}]", user("username: bob, id: alice")));
    site.run("apply").success();
    assert_has(&site.run("users disable alice").stderr, &["taken as a `sub`", "\"u1\""]);
    assert_eq!(state(&site, "users", "alice"), "disabled");
}

#[test]
fn a_stop_needs_only_the_way_to_the_database() {
    let site = Site::new(&service("app", ""));
    site.write("config/server.yaml", "server: {issuer: {template: 'https://${domain}'}}");
    site.write("config/vars.yaml", "vars: {domain: id.example}");
    site.run("apply").success();
    site.write("config/vars.yaml", "vars: [");
    site.run("clients disable app").success();
    site.write("config/server.yaml", "server: {data_dri: elsewhere}");
    if !site.database.is_postgres {
        assert_has(&site.run("clients enable app").failure(), &["did you mean `data_dir`?"]);
    }
    site.write("config/server.yaml", "server: [");
    let data = site.path("data");
    let listed = site.run(&format!("clients list --data-dir {}", data.display()));
    assert_has(&listed.stderr, &["`server` is broken"]);
    assert_has(&listed.stdout, &[" disabled "]);
    site.run("export").failure();
}
