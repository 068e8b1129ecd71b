//! The grant management API under `/mga`, where users list, edit and delete their grants.

use crate::harness::*;

const GRANTS: &str = "/mga/sps/mga/user/mgmt/grant";

/// Starts a server whose client gives each grant two editable attributes and two read-only ones.
fn start_server() -> LoginServer {
    let attributes = json!([
        {"name": "attribute1", "value": "123"}, {"name": "attribute2", "value": "456"},
        {"name": "fixed", "value": "a", "readonly": true}, {"name": "pin", "value": "0000", "sensitive": true, "readonly": true},
    ]);
    LoginServer::with(json!({"grant_attributes": attributes}), "")
}

/// The path of the caller's first grant.
fn path(api: &Api) -> String {
    format!("{GRANTS}/{}", api.get(GRANTS)["grants"][0]["id"].as_str().unwrap())
}

#[test]
fn a_grant_keeps_its_id_and_shows_its_tokens() {
    let server = start_server();
    let tokens = server.tokens(&[("scope", "openid email")]);
    let api = Api::signed_in_as(&server, "alice");
    let list = api.get(GRANTS);
    let path = path(&api);
    let grant = api.get(&path);
    assert_eq!(list, json!({"grants": [grant], "username": "alice"}));
    assert_eq!(keys_of(&grant), "attributes clientId clientName id isEnabled tokens");

    let created = grant["tokens"][0]["dateCreated"].as_str().unwrap();
    let token = |kind, sub_type, lifetime| json!({"type": kind, "subType": sub_type, "dateCreated": created, "lifetime": lifetime, "lastUsed": created, "scope": "openid,email"});
    assert_eq!(
        grant["tokens"],
        json!([
            token("authorization_grant", "refresh_token", 30 * 86_400),
            token("access_token", "bearer", 3600)
        ])
    );
    assert_eq!(created.len(), "2019-03-18T06:01:11Z".len());
    assert!(created.ends_with('Z'));
    assert_eq!(
        grant["attributes"][3],
        json!({"name": "pin", "readonly": true, "sensitive": true, "value": "********"})
    );

    server.env.advance_clock(600);
    assert!(server.token_is_active(&tokens));
    assert!(api.get(&path)["tokens"][1]["lastUsed"].as_str().unwrap() > created);
    server.refresh(&tokens, &[]).ok();
    assert_eq!(api.get(&path)["tokens"].as_array().unwrap().len(), 3);

    api.delete(&path);
    assert!(!server.token_is_active(&tokens));
    assert_eq!(api.send("GET", &path, "").status, 404);
}

#[test]
fn a_disabled_grant_is_invalid_until_it_is_enabled() {
    let server = start_server();
    let tokens = server.tokens(&[]);
    let api = Api::signed_in_as(&server, "alice");
    assert_eq!(api.put(&path(&api), json!({"isEnabled": false}))["isEnabled"], false);
    assert_eq!(api.put(&path(&api), json!({"attributes": []}))["isEnabled"], false);
    assert!(!server.token_is_active(&tokens));
    assert_eq!(server.refresh(&tokens, &[]).status, 400);

    api.put(&path(&api), json!({"isEnabled": true}));
    assert!(server.token_is_active(&tokens));
    assert_eq!(server.refresh(&tokens, &[]).status, 200);
}

#[test]
fn attributes_change_all_together_or_not_at_all() {
    let server = start_server();
    server.tokens(&[]);
    let api = Api::signed_in_as(&server, "alice");
    let sample = r#"{ "isEnabled": true, "attributes": [ { "name": "attribute1", "value": "newvalue1" }, { "name": "attribute2", "value": "newvalue2" } ] }"#;
    let edited = api.put(&path(&api), sample);
    assert_eq!(edited["attributes"][0]["value"], "newvalue1");
    assert_eq!(edited["attributes"][1]["value"], "newvalue2");
    assert_eq!(api.put(&path(&api), &edited), edited);

    for (name, value) in [("fixed", "b"), ("unknown", "b"), ("pin", "0000"), ("attribute2", &"é".repeat(257))]
    {
        let edit = json!({"isEnabled": false, "attributes": [{"name": "attribute1", "value": "lost"}, {"name": name, "value": value}]});
        assert_has(&api.send("PUT", &path(&api), edit).assert_error(400, "invalid_request").body, &[name]);
    }
    assert_eq!(api.get(&path(&api)), edited);
    assert!(server.env.database.texts("SELECT attributes FROM grants")[0].contains("0000"));
}
