//! The `roles` of an API: the gateway check admits only users who have one of them.

use base64::{Engine, engine::general_purpose::STANDARD};

use crate::harness::*;

const PAYROLL: &str =
    "apis: [{name: payroll, auth: [bearer, basic, api_key], scopes: [read], roles: [hr, finance]}]\n";

/// Starts a server with the API `payroll`. Alice has the role `finance`, and bob has none. The client `batch`
/// has the API's scope.
fn start_server() -> LoginServer {
    let batch = service("batch", "scopes: [read]");
    LoginServer::with(json!({"api_key": "web-key"}), &format!("{PAYROLL}{batch}"))
}

/// Calls the gateway check of `payroll`.
fn check(caller: &Api) -> Reply {
    caller.send("GET", "/gateway/check/payroll", "")
}

/// A caller with the user's access token for this scope.
fn with_token<'p>(server: &'p LoginServer, username: &str, scope: &str) -> Api<'p> {
    let code = LoginServer::authorize(&server.browser(), username, &[("scope", scope)]).code();
    Api::bearer(server, &server.redeem(&code, &[]).token())
}

#[test]
fn a_token_needs_a_user_with_one_of_the_roles_and_also_the_scope() {
    let server = start_server();
    assert_eq!(check(&with_token(&server, "alice", "read")).header("x-auth-user"), "alice");
    check(&with_token(&server, "alice", "write")).assert_error(403, "insufficient_scope");

    let refused = check(&with_token(&server, "bob", "read"));
    refused.assert_error(403, "insufficient_scope");
    assert_has(&server.log_line(&refused), &["finance", "bob", "has none of them"]);
    assert!(!refused.json().to_string().contains("finance"));
}

#[test]
fn a_caller_without_a_user_has_no_role() {
    let server = start_server();
    let by_token = Api::bearer(&server, &server.token_of("batch"));
    let by_key = Api::anonymous(&server).with("clientid", "web-key");
    for caller in [by_token, by_key] {
        let refused = check(&caller);
        refused.assert_error(403, "insufficient_scope");
        assert_has(&server.log_line(&refused), &["the caller has no user"]);
    }
    assert_has(&server.env.run("check").success(), &["refuses an API key that comes without a user"]);
}

#[test]
fn a_user_with_a_password_needs_the_role_too() {
    let server = start_server();
    for (login, status) in [("alice:alice-password", 200), ("bob:bob-password", 403)] {
        let basic = format!("Basic {}", STANDARD.encode(login));
        let caller = Api::anonymous(&server).with("clientid", "web-key").with("authorization", &basic);
        assert_eq!(check(&caller).status, status, "{login}");
    }
}

#[test]
fn removing_a_role_closes_the_api_to_a_live_token() {
    let server = start_server();
    let alice = with_token(&server, "alice", "read");
    assert_eq!(check(&alice).status, 200);
    server.edit("users", "[admin, finance]", "[admin]");
    assert_eq!(check(&alice).status, 403);
}

#[test]
fn emptied_roles_do_not_open_the_api() {
    for blank in ["", "\n  # - hr"] {
        let env = TestEnv::new(&format!("apis:\n- name: payroll\n  any_token: true\n  roles:{blank}\n"));
        assert_has(&env.run("check").failure(), &["`roles` is empty"]);
    }

    let server = start_server();
    let alice = with_token(&server, "alice", "read");
    server.edit("more", "[hr, finance]", "[]");
    assert_eq!(check(&alice).status, 403);
    server.env.run("apply").success();
    assert_eq!(check(&alice).status, 403);
    assert_has(&server.env.run("check").success(), &["no user is admitted"]);
}

#[test]
fn roles_do_not_replace_scopes_or_an_audience() {
    let env = TestEnv::new("apis: [{name: payroll, roles: [hr]}]");
    assert_has(&env.run("check").failure(), &["any client could call", "`any_token: true`"]);
    TestEnv::new("apis: [{name: payroll, roles: [hr], any_token: true}]").run("check").success();
}

#[test]
fn roles_apply_in_a_file_with_a_byte_order_mark_and_crlf() {
    let server = start_server();
    let alice = with_token(&server, "alice", "read");
    let bob = with_token(&server, "bob", "read");
    let windows =
        "\u{feff}apis:\r\n  - name: payroll\r\n    scopes: [read]\r\n    roles:\r\n      - \"finance\"\r\n";
    server.reload_after(|| server.env.write("config/more.yaml", windows));
    assert_eq!(check(&alice).status, 200);
    assert_eq!(check(&bob).status, 403);
}

#[test]
fn the_plan_marks_the_changes_of_roles_that_widen_access() {
    let config = |keys: &str| format!("apis: [{{name: payroll, any_token: true, {keys}}}]");
    for (before, after, widens) in [
        ("roles: [hr]", "", true),
        ("roles: []", "", true),
        ("roles: []", "roles: [hr]", true),
        ("roles: [hr]", "roles: [hr, admin]", true),
        ("roles: [hr]", "roles: [finance]", true),
        ("roles: [hr, finance]", "roles: [hr]", false),
        ("roles: [hr]", "roles: []", false),
        ("", "roles: [hr]", false),
    ] {
        let env = TestEnv::new(&config(before));
        env.write("next/main.yaml", config(after));
        let plan = env.run("plan --config next --against config --format json").json();
        let change = &plan["changes"][0];
        assert_eq!(change["widens"], widens, "from {before:?} to {after:?}: {plan}");
        assert_eq!(change["gives_admin"], false, "from {before:?} to {after:?}: {plan}");
    }
}
