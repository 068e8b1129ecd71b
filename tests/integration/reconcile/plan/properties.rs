//! Property tests on random configs: a revert restores everything, and a deletion widens access only if the
//! plan says so. The seeds are fixed, so each run tries the same cases.

use std::collections::{BTreeMap, BTreeSet};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use crate::harness::*;

const USERS: [&str; 2] = ["alice", "bob"];
const SCOPES: [&str; 4] = ["plain", "payroll", "once", "orders"];

/// One item of a config, and the file that it is written to.
#[derive(Clone, Debug)]
struct Object {
    file: &'static str,
    section: &'static str,
    keys: Value,
}

/// Generates a config in which each object has a random subset of its optional keys, and a random file.
fn random_config(random: &mut StdRng) -> Vec<Object> {
    let generated = json!({"generate": true});
    let objects = [
        ("scopes", json!({"name": "plain"}), json!({"description": "Plain"})),
        (
            "scopes",
            json!({"name": "payroll", "roles": ["hr"]}),
            json!({"audience": "https://payroll.example"}),
        ),
        ("scopes", json!({"name": "once", "usage_limit": 1000}), json!({"roles": ["hr"]})),
        ("scopes", json!({"name": "orders", "audience": "https://orders.example"}), json!({"roles": ["hr"]})),
        ("scopes", json!({"name": "groups"}), json!({"roles": ["hr"]})),
        (
            "users",
            json!({"username": "alice", "password": "alice-password", "roles": ["hr"]}),
            json!({"id": "a"}),
        ),
        ("users", json!({"username": "bob", "password": "bob-password"}), json!({"roles": ["staff"]})),
        (
            "clients",
            json!({
                "client_id": "web", "secret": "web-secret", "redirect_uris": [CALLBACK], "scopes": ["openid", "plain"],
                "grant_types": ["authorization_code", "refresh_token"],
            }),
            json!({"roles": ["hr", "staff"], "subject_type": "pairwise", "tokens": {"format": "opaque"}}),
        ),
        (
            "clients",
            json!({
                "client_id": "job", "secret": generated, "api_key": generated, "scopes": ["plain"],
                "grant_types": ["client_credentials"],
            }),
            json!({"tokens": {"format": "opaque"}, "claims": {"team": "a"}}),
        ),
        (
            "clients",
            json!({"client_id": "cli", "secret": "cli-secret", "grant_types": ["password"], "scopes": ["plain", "groups"]}),
            json!({"roles": ["hr"]}),
        ),
        ("whitelists", json!({"client_id": "web"}), json!({"allowed_scopes": ["openid", "plain"]})),
        ("blacklists", json!({"uri": "https://bad.example/"}), json!({})),
        ("rules", json!({"name": "no trials", "require": "client.client_id != 'trial'"}), json!({})),
        ("apis", json!({"name": "keyed", "auth": ["api_key"], "scopes": ["plain"]}), json!({})),
        (
            "apis",
            json!({"name": "payroll", "scopes": ["openid"]}),
            json!({"audience": "https://payroll.example"}),
        ),
        ("identity_providers", json!({"id": "local"}), json!({"name": "Staff"})),
    ];

    let place = |(section, mut keys, optional): (&'static str, Value, Value)| {
        for (key, value) in optional.as_object().unwrap() {
            if random.random() {
                keys[key] = value.clone();
            }
        }
        Object { file: ["a", "b", "c", "d", "e", "f"].choose(random).unwrap(), section, keys }
    };

    let mut config: Vec<_> = objects.into_iter().map(place).collect();
    // If bob has no role, remove the `roles` of `web`, so that both users can sign in to it.
    if config[6].keys["roles"].is_null() {
        config[7].keys.as_object_mut().unwrap().remove("roles");
    }
    config
}

/// A server in manual mode, so that no case has to wait for the watcher.
struct ManualServer {
    server: Server,
    env: TestEnv,
}

