//! Replicas that receive new config files at different times agree on which revision to serve.

use crate::harness::*;

/// Three replicas on one PostgreSQL, each with its own config folder. A stopped replica is `None`.
struct Fleet {
    servers: [Option<Server>; 3],
    env: TestEnv,
}

/// A config in which the tokens of the client `app` have the claim `version`.
fn files(version: u32) -> String {
    service("ops", "scopes: [grantry.admin], allow_introspection: true")
        + &service("app", &format!("claims: {{version: {version}}}"))
}

impl Fleet {
    /// Starts all replicas on `files(1)`, with a revert delay of 30 s.
    fn start() -> Self {
        Self::with_revert_delay("30s")
    }

    /// Like `start`, with another `server.reconcile.revert_delay`.
    fn with_revert_delay(delay: &str) -> Self {
        let env = TestEnv::empty().with_env("GRANTRY_SERVER__RECONCILE__REVERT_DELAY", delay);
        assert!(env.database.is_postgres, "run it through tests/postgres.sh");
        let mut fleet = Self { servers: [None, None, None], env };
        (0..3).for_each(|replica| fleet.restart(replica, 1));
        fleet
    }

    fn server(&self, replica: usize) -> &Server {
        self.servers[replica].as_ref().unwrap()
    }

    /// Returns the replicas that are running.
    fn live(&self) -> impl Iterator<Item = &Server> {
        self.servers.iter().flatten()
    }

    /// Stops a replica gracefully, if it runs.
    fn stop(&mut self, replica: usize) {
        self.servers[replica].take().map(Server::stop);
    }

    /// Stops a replica if it runs, and starts it on `files(version)`.
    fn restart(&mut self, replica: usize, version: u32) {
        self.stop(replica);
        self.env.write(&format!("{replica}/main.yaml"), files(version));
        self.servers[replica] =
            Some(self.env.serve_with(&["--config", &replica.to_string(), "--issuer", "https://id.example"]));
    }

    /// Returns the replica's own entry in `/api/status`.
    fn status_of(&self, replica: usize) -> Value {
        Api::admin(self.server(replica)).get("/api/status")["replicas"][0].take()
    }

    /// Replaces a replica's config, and waits until the replica has read it.
    fn change_files(&self, replica: usize, text: String) {
        let before = self.status_of(replica)["holds"].take();
        self.env.write(&format!("{replica}/main.yaml"), text);
        eventually("the files were read", || self.status_of(replica)["holds"] != before);
    }

    /// Advances the clock in steps of 10 s, so that heartbeats keep up, and then waits for two polls of the
    /// watchers.
    fn advance(&self, seconds: i64) {
        for _ in 0..seconds / 10 {
            self.env.advance_clock(10);
            let now = claims_of(&self.live().next().unwrap().token_of("app"))["iat"].as_i64().unwrap();
            let with_heartbeat =
                format!("SELECT count(*) FROM replicas WHERE expires_at > {}", now - 5 + 86_400);
            eventually("every replica had sent a heartbeat", || {
                self.env.database.number(&with_heartbeat) >= self.live().count() as i64
            });
        }
        std::thread::sleep(std::time::Duration::from_millis(1200));
    }

