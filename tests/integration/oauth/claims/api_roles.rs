//! An API that only users with a role may call.

use base64::{Engine, engine::general_purpose::STANDARD};

use crate::harness::*;

const PAYROLL: &str =
    "apis: [{name: payroll, auth: [bearer, basic, api_key], scopes: [read], roles: [hr, finance]}]\n";

/// Alice has the role `finance`, and bob has none. The client `batch` has the scope.
fn portal() -> Portal {
    let batch = service("batch", "scopes: [read]");
    Portal::with(json!({"api_key": "web-key"}), &format!("{PAYROLL}{batch}"))
}

fn check(caller: &Api) -> Reply {
    caller.send("GET", "/gateway/check/payroll", "")
}

fn with_token<'p>(portal: &'p Portal, username: &str, scope: &str) -> Api<'p> {
    let code = Portal::authorize(&portal.browser(), username, &[("scope", scope)]).code();
    Api::bearer(portal, &portal.redeem(&code, &[]).token())
}

#[test]
fn a_token_needs_a_user_with_one_of_the_roles_and_also_the_scope() {
    let portal = portal();
    assert_eq!(check(&with_token(&portal, "alice", "read")).header("x-auth-user"), "alice");
    check(&with_token(&portal, "alice", "write")).assert_error(403, "insufficient_scope");

    let refused = check(&with_token(&portal, "bob", "read"));
    refused.assert_error(403, "insufficient_scope");
    assert_has(&portal.log_line(&refused), &["finance", "bob", "has none of them"]);
    assert!(!refused.json().to_string().contains("finance"));
}

#[test]
fn a_caller_without_a_user_has_no_role() {
    let portal = portal();
    let by_token = Api::bearer(&portal, &portal.token_of("batch"));
    let by_key = Api::nobody(&portal).with("clientid", "web-key");
    for caller in [by_token, by_key] {
        let refused = check(&caller);
        refused.assert_error(403, "insufficient_scope");
        assert_has(&portal.log_line(&refused), &["the caller has no user"]);
    }
    assert_has(&portal.site.run("check").success(), &["refuses an API key that comes without a user"]);
}

#[test]
fn a_user_with_a_password_needs_the_role_too() {
    let portal = portal();
    for (login, status) in [("alice:alice-password", 200), ("bob:bob-password", 403)] {
        let basic = format!("Basic {}", STANDARD.encode(login));
        let caller = Api::nobody(&portal).with("clientid", "web-key").with("authorization", &basic);
        assert_eq!(check(&caller).status, status, "{login}");
    }
}

#[test]
fn a_role_that_is_taken_away_closes_the_api_to_a_live_token() {
    let portal = portal();
    let alice = with_token(&portal, "alice", "read");
    assert_eq!(check(&alice).status, 200);
    portal.edit("users", "[admin, finance]", "[admin]");
    assert_eq!(check(&alice).status, 403);
}

#[test]
fn emptied_roles_do_not_open_the_api() {
    for blank in ["", "\n  # - hr"] {
        let site = Site::new(&format!("apis:\n- name: payroll\n  any_token: true\n  roles:{blank}\n"));
        assert_has(&site.run("check").failure(), &["`roles` is empty"]);
    }
    let portal = portal();
    let alice = with_token(&portal, "alice", "read");
    portal.edit("more", "[hr, finance]", "[]");
    assert_eq!(check(&alice).status, 403);
    portal.site.run("apply").success();
    assert_eq!(check(&alice).status, 403);
    assert_has(&portal.site.run("check").success(), &["no user is admitted"]);
}

#[test]
fn roles_do_not_stand_in_for_scopes_or_an_audience() {
    let site = Site::new("apis: [{name: payroll, roles: [hr]}]");
    assert_has(&site.run("check").failure(), &["any client could call", "`any_token: true`"]);
    Site::new("apis: [{name: payroll, roles: [hr], any_token: true}]").run("check").success();
}

#[test]
fn the_roles_hold_however_an_editor_saved_them() {
    let portal = portal();
    let alice = with_token(&portal, "alice", "read");
    let bob = with_token(&portal, "bob", "read");
    let windows =
        "\u{feff}apis:\r\n  - name: payroll\r\n    scopes: [read]\r\n    roles:\r\n      - \"finance\"\r\n";
    portal.reload_after(|| portal.site.write("config/more.yaml", windows));
    assert_eq!(check(&alice).status, 200);
    assert_eq!(check(&bob).status, 403);
}

#[test]
fn the_plan_says_which_changes_of_the_roles_widen() {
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
        let site = Site::new(&config(before));
        site.write("next/main.yaml", config(after));
        let plan = site.run("plan --config next --against config --format json").json();
        let change = &plan["changes"][0];
        assert_eq!(change["widens"], widens, "from {before:?} to {after:?}: {plan}");
        assert_eq!(change["gives_admin"], false, "from {before:?} to {after:?}: {plan}");
    }
}
