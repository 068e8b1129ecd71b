//! Changing a user's password invalidates their grants, and reverting the change restores them.

use crate::{
    harness::*,
    identity::{has_session, tokens_in, with_same_master_key},
};

const PASSWORD: &str = "password: alice-password";
const NEW_PASSWORD: &str = "password: another-password";

#[test]
fn a_new_password_ends_every_grant_of_its_user_until_it_is_reverted() {
    let server =
        LoginServer::with(json!({"grant_types": ["authorization_code", "refresh_token", "password"]}), "");
    let form = [("grant_type", "password"), ("username", "alice"), ("password", "alice-password")];
    let alices_tokens = [
        server.tokens(&[]),
        server.tokens(&[("scope", "read offline_access")]),
        server.post_as("web", "/token", &form).ok(),
    ];
    let bobs_tokens = tokens_in(&server, &server.browser(), "bob", "read");
    let browser = server.signed_in("alice");
    let code = server.code(&[]);

    server.edit("users", PASSWORD, NEW_PASSWORD);
    for tokens in &alices_tokens {
        assert_grant_revoked(&server, tokens);
    }
    server.redeem(&code, &[]).assert_error(400, "invalid_grant");
    assert!(server.token_is_active(&bobs_tokens));

    server.edit("users", NEW_PASSWORD, PASSWORD);
    for tokens in &alices_tokens {
        server.refresh(tokens, &[]).ok();
    }
    assert!(has_session(&browser));
}

#[test]
fn moving_a_password_to_a_file_keeps_the_grants() {
    let server = LoginServer::new();
    let tokens = server.tokens(&[]);
    server.env.write("secrets/alice", "alice-password");
    server.edit("users", "password: alice-password", "password: {file: ../secrets/alice}\n    id: alice");
    server.refresh(&tokens, &[]).ok();
}

#[test]
fn the_account_page_lists_no_grant_of_a_former_password() {
    let server = LoginServer::new();
    server.edit("users", PASSWORD, NEW_PASSWORD);
    let browser = server.browser();
    let login = browser.open(&LoginServer::url(&[]));
    let consent = browser.submit(&login, &[("username", "alice"), ("password", "another-password")]);
    server.redeem(&LoginServer::consent(&browser, consent).code(), &[]).ok();
    assert_eq!(Api::cookies(&server, &browser).get("/api/tokens/refresh").as_array().unwrap().len(), 1);

    server.edit("users", NEW_PASSWORD, PASSWORD);
    assert_eq!(Api::signed_in_as(&server, "alice").get("/api/tokens/refresh"), json!([]));
}

#[test]
fn an_imported_grant_works_until_the_next_password_and_the_plan_counts_it() {
    let source = LoginServer::new();
    let tokens = source.tokens(&[]);
    let server = with_same_master_key(&source, "");
    server.env.write("export.json", source.env.run("export").success());
    server.env.run("import export.json").success();
    eventually("the imported token worked", || server.token_is_active(&tokens));

    server.env.write("next/users.yaml", server.env.read("config/users.yaml").replace(PASSWORD, NEW_PASSWORD));
    for name in ["main", "web", "server"] {
        server.env.write(&format!("next/{name}.yaml"), server.env.read(&format!("config/{name}.yaml")));
    }
    let plan = server.env.run("plan --config next");
    assert_has(&plan.success(), &["cuts off 2 stored tokens"]);

    server.edit("users", PASSWORD, NEW_PASSWORD);
    assert_grant_revoked(&server, &tokens);
    server.edit("users", NEW_PASSWORD, PASSWORD);
    server.refresh(&tokens, &[]).ok();
}

#[test]
fn an_export_contains_no_grant_of_a_former_password() {
    let source = LoginServer::new();
    let alices_tokens = source.tokens(&[]);
    let bobs_tokens = tokens_in(&source, &source.browser(), "bob", "read");
    source.edit("users", PASSWORD, NEW_PASSWORD);
    let server = with_same_master_key(&source, "");
    server.edit("users", PASSWORD, NEW_PASSWORD);
    server.env.write("export.json", source.env.run("export").success());
    server.env.run("import export.json").success();
    eventually("the imported token worked", || server.token_is_active(&bobs_tokens));
    assert_grant_revoked(&server, &alices_tokens);
}
