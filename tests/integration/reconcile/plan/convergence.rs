//! For randomly generated configs, the stored state depends only on the last config that was applied.

use proptest::{
    collection::{btree_map, vec},
    prelude::*,
    sample::subsequence,
    strategy::ValueTree,
    test_runner::TestRunner,
};

use crate::harness::*;

const CASES: usize = 30;
const SECRETS: [&str; 2] = ["one", "two"];
const CLIENTS: [&str; 4] = ["a", "b", "c", "d"];

/// Generates a config as (section, item) pairs. There are few names, so that two configs share many objects.
fn tree() -> impl Strategy<Value = Vec<(&'static str, Value)>> {
    let named = |names: &'static [&'static str]| {
        btree_map(prop::sample::select(names), any::<[u8; 4]>(), 0..=names.len())
    };
    let clients = btree_map(
        prop::sample::select(&CLIENTS[..]),
        (any::<[u8; 4]>(), subsequence(SECRETS.to_vec(), 0..=2)),
        0..=4,
    );
    let all = (
        named(&["read", "write", "email"]),
        clients,
        named(&["alice", "bob"]),
        named(&["x", "y"]),
        named(&["corp", "local"]),
    );

    all.prop_map(|(scopes, clients, users, others, providers)| {
        let mut items = Vec::new();
        for (name, [bits, ..]) in &scopes {
            let audience = (bits & 2 != 0).then(|| format!("https://{}.example", bits % 3));
            items.push(("scopes", json!({"name": name, "default": bits & 1 != 0, "audience": audience})));
        }
        for (id, ([chosen, kind, name, entry], secrets)) in clients {
            let client_scopes: Vec<_> = scopes.keys().enumerate().filter(|(bit, _)| chosen >> bit & 1 != 0).map(|(_, name)| name).collect();
            let mut client = json!({"client_id": id, "client_name": name % 2, "scopes": (chosen < 200).then_some(&client_scopes)});
            client["grant_types"] = json!(["client_credentials"]);
            match kind % 5 {
                _ if !secrets.is_empty() => client["secrets"] = json!(secrets),
                0 | 1 => client["secret"] = json!({"generate": true}),
                2 => client["secret"] = json!({"env": "UNSET", "optional": true}),
                _ => {
                    client["token_endpoint_auth_method"] = json!("none");
                    client["grant_types"] = json!([]);
                }
            }
            if entry % 3 == 0 {
                items.push(("whitelists", json!({"client_id": id, "allowed_scopes": client_scopes})));
            }
            items.push(("clients", client));
        }
        for (name, [password, role, ..]) in users {
            items.push(("users", json!({"username": name, "password": SECRETS[usize::from(password % 2)], "roles": [role % 2]})));
        }
        for (name, [kind, limit, ..]) in others {
            items.push(match kind % 3 {
                0 => ("blacklists", json!({"uri": format!("https://{name}.example/")})),
                1 => ("rules", json!({"name": name, "require": format!("size(client.client_id) < {}", 3 + limit % 4)})),
                _ => ("apis", json!({"name": name, "auth": ["bearer"], "audience": format!("https://{}.example", limit % 2)})),
            });
        }
        for (id, [bits, ..]) in providers {
            let oidc = json!({"id": id, "type": "oidc", "issuer": "https://corp.example", "client_id": bits % 2});
            items.push(("identity_providers", if id == "local" { json!({"id": id, "enabled": bits % 2 == 0}) } else { oidc }));
        }
        items
    })
}

/// Writes a random config to `folder`. Its items are spread over two files at random, so that objects move.
fn write_random_tree(env: &TestEnv, folder: &str, runner: &mut TestRunner) {
    let items = tree().new_tree(runner).unwrap().current();
    let sides = vec(any::<bool>(), items.len()).new_tree(runner).unwrap().current();
    for file in [false, true] {
        let in_file = items.iter().zip(&sides).filter(|(_, side)| **side == file);
        let documents = in_file.map(|((section, item), _)| format!("---\n{}\n", json!({*section: [item]})));
        env.write(&format!("{folder}/{file}.yaml"), documents.collect::<String>());
    }

    env.write(
        &format!("{folder}/ops.yaml"),
        "server: {reconcile: {mode: manual, max_removals: 100%}}\n".to_owned()
            + &service("op", "scopes: [grantry.admin]"),
    );
}

