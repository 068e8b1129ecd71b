//! Who may call each route of the JSON APIs.

use std::collections::BTreeSet;

use crate::harness::*;

/// Only the owner, bob, may access the item.
const OWN: [u16; 5] = [401, 200, 403, 403, 403];
/// Only the owner may access the item, and other users get a 404.
const OWN_GRANT: [u16; 5] = [401, 200, 404, 404, 403];
const USER: [u16; 5] = [401, 200, 200, 200, 403];
const ADMIN: [u16; 5] = [401, 403, 403, 200, 403];

const CONFIG_LISTS: &str =
    "/api/config/clients /api/config/scopes /api/config/whitelists /api/config/blacklists";
const CONFIG_ITEMS: &str = "/api/config/clients/{id} /api/config/scopes/{id} /api/config/whitelists/{id} /api/config/blacklists/{id}";

/// A method, paths separated by spaces, and the status for each of five callers: an anonymous one, bob (who
/// owns the item), another user, an admin, and a token without a `grantry` scope.
const TABLE: &[(&str, &str, [u16; 5])] = &[
    ("GET", "/api/openapi.json", [200; 5]),
    ("GET", "/api/clients /api/whitelist /api/blacklist /api/scopes", USER),
    ("POST", "/api/clients /api/whitelist /api/blacklist /api/scopes", ADMIN),
    (
        "GET",
        "/api/clients/{id} /api/whitelist/{id} /api/blacklist/{id} /api/scopes/{id} /api/scope/{id}",
        USER,
    ),
    (
        "PUT",
        "/api/clients/{id} /api/whitelist/{id} /api/blacklist/{id} /api/scopes/{id} /api/scope/{id}",
        ADMIN,
    ),
    (
        "DELETE",
        "/api/clients/{id} /api/whitelist/{id} /api/blacklist/{id} /api/scopes/{id} /api/scope/{id}",
        ADMIN,
    ),
    ("GET", "/api/approved", USER),
    ("GET", "/api/approved/{id}", OWN),
    ("DELETE", "/api/approved/{id}", OWN),
    ("GET", "/api/tokens/access /api/tokens/refresh", USER),
    ("GET", "/api/tokens/access/{id}", OWN),
    ("DELETE", "/api/tokens/access/{id}", OWN),
    ("GET", "/api/tokens/refresh/{id}", OWN),
    ("DELETE", "/api/tokens/refresh/{id}", OWN),
    (
        "GET",
        "/api/status /api/keys /api/activity /api/audit /api/refusals /api/users /api/users/{sub}",
        ADMIN,
    ),
    (
        "GET",
        "/api/clients/{id}/config /api/whitelist/{id}/config /api/blacklist/{id}/config /api/scopes/{id}/config",
        ADMIN,
    ),
    ("GET", "/api/clients/{id}/usage /api/users/{sub}/config", ADMIN),
    ("POST", "/api/clients/{id}/disable /api/clients/{id}/enable /api/clients/{id}/revoke-tokens", ADMIN),
    ("POST", "/api/users/{sub}/disable /api/users/{sub}/enable /api/users/{sub}/revoke-tokens", ADMIN),
    ("POST", "/api/tokens/inspect /api/tokens/revoke", ADMIN),
    ("GET", "/api/applications /api/sessions /api/grants", USER),
    ("GET", "/api/account/grants /api/account/registration-options", USER),
    ("DELETE", "/api/applications/{client_id} /api/sessions/{sid}", OWN_GRANT),
    ("GET", "/api/config/schemas", ADMIN),
    ("GET", CONFIG_LISTS, ADMIN),
    ("POST", CONFIG_LISTS, ADMIN),
    ("GET", CONFIG_ITEMS, ADMIN),
    ("PUT", CONFIG_ITEMS, ADMIN),
    ("DELETE", CONFIG_ITEMS, ADMIN),
    ("GET", "/api/data", ADMIN),
    ("POST", "/api/data", ADMIN),
    ("GET", "/mga/sps/mga/user/mgmt/grant", USER),
    ("GET", "/mga/sps/mga/user/mgmt/grant/{grantId} /api/grants/{grantId}", OWN_GRANT),
    ("PUT", "/mga/sps/mga/user/mgmt/grant/{grantId} /api/grants/{grantId}", OWN_GRANT),
    ("DELETE", "/mga/sps/mga/user/mgmt/grant/{grantId} /api/grants/{grantId}", OWN_GRANT),
    ("GET", "/management/scope", ADMIN),
    ("POST", "/management/scope", ADMIN),
    ("PATCH", "/management/scope", ADMIN),
    ("GET", "/management/clients", ADMIN),
    ("POST", "/management/clients", ADMIN),
    ("GET", "/management/clients/{client_name}", ADMIN),
    ("PUT", "/management/clients/{client_name}", ADMIN),
    ("PATCH", "/management/clients/{client_name}", ADMIN),
    ("DELETE", "/management/clients/{client_name}", ADMIN),
];