    /// Waits until every running replica serves `version`, and asserts the number of stored revisions.
    #[track_caller]
    fn assert_serves(&self, version: u32, revisions: i64) {
        for server in self.live() {
            eventually("the version was served", || claims_of(&server.token_of("app"))["version"] == version);
        }
        assert_eq!(
            self.env.database.number("SELECT count(*) FROM revisions"),
            revisions,
            "the served revision changed too often"
        );
    }
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn stale_files_never_roll_back_a_live_replicas_revision_but_a_real_revert_is_applied() {
    let mut fleet = Fleet::start();
    fleet.change_files(0, files(2));
    fleet.assert_serves(2, 2);
    fleet.change_files(1, files(2));
    fleet.change_files(0, files(4));

    // Replica 2 gets a version that the others skipped, and then restarts with the first version.
    fleet.change_files(2, files(3));
    fleet.advance(40);
    fleet.assert_serves(4, 3);
    assert_has(fleet.status_of(2)["waits_because"].as_str().unwrap(), &["holds other files"]);

    fleet.restart(2, 1);
    fleet.restart(1, 1);
    fleet.advance(40);
    fleet.assert_serves(4, 3);
    assert_eq!(
        fleet.live().map(|server| server.status()["config"].take()).collect::<Vec<_>>(),
        ["ok", "waiting", "waiting"]
    );

    fleet.stop(0);
    fleet.advance(10);
    fleet.restart(0, 4);
    fleet.assert_serves(4, 3);

    fleet.change_files(0, files(1));
    fleet.advance(20);
    fleet.assert_serves(4, 3);
    fleet.advance(10);
    fleet.assert_serves(1, 4);
    fleet.live().for_each(|server| server.await_config("ok"));
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_rolling_deployment_applies_once_the_old_replicas_are_gone_or_broken() {
    let mut fleet = Fleet::start();
    fleet.restart(0, 2);
    fleet.change_files(1, "clients: [".into());
    fleet.advance(10);
    fleet.assert_serves(1, 1);

    // Kill this replica, so that only its missing heartbeats show that it is gone.
    fleet.servers[2] = None;
    fleet.advance(30);
    fleet.assert_serves(2, 2);
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_typo_on_the_only_current_replica_does_not_let_stale_replicas_roll_back() {
    let fleet = Fleet::start();
    fleet.change_files(0, files(2));
    fleet.advance(40);
    fleet.change_files(0, "clients: [".into());
    fleet.advance(40);
    fleet.assert_serves(2, 2);
    fleet.change_files(0, files(1));
    fleet.advance(30);
    fleet.assert_serves(1, 3);
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_gap_in_all_heartbeats_does_not_mark_the_other_replicas_as_dead() {
    let fleet = Fleet::start();
    fleet.change_files(0, files(2));
    fleet.env.database.suspend(fleet.server(0));
    fleet.env.advance_clock(600);
    eventually("the replica noticed the gap", || {
        fleet.status_of(1)["waits_because"].as_str().is_some_and(|why| why.contains("out of reach"))
    });

    fleet.server(0).signal("CONT");
    fleet.advance(40);
    fleet.assert_serves(2, 2);
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_revision_from_grantry_apply_stays_until_a_replicas_files_change() {
    let mut fleet = Fleet::start();
    fleet.env.write("config/main.yaml", files(2));
    fleet.env.run("apply").success();
    fleet.restart(0, 1);
    fleet.advance(40);
    fleet.assert_serves(2, 2);
    (0..3).for_each(|replica| fleet.change_files(replica, files(2)));
    (0..3).for_each(|replica| fleet.change_files(replica, files(1)));
    fleet.advance(30);
    fleet.assert_serves(1, 3);
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_plugin_keeps_serving_while_its_removal_waits() {
    let fleet = Fleet::start();
    build_scripted_plugin(&fleet.env, &[]);
    let hooked =
        files(1) + "plugins: [{name: p, library: ../lib/scripted, hooks: [claims], hook_clients: [app]}]";

    (0..3).for_each(|replica| fleet.change_files(replica, hooked.clone()));
    (0..3).for_each(|replica| fleet.change_files(replica, files(1)));
    assert!(fleet.live().all(|server| claims_of(&server.token_of("app"))["heard"].is_object()));

    fleet.advance(30);
    for server in fleet.live() {
        eventually("the plugin was gone", || Api::admin(server).get("/api/status")["plugins"] == json!([]));
        assert_eq!(claims_of(&server.token_of("app")).get("heard"), None);
    }
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_token_and_its_revocation_take_effect_on_all_replicas_at_once() {
    let fleet = Fleet::start();
    fleet.change_files(0, files(1) + &service("stored", "tokens: {format: opaque}"));
    fleet.live().for_each(|server| {
        eventually("it caught up", || server.credentials_grant("stored", &[]).status == 200)
    });

    for (replica, id) in [(0, "app"), (1, "stored"), (2, "app")] {
        let token = fleet.server(replica).token_of(id);
        assert!(fleet.live().all(|server| server.is_active("ops", &token)));
        fleet.server((replica + 1) % 3).post_as(id, "/revoke", &[("token", &token)]);
        assert!(!fleet.live().any(|server| server.is_active("ops", &token)));
    }

    let token = fleet.server(0).token_of("app");
    fleet.env.run("tokens revoke --client app --config 0").success();
    assert!(!fleet.live().any(|server| server.is_active("ops", &token)));
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_replica_reverts_at_once_a_revision_that_no_other_replica_has_had() {
    let fleet = Fleet::with_revert_delay("1h");
    fleet.change_files(0, files(2));
    fleet.assert_serves(2, 2);
    fleet.change_files(0, files(1));
    fleet.assert_serves(1, 3);

    fleet.env.advance_clock(2);
    fleet.change_files(0, files(3));
    fleet.change_files(1, files(3));
    fleet.env.advance_clock(2);
    fleet.change_files(1, files(1));
    fleet.change_files(0, files(1));
    fleet.assert_serves(3, 4);
    assert_has(text(&fleet.status_of(0)["waits_because"]), &["were served before"]);
}