/// Returns the stored objects, the server's answer to each client, and the published scopes.
fn served(env: &TestEnv, server: &Server) -> (Vec<String>, Vec<Value>, Value) {
    let revision = env.run("plan --config b --format json").json()["revision"].take();
    eventually("the revision was served", || server.status()["revision"] == revision);
    let mut rows = env
        .database
        .texts("SELECT kind || name || spec FROM declarations WHERE undo_until IS NULL ORDER BY 1");
    // A row may have an earlier line of its object, so the origins come from the server. A change of lines alone has
    // no revision to wait for, but a request for the status makes the server read the database.
    let admin = Api::bearer(server, &server.credentials_grant("op", &[("scope", "grantry.admin")]).token());
    admin.get("/api/status");
    for section in ["clients", "scopes", "whitelists", "blacklists"] {
        let list = admin.get(&format!("/api/config/{section}"));
        rows.extend(
            items(&list["items"]).iter().map(|item| format!("{} at {}", item["name"], item["origin"])),
        );
    }
    rows.sort();
    let logins =
        CLIENTS.iter().flat_map(|id| SECRETS.map(|secret| (*id, secret))).chain([("made", "made-secret")]);
    let answers = logins.map(|(id, secret)| {
        let reply = server.grant_with_secret(id, secret).json();
        let audience = reply["access_token"]
            .as_str()
            .map(|token| claims_of(token)["aud"].to_string().replace(&server.url, ""));
        json!([id, secret, reply["error"], reply["scope"], audience])
    });
    (rows, answers.collect(), server.get("/.well-known/openid-configuration").ok()["scopes_supported"].take())
}

/// Starts a server in manual mode, and creates four objects through the admin API.
fn env_with_api_objects() -> (TestEnv, Server) {
    let env = TestEnv::new(
        &("server: {reconcile: {mode: manual}}\n".to_owned() + &service("op", "scopes: [grantry.admin]")),
    );

    env.run("apply").success();
    let server = env.serve();
    let token = server.credentials_grant("op", &[("scope", "grantry.admin")]).token();
    let api = Api::bearer(&server, &token);
    api.post("/api/scopes", json!({"value": "own"}));
    api.create_service("made", json!({"scope": ["own", "read"], "redirectUris": ["https://x.example/cb"]}));
    api.post("/api/whitelist", json!({"clientId": "made", "allowedScopes": ["own"]}));
    api.post("/api/blacklist", json!({"uri": "https://z.example/"}));
    (env, server)
}

#[test]
fn applying_one_tree_and_then_another_serves_what_the_second_alone_does() {
    let (reused, reused_server) = env_with_api_objects();
    let api_rows = || {
        reused.database.texts(r#"SELECT id || spec || credentials || epoch || generation FROM declarations WHERE origin LIKE '%"api"%' ORDER BY 1"#)
    };
    let original_api_rows = api_rows();
    let mut runner = TestRunner::deterministic();
    assert_eq!(original_api_rows.len(), 4);

    for case in 0..CASES {
        write_random_tree(&reused, "a", &mut runner);
        write_random_tree(&reused, "b", &mut runner);
        reused.run("apply --config a").success();
        reused.run("apply --config b").success();
        let generation = || reused.database.number("SELECT generation FROM state");
        let before = generation();
        assert_eq!(reused.run("apply --config b --format json").json()["changed"], false, "case {case}");
        assert_eq!(generation(), before, "case {case}");
        assert_eq!(api_rows(), original_api_rows, "case {case}");

        let (fresh, fresh_server) = env_with_api_objects();
        assert!(reused.command("cp").args(["-R", "b"]).arg(fresh.path("b")).status().unwrap().success());
        fresh.run("apply --config b").success();
        assert_eq!(served(&reused, &reused_server), served(&fresh, &fresh_server), "case {case}");
    }
}
