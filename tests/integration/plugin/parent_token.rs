//! Tokens that a plugin derives from another token with `parent_token`.

use super::*;

/// Serves the scripted plugin and two more clients: `signed` gets JWTs, and `stored` gets opaque tokens.
fn serve() -> PluginServer {
    let env = PluginServer::new_env(IN_PROCESS);
    let clients =
        service("signed", "scopes: [read]") + &service("stored", "scopes: [read], tokens: {format: opaque}");
    env.write("config/more.yaml", clients);
    PluginServer::on(env)
}

#[test]
fn a_child_keeps_its_parents_subject_and_is_revoked_with_it() {
    let server = serve();
    let parents = [
        ("signed", server.token_of("signed"), "signed"),
        ("stored", server.token_of("stored"), "stored"),
        ("app", server.allow(json!({"subject": "job"})).token(), "scripted:job"),
        ("app", server.allow(json!({"user": "alice"})).token(), "alice"),
    ];

    for (owner, parent, sub) in parents {
        let child =
            server.allow(json!({"parent_token": parent, "scopes": ["openid"], "refresh_token": true})).ok();
        let grandchild = server.allow(json!({"parent_token": child["access_token"]})).ok();
        assert_eq!(server.introspect_tokens(&grandchild)["sub"], sub);
        assert_eq!(child.get("id_token"), None);

        server.post_as(owner, "/revoke", &[("token", &parent)]);
        assert_eq!(server.introspect_tokens(&child)["active"], false);
        assert_eq!(server.introspect_tokens(&grandchild)["active"], false);
        server.refresh(&child).assert_error(400, "invalid_grant");
        server.allow(json!({"parent_token": parent})).assert_error(400, "invalid_grant");
    }
}

#[test]
fn neither_a_child_nor_its_refreshes_outlive_the_parent() {
    let server = serve();
    let parent = server.allow(json!({"user": "alice", "lifetime": 100})).ok();
    let child = server.allow(json!({"parent_token": parent["access_token"], "refresh_token": true})).ok();
    let end = server.introspect_tokens(&parent)["exp"].clone();

    server.env.advance_clock(50);
    let renewed = server.refresh(&child).ok();
    assert_eq!(server.introspect_tokens(&renewed)["exp"], end);

    server.env.advance_clock(51);
    server.refresh(&renewed).assert_error(400, "invalid_grant");
}

#[test]
fn a_child_with_another_subject_is_invalid_once_the_parents_user_or_client_is_removed() {
    let server = serve();
    let parents = [server.allow(json!({"user": "alice"})).token(), server.token_of("signed")];
    let children = parents.map(|parent| server.allow(json!({"parent_token": parent, "subject": "job"})).ok());
    assert_eq!(server.introspect_tokens(&children[0])["sub"], "scripted:job");

    server.reload_after(|| {
        server.env.write("config/main.yaml", BASE_CONFIG.replace("username: alice", "username: carol"))
    });
    assert_eq!(
        children.each_ref().map(|child| server.introspect_tokens(child)["active"] == true),
        [false, true]
    );

    server.reload_after(|| server.env.remove("config/more.yaml"));
    assert_eq!(server.introspect_tokens(&children[1])["active"], false);
}

#[test]
fn a_child_gets_no_scope_with_a_usage_limit_and_chains_have_a_maximum_length() {
    let server = serve();
    let mut token = server.allow(json!({"scopes": ["once", "read"]})).token();
    for _ in 0..8 {
        let child = server.allow(json!({"parent_token": token, "scopes": ["once", "read"]}));
        assert_eq!(child.ok()["scope"], "read");
        token = child.token();
    }
    server.allow(json!({"parent_token": token})).assert_error(400, "invalid_grant");
}

#[test]
fn a_child_is_invalid_once_the_parents_client_no_longer_admits_the_user() {
    let server = serve();
    let first =
        "clients: [{client_id: first, secret: first-secret, grant_types: [password], roles: [finance]}]";

    server.reload_after(|| server.env.write("config/first.yaml", first));
    let form = [("grant_type", "password"), ("username", "alice"), ("password", "alice-password")];
    let child = server.allow(json!({"parent_token": server.post_as("first", "/token", &form).token()})).ok();
    assert_eq!(server.introspect_tokens(&child)["active"], true);

    server.reload_after(|| server.env.write("config/first.yaml", first.replace("finance", "board")));
    assert_eq!(server.introspect_tokens(&child)["active"], false);
}

#[test]
fn a_plugin_can_use_a_sender_constrained_token_only_with_its_key() {
    let server = serve();
    let key = Signer::new();
    let request_with_proof = |client: &str, form: &[(&str, &str)]| {
        let claims = json!({"jti": rand::random::<u64>().to_string(), "htm": "POST", "htu": format!("{}/token", server.url), "iat": server.env.now()});
        let proof = key.sign(json!({"typ": "dpop+jwt", "jwk": key.jwk()}), &claims);
        server
            .post("/token")
            .basic_auth(client, Some(format!("{client}-secret")))
            .header("dpop", proof)
            .form(form)
            .reply()
    };

    let parent = request_with_proof("signed", &[("grant_type", "client_credentials")]).token();
    assert_eq!(
        server.call_host("inspect_token", json!({"token": parent}))["result"],
        json!({"active": false})
    );
    server.allow(json!({"parent_token": parent})).assert_error(400, "invalid_grant");

    let reply =
        encode_result(json!({"allow": {"parent_token": parent, "claims": {"cnf": {"jkt": "forged"}}}}));
    let child = request_with_proof("app", &[("grant_type", "scripted"), ("reply", &reply)]).ok();
    assert_eq!(server.introspect_tokens(&child)["cnf"], json!({"jkt": key.thumbprint()}));
}
