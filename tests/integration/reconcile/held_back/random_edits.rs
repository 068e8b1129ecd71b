//! After each of many random edits, good and broken, a running server serves what a full load would give of the tree
//! in which each broken team's folder is its last good one.

use std::collections::BTreeSet;

use proptest::{
    strategy::{Strategy, ValueTree},
    test_runner::{Config, RngAlgorithm, TestRng, TestRunner},
};

use super::{
    model::{Repository, TEAMS, edit},
    *,
};

const EDITS: usize = 30;

fn reload_count(server: &Server) -> f64 {
    let outcomes = ["ok", "held_back", "error"].into_iter();
    outcomes.filter_map(|outcome| server.metric(&format!("reloads_total{{outcome=\"{outcome}\"}}"))).sum()
}

fn play(seed: u8) {
    let rng = TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]);
    let mut runner = TestRunner::new_with_rng(Config::default(), rng);
    let mut repository = Repository::new();
    let env = TestEnv::new(&repository.platform.text());
    for team in TEAMS {
        write_team(&env, team, &repository.folders[team].text());
    }
    let server = env.serve();
    let admin = Api::admin(&server);

    for step in 0..EDITS {
        let edit = edit().new_tree(&mut runner).unwrap().current();
        let context = format!("seed {seed}, step {step}: {edit:?}");
        let reloads = reload_count(&server);
        match repository.edit(edit) {
            Some(team) => write_team(&env, team, &repository.folders[team].text()),
            None => env.write("config/main.yaml", repository.platform.text()),
        }
        repository.write_expected_tree(&env, "expected");
        eventually("the server reloaded", || reload_count(&server) > reloads);
        eventually(&format!("{:?} were held back after {context}", repository.held_back), || {
            let status = admin.get("/api/status");
            let is_refused = status["replicas"][0]["holds"].is_null();
            is_refused == repository.is_refused() && held_back(&status).iter().eq(&repository.held_back)
        });

        // The command loads the expected tree in full, and compares it with what the server has stored.
        let plan = env.run("plan --config expected --format json").json();
        assert_eq!(plan["ok"], true, "{context}: {plan:#}");
        let changes = items(&plan["changes"]).iter();
        let changes: BTreeSet<_> =
            changes.map(|it| format!("{} {}", text(&it["action"]), text(&it["name"]))).collect();
        assert_eq!(changes, repository.changes_of_expected_tree(), "{context}");
        if changes.is_empty() {
            assert_eq!(plan["revision"], server.status()["revision"], "{context}");
        }

        let served = admin.get("/api/config/clients");
        for (id, origin) in repository.origins() {
            let client = items(&served["items"]).iter().find(|client| client["name"] == id);
            assert_eq!(client.map(|client| text(&client["origin"])), Some(origin.as_str()), "{context}");
        }
    }
}

#[test]
fn what_is_served_equals_a_full_load_with_the_last_good_folders() {
    // To try more seeds than these two, set GRANTRY_TEST_SEEDS to their number.
    let seeds = std::env::var("GRANTRY_TEST_SEEDS").map_or(2, |count| count.parse().unwrap());
    std::thread::scope(|scope| {
        for seed in 0..seeds {
            scope.spawn(move || play(seed));
        }
    });
}
