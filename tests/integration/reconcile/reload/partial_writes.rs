//! A file that is half written is never served.

use std::{
    fs::{self, File},
    io::Write,
    thread::{self, sleep},
    time::{Duration, Instant},
};

use crate::harness::*;

const FIRST_HALF: &str = "
users: [{username: bob, password: bob-password}]
clients:
  - client_id: payroll
    secret: payroll-secret
    grant_types: [password]
";
const SECOND_HALF: &str = "    roles: [hr]
  - {client_id: app, secret: app-secret, grant_types: [client_credentials]}
";

/// An environment whose `clients.yaml` has both halves. The first half alone is valid, but lets bob into
/// `payroll`.
fn new_env() -> TestEnv {
    let env = TestEnv::new("scopes: [{name: read}]");
    env.write("config/clients.yaml", [FIRST_HALF, SECOND_HALF].concat());
    env
}

/// Asserts that the second half is in effect: `payroll` refuses bob, and the client `app` exists.
#[track_caller]
fn assert_serves_whole_config(server: &Server) {
    let form = [("grant_type", "password"), ("username", "bob"), ("password", "bob-password")];
    assert_eq!(server.post_as("payroll", "/token", &form).status, 400);
    assert_eq!(server.credentials_grant("app", &[]).status, 200);
}

/// Returns the number of stored revisions.
fn revisions(env: &TestEnv) -> i64 {
    env.database.number("SELECT count(*) FROM revisions")
}

/// Truncates `clients.yaml`, writes its first half, and returns the file still open.
fn begin_writing(env: &TestEnv) -> File {
    let mut file = File::create(env.path("config/clients.yaml")).unwrap();
    file.write_all(FIRST_HALF.as_bytes()).unwrap();
    file
}

#[test]
fn a_file_is_not_read_while_it_is_open_for_writing() {
    let env = new_env();
    let server = env.serve();
    let mut file = begin_writing(&env);

    server.signal("HUP");
    eventually("the open file was reported", || {
        assert_serves_whole_config(&server);
        sleep(Duration::from_millis(100));
        server.log().contains("is still open for writing")
    });

    file.write_all(SECOND_HALF.as_bytes()).unwrap();
    drop(file);
    server.await_config("ok");
    assert_eq!(revisions(&env), 1);
}

#[test]
fn a_start_and_a_command_wait_for_a_file_that_is_open_for_writing() {
    let env = new_env();
    env.run("apply").success();
    let mut file = begin_writing(&env);

    thread::scope(|scope| {
        let command = scope.spawn(|| env.run("apply"));
        let server = scope.spawn(|| env.serve());
        sleep(Duration::from_millis(2500));
        file.write_all(SECOND_HALF.as_bytes()).unwrap();
        drop(file);
        assert_has(&command.join().unwrap().success(), &["No changes"]);
        assert_serves_whole_config(&server.join().unwrap());
    });
    assert_eq!(revisions(&env), 1);
}

#[test]
fn a_file_that_is_renamed_into_place_while_it_is_open_is_not_read() {
    let env = new_env();
    let server = env.serve();
    let mut file = File::create(env.path("config/.next")).unwrap();
    file.write_all(FIRST_HALF.as_bytes()).unwrap();
    fs::rename(env.path("config/.next"), env.path("config/clients.yaml")).unwrap();
    sleep(Duration::from_millis(2500));
    assert_serves_whole_config(&server);
}

#[test]
fn a_restart_with_a_file_that_stays_open_serves_the_stored_revision() {
    let env = new_env();
    env.write("config/server.yaml", "server: {}");
    env.run("apply").success();
    let mut file = begin_writing(&env);
    let server = env.serve();
    assert_eq!(server.status()["config"], "error");
    assert_serves_whole_config(&server);

    file.write_all(SECOND_HALF.as_bytes()).unwrap();
    drop(file);
    server.await_config("ok");
    assert_eq!(revisions(&env), 1);
}

/// Makes a change in two steps with a pause between them, and asserts that the first was never served.
fn assert_only_the_whole_is_served(begin: impl Fn(&TestEnv), finish: impl Fn(&TestEnv)) {
    // On a busy machine the pause may last so long that the first step is correctly served. Retry in that
    // case.
    for _ in 0..10 {
        let env = new_env();
        let server = env.serve();
        let began = Instant::now();
        begin(&env);
        sleep(Duration::from_millis(700));
        finish(&env);
        if began.elapsed() < Duration::from_millis(950) {
            server.reload_after(|| env.write("config/main.yaml", "scopes: [{name: read}, {name: write}]"));
            assert_serves_whole_config(&server);
            assert_eq!(revisions(&env), 2);
            return;
        }
    }

    panic!("the pause was too long in every attempt");
}

#[test]
fn a_briefly_truncated_file_is_not_served() {
    let path = |env: &TestEnv| env.path("config/clients.yaml");
    let whole = |env: &TestEnv| fs::write(path(env), [FIRST_HALF, SECOND_HALF].concat()).unwrap();
    let without_roles = format!("{FIRST_HALF}{}", SECOND_HALF.replace("    roles: [hr]\n", ""));

    for half in ["", FIRST_HALF, &without_roles] {
        assert_only_the_whole_is_served(|env| fs::write(path(env), half).unwrap(), whole);
    }

    // Git checks a file out by deleting and recreating it.
    let recreate = |env: &TestEnv| {
        env.remove("config/clients.yaml");
        fs::write(path(env), &without_roles).unwrap();
    };
    assert_only_the_whole_is_served(recreate, whole);
}

#[test]
fn a_client_that_moves_between_files_is_not_removed_in_between() {
    let (roles, app) = SECOND_HALF.split_once('\n').unwrap();
    assert_only_the_whole_is_served(
        |env| env.write("config/clients.yaml", format!("{FIRST_HALF}{roles}")),
        |env| env.write("config/other.yaml", format!("clients:\n{app}")),
    );
}