impl ManualServer {
    /// Starts a server whose config has only the admin client `ops`.
    fn start() -> Self {
        let fixed = service("ops", "scopes: [grantry.admin], allow_introspection: true");
        let env = TestEnv::new(&fixed)
            .with_env("GRANTRY_SERVER__RECONCILE__MODE", "manual")
            // A deleted user fails many logins, which must not lock that user out of the next case.
            .with_env("GRANTRY_SERVER__LIMITS__FAILED_PASSWORDS", "100000")
            .with_env("GRANTRY_SERVER__LIMITS__FAILED_PASSWORDS_PER_ADDRESS", "100000");
        env.run("apply").success();
        Self { server: env.serve(), env }
    }

    /// Applies `config`, and returns the plan, or `None` if the config is refused.
    fn apply(&self, config: &[Object]) -> Option<Value> {
        let mut files = BTreeMap::<&str, String>::new();
        for Object { file, section, keys } in config {
            files.entry(file).or_default().push_str(&format!("---\n{section}: [{keys}]\n"));
        }
        let _ = std::fs::remove_dir_all(self.env.path("next"));
        self.env.write("next/main.yaml", self.env.read("config/main.yaml"));
        files.iter().for_each(|(name, text)| self.env.write(&format!("next/{name}.yaml"), text));
        let plan = self.env.run("apply --config next --allow-removals --format json").json();
        // This request makes the server catch up with the database.
        Api::admin(&self.server).get("/api/status");
        (plan["ok"] == true).then_some(plan)
    }
}

/// Makes one random edit: removes an object, removes or changes a key, changes a credential or moves an
/// object.
fn edit(config: &mut Vec<Object>, random: &mut StdRng) {
    let index = random.random_range(0..config.len());
    let key = config[index]
        .keys
        .as_object()
        .unwrap()
        .keys()
        .collect::<Vec<_>>()
        .choose(random)
        .unwrap()
        .to_string();

    let job = config.iter().position(|object| object.keys["client_id"] == "job").unwrap_or(index);
    let credential = *["secret", "api_key"].choose(random).unwrap();
    match random.random_range(0..7) {
        0 | 1 => drop(config.remove(index)),
        2 => drop(config[index].keys.as_object_mut().unwrap().remove(&key)),
        3 if config[index].keys[&key].is_array() => config[index].keys[&key] = json!([]),
        3 => config[index].keys[&key] = json!("another"),
        4 => config[job].keys[credential] = json!({"generate": true, "version": random.random_range(2..5)}),
        5 => config[job].keys[credential] = json!("another"),
        _ => config[index].file = "moved",
    }
}

#[test]
fn an_edit_and_its_revert_leave_every_secret_token_approval_and_session_as_it_was() {
    let mut reverted = 0;
    for seed in 0..3 {
        let random = &mut StdRng::seed_from_u64(seed);
        let deployment = ManualServer::start();
        let config = random_config(random);
        let server = &deployment.server;
        deployment.apply(&config).unwrap();
        let secret = deployment.env.secret_of("job");
        let api_key = deployment.env.run("secret show api-key job").success();

        // Each token is paired with a client that may introspect it.
        let mut tokens = vec![("ops", server.grant_with_secret("job", &secret).token())];
        let browsers = USERS.map(|user| {
            let browser = Browser::new(server);
            let code = LoginServer::authorize(&browser, user, &[("scope", "openid plain")]).code();
            let form = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)];
            let reply = server.post_as("web", "/token", &form).ok();
            tokens
                .extend(["access_token", "refresh_token"].map(|name| ("web", text(&reply[name]).to_owned())));
            browser
        });

        let approvals_in = |browser: &Browser| {
            let api = Api::cookies(server, browser).with("sec-fetch-site", "same-origin");
            let reply = api.send("GET", "/api/approved", "");
            (reply.status, reply.body)
        };
        let approvals = browsers.each_ref().map(approvals_in);
        assert!(approvals.iter().all(|(_, body)| body.contains("\"web\"")), "{approvals:?}");

        for _ in 0..10 {
            let mut edited = config.clone();
            (0..random.random_range(1..4)).for_each(|_| edit(&mut edited, random));
            let Some(plan) = deployment.apply(&edited) else { continue };
            deployment.apply(&config).unwrap();
            reverted += 1;
            let case = format!("seed {seed}, after {}", plan["changes"]);
            assert_eq!(server.grant_with_secret("job", &secret).status, 200, "{case}");

            let by_key = Api::anonymous(server).with("clientid", api_key.trim());
            assert_eq!(by_key.send("GET", "/gateway/check/keyed", "").status, 200, "{case}");
            assert!(tokens.iter().all(|(client, token)| server.is_active(client, token)), "{case}");

            let changes = plan["changes"].as_array().unwrap();
            for ((user, browser), before) in USERS.iter().zip(&browsers).zip(&approvals) {
                // Removing a user ends their sessions on purpose, because applications are notified of a
                // logout.
                let was_removed = |change: &Value| {
                    let is_this_user = change["name"] == *user || (*user == "alice" && change["name"] == "a");
                    change["kind"] == "user" && change["action"] == "remove" && is_this_user
                };
                if changes.iter().any(was_removed) {
                    let page = browser.open("/login");
                    if page.is_login() {
                        browser.sign_in(&page, user);
                    }
                }
                assert_eq!(approvals_in(browser), *before, "{case}");
            }
        }
    }

    assert!(reverted >= 12, "only {reverted} edits were valid");
}