/// Starts a server with the further users carol and dave, and a client `bobs` with the password grant.
fn start_server() -> LoginServer {
    LoginServer::with_apis(
        json!({"scopes": "openid read grantry.account grantry.admin"}),
        &json!({
            "users": [{"username": "carol", "password": "carol-password"}, {"username": "dave", "password": "dave-password"}],
            "clients": [{"client_id": "bobs", "secret": "bobs-secret", "grant_types": ["password"]}],
        }).to_string(),
    )
}

/// Runs the code flow for the user, and returns the access token.
fn token_of(server: &LoginServer, username: &str, scope: &str) -> String {
    server
        .redeem(&LoginServer::authorize(&server.browser(), username, &[("scope", scope)]).code(), &[])
        .token()
}

#[test]
fn every_route_admits_only_its_intended_callers() {
    let server = start_server();
    let [bob, carol, alice, unscoped] = [
        ("bob", "grantry.account"),
        ("carol", "grantry.account"),
        ("alice", "grantry.admin"),
        ("alice", "read"),
    ]
    .map(|(username, scope)| Api::bearer(&server, &token_of(&server, username, scope)).with("if-match", "*"));
    let callers = [&Api::anonymous(&server), &bob, &carol, &alice, &unscoped];
    let routes: Vec<_> = TABLE
        .iter()
        .flat_map(|(method, paths, statuses)| paths.split(' ').map(move |path| (*method, path, statuses)))
        .collect();

    let mut served = BTreeSet::new();
    for (path, methods) in server.get("/api/openapi.json").ok()["paths"].as_object().unwrap() {
        if ["/api", "/mga", "/management/scope", "/management/clients"]
            .iter()
            .any(|start| path.starts_with(start))
        {
            served.extend(
                methods.as_object().unwrap().keys().map(|method| format!("{} {path}", method.to_uppercase())),
            );
        }
    }
    assert_eq!(served, routes.iter().map(|(method, path, _)| format!("{method} {path}")).collect());

    for (round, (method, route, statuses)) in routes.into_iter().enumerate() {
        let name = format!("old{round}");
        let fresh = format!("new{round}");
        let body_for = |name: &str| {
            let client = if route.contains("whitelist") { format!("old{round}") } else { name.into() };
            match route.split('/').nth(3) {
                Some("clients") => {
                    return json!({"client_id": format!("{name}-config"), "secret": {"generate": true}});
                }
                Some("scopes") => return json!({"name": name}),
                Some("whitelists") => return json!({"client_id": client}),
                Some("blacklists") => return json!({"uri": format!("https://{name}.example/")}),
                _ => {}
            }
            let scope = if route.contains("management") {
                json!(if route.ends_with("scope") { name } else { "read" })
            } else {
                json!([])
            };
            json!({"clientId": client, "client_name": name, "scope": scope, "uri": format!("https://{name}.example/"), "value": name})
        };
        alice.create_service(&name, json!({}));
        let list = route.rsplit_once("/{").map_or(route, |(list, _)| list);
        let item = match list {
            _ if list == route => String::new(),
            "/api/clients" => alice.path_of(list, "clientId", &name).replace(list, ""),
            _ if list.starts_with("/api/config/") => {
                format!("/{}", alice.post(list, body_for(&name))["object"]["id"])
            }
            "/api/users" => "/dave".into(),
            "/api/applications" => {
                server
                    .post_as(
                        "bobs",
                        "/token",
                        &[("grant_type", "password"), ("username", "bob"), ("password", "bob-password")],
                    )
                    .ok();
                "/bobs".into()
            }
            "/api/sessions" => format!("/{}", text(&bob.get(list)[0]["sid"])),
            "/management/clients" => format!("/{name}"),
            "/api/whitelist" | "/api/blacklist" => format!("/{}", alice.post(list, body_for(&name))["id"]),
            "/api/scopes" | "/api/scope" => format!("/{}", alice.post("/api/scopes", body_for(&name))["id"]),
            _ => {
                token_of(&server, "bob", "read");
                let all = bob.get(list);
                format!("/{}", all.get("grants").unwrap_or(&all).as_array().unwrap().last().unwrap()["id"])
                    .replace('"', "")
            }
        };
        let body = if route == "/api/data" {
            json!({"grantry-1": {}})
        } else if route.starts_with("/api/config/") {
            body_for(&fresh)
        } else {
            merged(body_for(&fresh), json!({"token": server.token_of("gateway")}))
        };
        let rest = route.split_once('}').map_or("", |(_, rest)| rest);
        // Callers who are refused go first, while the item still exists.
        let mut attempts: Vec<_> = callers.iter().zip(statuses).enumerate().collect();
        attempts.sort_by_key(|(_, (_, status))| **status == 200);
        for (index, (caller, status)) in attempts {
            let reply = caller.send(method, &format!("{list}{item}{rest}"), &body);
            assert_eq!(reply.status, *status, "{method} {route} by caller {index}: {}", reply.body);
        }
    }
}

