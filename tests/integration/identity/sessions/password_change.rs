//! A new password ends a user's grants, and reverting it brings them back.

use crate::{
    harness::*,
    identity::{has_session, tokens_in, with_same_master_key},
};

const PASSWORD: &str = "password: alice-password";
const NEW_PASSWORD: &str = "password: another-password";

#[test]
fn a_new_password_ends_every_grant_of_its_user_until_it_is_reverted() {
    let portal =
        Portal::with(json!({"grant_types": ["authorization_code", "refresh_token", "password"]}), "");
    let form = [("grant_type", "password"), ("username", "alice"), ("password", "alice-password")];
    let alices = [
        portal.tokens(&[]),
        portal.tokens(&[("scope", "read offline_access")]),
        portal.post_as("web", "/token", &form).ok(),
    ];
    let bobs = tokens_in(&portal, &portal.browser(), "bob", "read");
    let (browser, code) = (portal.signed_in("alice"), portal.code(&[]));

    portal.edit("users", PASSWORD, NEW_PASSWORD);
    for tokens in &alices {
        assert_ended(&portal, tokens);
    }
    portal.redeem(&code, &[]).assert_error(400, "invalid_grant");
    assert!(portal.works(&bobs));

    portal.edit("users", NEW_PASSWORD, PASSWORD);
    for tokens in &alices {
        portal.refresh(tokens, &[]).ok();
    }
    assert!(has_session(&browser));
}

#[test]
fn moving_a_password_to_a_file_ends_nothing() {
    let portal = Portal::new();
    let tokens = portal.tokens(&[]);
    portal.site.write("secrets/alice", "alice-password");
    portal.edit("users", "password: alice-password", "password: {file: ../secrets/alice}\n    id: alice");
    portal.refresh(&tokens, &[]).ok();
}

#[test]
fn the_account_page_lists_no_grant_of_a_former_password() {
    let portal = Portal::new();
    portal.edit("users", PASSWORD, NEW_PASSWORD);
    let browser = portal.browser();
    let login = browser.open(&Portal::url(&[]));
    let consent = browser.submit(&login, &[("username", "alice"), ("password", "another-password")]);
    portal.redeem(&Portal::consent(&browser, consent).code(), &[]).ok();
    assert_eq!(Api::cookies(&portal, &browser).get("/api/tokens/refresh").as_array().unwrap().len(), 1);

    portal.edit("users", NEW_PASSWORD, PASSWORD);
    assert_eq!(Api::page_of(&portal, "alice").get("/api/tokens/refresh"), json!([]));
}

#[test]
fn an_imported_grant_works_until_the_next_password_and_the_plan_counts_it() {
    let source = Portal::new();
    let tokens = source.tokens(&[]);
    let portal = with_same_master_key(&source, "");
    portal.site.write("export.json", source.site.run("export").success());
    portal.site.run("import export.json").success();
    eventually("the imported token worked", || portal.works(&tokens));

    portal
        .site
        .write("next/users.yaml", portal.site.read("config/users.yaml").replace(PASSWORD, NEW_PASSWORD));
    for name in ["main", "web", "server"] {
        portal.site.write(&format!("next/{name}.yaml"), portal.site.read(&format!("config/{name}.yaml")));
    }
    let plan = portal.site.run("plan --config next");
    assert_has(&plan.success(), &["cuts off 2 stored tokens"]);

    portal.edit("users", PASSWORD, NEW_PASSWORD);
    assert_ended(&portal, &tokens);
    portal.edit("users", NEW_PASSWORD, PASSWORD);
    portal.refresh(&tokens, &[]).ok();
}

#[test]
fn an_export_holds_no_grant_of_a_former_password() {
    let source = Portal::new();
    let alices = source.tokens(&[]);
    let bobs = tokens_in(&source, &source.browser(), "bob", "read");
    source.edit("users", PASSWORD, NEW_PASSWORD);
    let portal = with_same_master_key(&source, "");
    portal.edit("users", PASSWORD, NEW_PASSWORD);
    portal.site.write("export.json", source.site.run("export").success());
    portal.site.run("import export.json").success();
    eventually("the imported token worked", || portal.works(&bobs));
    assert_ended(&portal, &alices);
}
