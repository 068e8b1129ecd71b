//! Long lists are streamed, and a page reads only its own rows.

use crate::harness::*;

const GRANTS: usize = 450;

/// A server on which alice has many grants. Each has an access token, an ID token and a refresh token.
fn with_many_grants() -> LoginServer {
    let server = LoginServer::with_apis(json!({}), "");
    let now = server.env.now();
    let end = server.env.now() + 3000;
    let grants = (0..GRANTS).map(|number| {
        json!({
            "id": format!("grant-{number}"), "client_id": "web", "sub": "alice", "enabled": true, "attributes": [],
            "terms": {"scopes": ["read"], "auth_time": now}, "created_at": now, "renewed_at": now, "expires_at": end,
        })
    });
    let mut tokens = Vec::new();
    // Ordered by kind, so that the tokens of one grant are on different pages.
    for kind in ["access", "refresh", "id"] {
        tokens.extend((0..GRANTS).map(|number| {
            let value = format!("{kind}-{number}");
            let claims = json!({
                "iss": "x", "aud": "x", "sub": "alice", "client_id": "web", "scope": "read", "iat": now, "exp": end, "jti": value,
            });
            json!({"kind": kind, "value": value, "client_id": "web", "grant": format!("grant-{number}"), "batch": number, "claims": claims})
        }));
    }
    let document = json!({"grantry-1": {"grants": Vec::from_iter(grants), "tokens": tokens}});
    assert_eq!(Api::admin(&server).post("/api/data", document)["imported"]["tokens"], 3 * GRANTS);
    server
}

/// Makes one token's row unreadable, so that a request which reads it fails.
fn damage(server: &LoginServer, token: &str) {
    server.env.database.execute(&format!("UPDATE tokens SET claims = '' WHERE claims LIKE '%\"{token}\"%'"));
}

/// Gets a list, and asserts that the response is streamed and is not cached.
#[track_caller]
fn streamed(api: &Api, path: &str) -> Value {
    let reply = api.send("GET", path, "");
    assert_eq!(reply.header("transfer-encoding"), "chunked", "{path}");
    assert_eq!(reply.header("content-type"), "application/json", "{path}");
    assert_eq!(reply.header("cache-control"), "no-store", "{path}");
    reply.ok()
}

#[test]
fn the_lists_of_clients_are_streamed_whole() {
    let many: String = (0..600).map(|number| service(&format!("service-{number:03}"), "")).collect();
    let server = LoginServer::with_apis(json!({}), &many);
    let admin = Api::admin(&server);
    let all = streamed(&admin, "/api/clients");
    assert_eq!(items(&all).len(), 603);
    assert_eq!(items(&streamed(&admin, "/management/clients")).len(), 603);
    let page = admin.get(&format!("/api/clients?limit=5&after={}", all[299]["id"]));
    assert_eq!(items(&page), &items(&all)[300..305]);
}

#[test]
fn a_users_tokens_and_grants_are_streamed_whole() {
    let server = with_many_grants();
    let alice = Api::signed_in_as(&server, "alice");
    let access = streamed(&alice, "/api/tokens/access");
    let refresh = streamed(&alice, "/api/tokens/refresh");
    assert_eq!(items(&access).len(), 2 * GRANTS);
    assert_eq!(items(&refresh).len(), GRANTS);

    for number in 0..GRANTS {
        assert_eq!(access[number]["value"], format!("access-{number}"));
        assert_eq!(access[number]["idTokenId"], access[GRANTS + number]["id"]);
        assert_eq!(access[number]["refreshTokenId"], refresh[number]["id"]);
    }

    let grants = streamed(&alice, "/mga/sps/mga/user/mgmt/grant");
    assert_eq!(items(&grants["grants"]).len(), GRANTS);
    assert_eq!(grants["username"], "alice");
    assert_eq!(items(&alice.get("/api/applications")).len(), 1);
    assert_eq!(items(&alice.get("/api/audit?q=token.show")).len(), 2);
}

#[test]
fn a_page_is_filled_past_the_tokens_that_are_left_out() {
    let server = with_many_grants();
    let alice = Api::signed_in_as(&server, "alice");
    let first = alice.get("/api/tokens/refresh?limit=1");
    for number in [1, 2, 4] {
        alice.put(&format!("/api/grants/grant-{number}"), json!({"isEnabled": false}));
    }
    let page = alice.get(&format!("/api/tokens/refresh?limit=3&after={}", first[0]["id"]));
    let values: Vec<_> = items(&page).iter().map(|token| text(&token["value"])).collect();
    assert_eq!(values, ["refresh-3", "refresh-5", "refresh-6"]);
    assert_eq!(alice.get("/api/tokens/refresh?limit=0"), json!([]));
    assert_eq!(alice.get("/api/tokens/refresh?limit=3&q=another"), json!([]));
}

#[test]
fn a_page_or_one_item_reads_no_other_token() {
    let server = with_many_grants();
    let alice = Api::signed_in_as(&server, "alice");
    server.tokens(&[]);
    damage(&server, "access-10");
    let page = alice.get("/api/tokens/access?limit=10");
    assert_eq!(items(&page).len(), 10);
    assert_eq!(alice.get(&format!("/api/tokens/access/{}", page[9]["id"])), page[9]);
    assert_eq!(alice.get("/api/grants/grant-9")["id"], "grant-9");
    assert_eq!(items(&alice.get("/api/approved")[0]["approvedAccessTokens"]).len(), 1);
    alice.send("GET", "/api/tokens/access?limit=11", "").assert_error(500, "Error");
}

#[test]
fn a_list_that_fails_midway_is_aborted() {
    let server = with_many_grants();
    let browser = server.browser();
    browser.sign_in(&browser.open("/login"), "alice");
    let cookies: Vec<_> =
        browser.cookies.lock().unwrap().iter().map(|(name, value)| format!("{name}={value}")).collect();
    damage(&server, "access-440");
    let request =
        server.request(reqwest::Method::GET, "/api/tokens/access").header("cookie", cookies.join("; "));
    let outcome = request.try_reply();
    assert!(outcome.is_err(), "{outcome:?}");
    eventually("the failure was logged", || server.log().contains("a list was broken off"));
}

#[test]
fn a_users_sessions_are_streamed_whole_and_the_oldest_can_be_ended() {
    let server = LoginServer::new();
    let oldest = Api::signed_in_as(&server, "bob");
    let newest = Api::signed_in_as(&server, "bob");
    let database = &server.env.database;
    let columns = "user_sub, user_epoch, password, auth_time, created_at, expires_at";
    let digest = if database.is_postgres { "sha256(random()::text::bytea)" } else { "randomblob(32)" };
    // Each round doubles them.
    for _ in 0..9 {
        database.execute(&format!(
            "INSERT INTO sessions (digest, public_id, {columns}) SELECT {digest}, public_id || '+', {columns} FROM sessions"
        ));
    }
    let sessions = streamed(&newest, "/api/sessions");
    assert_eq!(items(&sessions).len(), 1024);
    assert_eq!(sessions[1022]["current"], true);
    newest.delete(&format!("/api/sessions/{}", text(&sessions[1023]["sid"])));
    oldest.send("GET", "/api/sessions", "").assert_error(401, "Error");
}
