//! The stored log of refused requests, and the activity counts, which the console shows.

use super::field_of_each;
use crate::harness::*;

#[test]
fn a_refusal_is_found_on_any_replica_by_its_id_or_client_with_the_deciding_line() {
    let server = LoginServer::with_apis(json!({}), "");
    let replica = server.env.serve();
    let admin = Api::admin(&server);
    let wrong = replica.grant_with_secret("gateway", "hunter2");
    let by_id = format!("/api/refusals?q={}", wrong.header("x-request-id"));
    eventually("the refusal was stored", || admin.get(&by_id) != json!([]));
    let found = &admin.get(&by_id)[0];
    assert_eq!(found["client_id"], "gateway");
    assert_eq!(found["status"], 401);
    assert_eq!(found["error"], "invalid_client");
    assert_eq!(found["reason"], "client \"gateway\" sent a wrong secret");
    assert_eq!(found["path"], "/token");
    assert!(text(&found["source"]).starts_with("main.yaml:"));

    let browser = server.browser();
    browser.open(&LoginServer::url(&[("scope", "nothing")]));
    browser.submit(&browser.open(&LoginServer::url(&[])), &[("username", "alice"), ("password", "hunter2")]);
    server.introspect("web", "nothing");
    server.grant_with_secret("hunter2", "gateway");
    server.grant_with_secret("typo_\0", "x");
    assert_eq!(
        field_of_each(&admin.get("/api/refusals?client_id=web"), "error"),
        json!(["inactive", "invalid_grant", "invalid_scope"])
    );
    assert_eq!(field_of_each(&admin.get("/api/refusals?q=TYPO_"), "client_id"), json!([null]));
    assert_eq!(admin.get("/api/refusals?q=%25"), json!([]));
    assert_eq!(admin.get("/api/refusals?q=%00x"), json!([]));
    assert!(!admin.get("/api/refusals").to_string().contains("hunter2"));
}

#[test]
fn repeats_are_counted_in_one_row_so_that_another_refusal_of_the_client_is_found() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    let repeat = || server.grant_with_secret("gateway", "wrong").header("x-request-id").to_owned();
    let mut ids: Vec<_> = (0..40).map(|_| repeat()).collect();
    let other = server.credentials_grant("gateway", &[("scope", "write")]);
    let other_id = other.header("x-request-id");

    let search = |text: &str| admin.get(&format!("/api/refusals?{}", encoded(&[("q", text)])));
    for pasted in [
        format!("X-Request-Id: {other_id}"),
        format!("< x-request-id: {other_id}"),
        format!("request_id=\"{other_id}\" method=\"POST\""),
    ] {
        assert_eq!(field_of_each(&search(&pasted), "error"), json!(["invalid_scope"]), "{pasted}");
    }
    assert_eq!(field_of_each(&admin.get("/api/refusals"), "count"), json!([1, 40]));

    // Later repeats join the stored row, which moves to the top.
    server.env.advance_clock(600);
    ids.extend((0..80).map(|_| repeat()));
    let rows = admin.get("/api/refusals");
    assert_eq!(field_of_each(&rows, "count"), json!([120, 1]));
    assert!(rows[0]["at"].as_i64().unwrap() - rows[0]["first_at"].as_i64().unwrap() >= 600);
    assert_eq!(rows[0]["request_id"], ids[119]);
    assert_eq!(rows[0]["request_ids"], json!([&ids[..50], &ids[70..]].concat()));
    assert_eq!(rows[0]["reasons_differ"], false);
    assert_eq!(field_of_each(&search(&ids[39]), "count"), json!([120]));

    server.env.advance_clock(3601);
    repeat();
    assert_eq!(field_of_each(&Api::admin(&server).get("/api/refusals"), "count"), json!([1, 120, 1]));
}

#[test]
fn a_flood_of_different_reasons_takes_few_rows_and_hides_no_other_error() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    for number in 0..300 {
        server.credentials_grant("gateway", &[("scope", &format!("scope{number}"))]);
    }
    server.grant_with_secret("gateway", "wrong");

    let rows = admin.get("/api/refusals?limit=1000");
    assert_eq!(rows[0]["reason"], "client \"gateway\" sent a wrong secret");
    assert_eq!(items(&rows).iter().filter_map(|row| row["count"].as_i64()).sum::<i64>(), 301);
    // The flood may span two minutes, each of which has 30 rows.
    assert!(items(&rows).len() <= 62, "{}", items(&rows).len());
    for row in items(&rows) {
        assert_eq!(row["reasons_differ"], row["count"] != 1, "{row}");
    }
}

#[test]
fn a_flood_is_counted_in_full_and_displaces_no_other_client() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    for _ in 0..100 {
        server.grant_with_secret("gateway", "wrong");
    }
    server.grant_with_secret("web", "wrong");
    assert_eq!(field_of_each(&admin.get("/api/refusals"), "client_id"), json!(["web", "gateway"]));

    let total = |field| {
        field_of_each(&admin.get("/api/activity"), field)
            .as_array()
            .unwrap()
            .iter()
            .filter_map(Value::as_i64)
            .sum::<i64>()
    };
    eventually("all were counted", || [total("refusals"), total("tokens")] == [101, 1]);
    assert_eq!(admin.get("/api/activity").as_array().unwrap().len(), 48);
}

#[test]
fn stored_refusals_are_limited_in_number_and_age() {
    let server = LoginServer::with_apis(json!({}), "");
    let stored = || server.env.database.number("SELECT COUNT(*) FROM refusals");
    server.env.database.execute(&format!(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10050) \
         INSERT INTO refusals (at, findable_by, report) SELECT {}, '', '' FROM n",
        server.env.now()
    ));
    server.grant_with_secret("web", "wrong");
    eventually("the oldest refusals were deleted", || stored() == 10_000);
    server.env.advance_clock(3 * 86_400 + 60);
    assert_eq!(Api::admin(&server).get("/api/refusals"), json!([]));
    let _sweeper = server.env.serve();
    eventually("the refusals were swept", || stored() == 0);
}

#[test]
fn a_refused_token_is_found_by_its_client_and_a_secret_in_a_path_is_not_kept() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    let tokens = server.tokens(&[]);
    server.post_as("web", "/revoke", &[("token", text(&tokens["access_token"]))]);
    server.userinfo(&tokens["access_token"]).assert_error(401, "invalid_token");
    server.get("/register/0b9d7c1e-55aa-4c2f-9d11-7e3f00c0ffee");
    assert_eq!(field_of_each(&admin.get("/api/refusals?client_id=web"), "path"), json!(["/userinfo"]));
    assert_eq!(admin.get("/api/refusals?client_id=WEB"), json!([]));
    assert_eq!(admin.get("/api/refusals")[0]["path"], "/register/0b9d7c1e...");
}
