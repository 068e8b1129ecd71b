//! `parent_token`.

use super::*;

fn serve() -> Stage {
    let site = Stage::site(IN_PROCESS);
    let clients =
        service("signed", "scopes: [read]") + &service("stored", "scopes: [read], tokens: {format: opaque}");
    site.write("config/more.yaml", clients);
    Stage::on(site)
}

#[test]
fn a_child_keeps_its_parents_subject_and_ends_with_it() {
    let stage = serve();
    let parents = [
        ("signed", stage.token_of("signed"), "signed"),
        ("stored", stage.token_of("stored"), "stored"),
        ("app", stage.allow(json!({"subject": "job"})).token(), "puppet:job"),
        ("app", stage.allow(json!({"user": "alice"})).token(), "alice"),
    ];
    for (owner, parent, sub) in parents {
        let child =
            stage.allow(json!({"parent_token": parent, "scopes": ["openid"], "refresh_token": true})).ok();
        let grandchild = stage.allow(json!({"parent_token": child["access_token"]})).ok();
        assert_eq!((&stage.seen(&grandchild)["sub"], child.get("id_token")), (&json!(sub), None));
        stage.post_as(owner, "/revoke", &[("token", &parent)]);
        assert_eq!(
            json!([stage.seen(&child)["active"], stage.seen(&grandchild)["active"]]),
            json!([false, false])
        );
        stage.refresh(&child).assert_error(400, "invalid_grant");
        stage.allow(json!({"parent_token": parent})).assert_error(400, "invalid_grant");
    }
}

#[test]
fn neither_a_child_nor_its_refreshes_outlive_the_parent() {
    let stage = serve();
    let parent = stage.allow(json!({"user": "alice", "lifetime": 100})).ok();
    let child = stage.allow(json!({"parent_token": parent["access_token"], "refresh_token": true})).ok();
    let end = stage.seen(&parent)["exp"].clone();
    stage.site.advance(50);
    let renewed = stage.refresh(&child).ok();
    assert_eq!(stage.seen(&renewed)["exp"], end);
    stage.site.advance(51);
    stage.refresh(&renewed).assert_error(400, "invalid_grant");
}

#[test]
fn a_child_of_another_subject_ends_with_the_parents_user_or_client() {
    let stage = serve();
    let parents = [stage.allow(json!({"user": "alice"})).token(), stage.token_of("signed")];
    let children = parents.map(|parent| stage.allow(json!({"parent_token": parent, "subject": "job"})).ok());
    assert_eq!(stage.seen(&children[0])["sub"], "puppet:job");
    stage.reload_after(|| {
        stage.site.write("config/main.yaml", WORLD.replace("username: alice", "username: carol"))
    });
    assert_eq!(children.each_ref().map(|child| stage.seen(child)["active"] == true), [false, true]);
    stage.reload_after(|| stage.site.remove("config/more.yaml"));
    assert_eq!(stage.seen(&children[1])["active"], false);
}

#[test]
fn a_limited_scope_does_not_survive_and_a_chain_has_an_end() {
    let stage = serve();
    let mut token = stage.allow(json!({"scopes": ["once", "read"]})).token();
    for _ in 0..8 {
        let child = stage.allow(json!({"parent_token": token, "scopes": ["once", "read"]}));
        assert_eq!(child.ok()["scope"], "read");
        token = child.token();
    }
    stage.allow(json!({"parent_token": token})).assert_error(400, "invalid_grant");
}

#[test]
fn a_child_ends_when_the_parents_client_turns_its_user_away() {
    let stage = serve();
    let first =
        "clients: [{client_id: first, secret: first-secret, grant_types: [password], roles: [finance]}]";
    stage.reload_after(|| stage.site.write("config/first.yaml", first));
    let form = [("grant_type", "password"), ("username", "alice"), ("password", "alice-password")];
    let child = stage.allow(json!({"parent_token": stage.post_as("first", "/token", &form).token()})).ok();
    assert_eq!(stage.seen(&child)["active"], true);
    stage.reload_after(|| stage.site.write("config/first.yaml", first.replace("finance", "board")));
    assert_eq!(stage.seen(&child)["active"], false);
}

#[test]
fn a_bound_token_is_of_use_to_a_plugin_only_with_its_key() {
    let (stage, key) = (serve(), Signer::new());
    let proven = |client: &str, form: &[(&str, &str)]| {
        let claims = json!({"jti": rand::random::<u64>().to_string(), "htm": "POST", "htu": format!("{}/token", stage.url), "iat": stage.site.now()});
        let proof = key.sign(json!({"typ": "dpop+jwt", "jwk": key.jwk()}), &claims);
        stage
            .post("/token")
            .basic_auth(client, Some(format!("{client}-secret")))
            .header("dpop", proof)
            .form(form)
            .reply()
    };
    let parent = proven("signed", &[("grant_type", "client_credentials")]).token();
    assert_eq!(stage.ask("inspect_token", json!({"token": parent}))["result"], json!({"active": false}));
    stage.allow(json!({"parent_token": parent})).assert_error(400, "invalid_grant");
    let reply = result(json!({"allow": {"parent_token": parent, "claims": {"cnf": {"jkt": "forged"}}}}));
    let child = proven("app", &[("grant_type", "puppet"), ("reply", &reply)]).ok();
    assert_eq!(stage.seen(&child)["cnf"], json!({"jkt": key.thumbprint()}));
}