#[test]
fn a_browser_writes_only_from_the_servers_own_pages() {
    let server = start_server();
    let browser = server.signed_in("alice");
    let cases = [
        ("accept", "*/*", 403),
        ("origin", "https://evil.example", 403),
        ("origin", "null", 403),
        ("sec-fetch-site", "same-site", 403),
        ("sec-fetch-site", "same-origin", 200),
        ("origin", &server.url, 200),
        ("x-requested-with", "XMLHttpRequest", 200),
    ];
    for (header, value, status) in cases {
        let api = Api::cookies(&server, &browser).with(header, value);
        assert_eq!(api.send("GET", "/api/clients", "").status, 200, "{header}");
        assert_eq!(api.send("POST", "/api/clients", "{}").status, status, "{header}");
    }
    assert_eq!(Api::signed_in_as(&server, "bob").send("POST", "/api/clients", "{}").status, 403);
}

#[test]
fn the_role_is_checked_on_each_call_and_the_scope_is_needed_too() {
    let server = start_server();
    let callers = [
        Api::bearer(&server, &token_of(&server, "alice", "grantry.admin")),
        Api::signed_in_as(&server, "alice"),
    ];
    assert_eq!(
        Api::bearer(&server, &token_of(&server, "alice", "grantry.account"))
            .send("GET", "/api/data", "")
            .status,
        403
    );
    assert!(callers.iter().all(|api| api.send("GET", "/api/data", "").status == 200));
    server.edit("users", "[admin, finance]", "[]");
    assert!(callers.iter().all(|api| api.send("GET", "/api/data", "").status == 403));
}

#[test]
fn a_clients_own_token_has_no_account() {
    let server = LoginServer::with_apis(json!({}), &service("machine", "scopes: [grantry.account]"));
    let token = server.credentials_grant("machine", &[("scope", "grantry.account")]).token();
    assert_eq!(Api::bearer(&server, &token).send("GET", "/api/clients", "").status, 403);
    server.tokens(&[]);
    assert_eq!(Api::admin(&server).get("/api/tokens/access"), json!([]));
}