/// Sends a fixed list of requests, and returns a description of each one that succeeds.
fn successes(deployment: &ManualServer, token_of_bob: &str) -> BTreeSet<String> {
    let server = &deployment.server;
    let mut names = BTreeSet::new();
    for client in ["cli", "made", "trial", "moved-away"] {
        for user in USERS {
            for scope in SCOPES.into_iter().chain(["groups"]) {
                let password = format!("{user}-password");
                let form = [
                    ("grant_type", "password"),
                    ("username", user),
                    ("password", &password),
                    ("scope", scope),
                ];
                let reply = server.post_as(client, "/token", &form);
                if reply.status != 200 {
                    continue;
                }
                names.insert(format!("{user} gives {client} {scope}"));
                if scope == "once" && server.introspect("ops", &reply.token())["usage_limit"].is_null() {
                    names.insert(format!("{user} gives {client} {scope} without a limit"));
                }
            }
        }
    }

    for api in ["keyed", "payroll"] {
        if Api::bearer(server, token_of_bob).send("GET", &format!("/gateway/check/{api}"), "").status == 200 {
            names.insert(format!("bob calls {api}"));
        }
    }

    names
}

#[test]
fn a_deletion_grants_no_new_access_unless_the_plan_marks_it_as_widening() {
    let mut narrowing = 0;
    let mut widening = 0;
    for seed in 0..2 {
        let deployment = ManualServer::start();
        let config = random_config(&mut StdRng::seed_from_u64(seed));
        let admin = Api::admin(&deployment.server);
        let api_client = json!({"grantTypes": ["password"], "scope": SCOPES});
        admin.create_service("made", api_client.clone());
        admin.create_service("trial", api_client.clone());
        admin.create_service(
            "moved-away",
            merged(api_client, json!({"redirectUris": ["https://bad.example/cb"]})),
        );
        deployment.apply(&config).unwrap();
        let form = [
            ("grant_type", "password"),
            ("username", "bob"),
            ("password", "bob-password"),
            ("scope", "plain"),
        ];
        let token = deployment.server.post_as("made", "/token", &form).token();
        let before = successes(&deployment, &token);
        assert!(before.contains("alice gives made payroll"));
        assert!(!before.contains("bob gives made payroll"));

        let files: BTreeSet<_> = config.iter().map(|object| object.file).collect();
        let without_file = files
            .into_iter()
            .map(|file| config.iter().filter(|object| object.file != file).cloned().collect());
        let without_object = (0..config.len()).map(|index| [&config[..index], &config[index + 1..]].concat());

        for rest in without_file.chain(without_object).collect::<Vec<Vec<_>>>() {
            let Some(plan) = deployment.apply(&rest) else { continue };
            let gained: Vec<_> = successes(&deployment, &token).difference(&before).cloned().collect();
            if plan["changes"].as_array().unwrap().iter().any(|change| change["widens"] == true) {
                widening += usize::from(!gained.is_empty());
            } else {
                assert_eq!(gained, [""; 0], "seed {seed}, after {}", plan["changes"]);
                narrowing += 1;
            }
            deployment.apply(&config).unwrap();
        }
    }

    assert!(narrowing >= 20, "only {narrowing} deletions were valid and not marked");
    assert!(widening >= 4, "the requests noticed only {widening} deletions that widen");
}
