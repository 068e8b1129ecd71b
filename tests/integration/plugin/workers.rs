//! Plugins in processes, and what their failures cost.

use std::process::Command;

use super::*;

fn is_running(pid: &str) -> bool {
    process_fact(pid, "State", "stat").is_some_and(|state| !state.starts_with('Z'))
}

/// The form that causes it, the status, and the reason in the log.
type Fault<'a> = (&'a [(&'a str, &'a str)], u16, &'a str);

/// Each fault while other requests go on, and then in both workers at once.
fn survives(stage: &Stage, faults: &[Fault]) {
    for (form, status, reason) in faults {
        let others = || [stage.credentials_grant("app", &[]).status, stage.grant(&[]).status];
        let statuses = under_load(1, others, || {
            let reply = stage.grant(form);
            reply.assert_error(
                *status,
                if *status == 500 { "server_error" } else { "temporarily_unavailable" },
            );
            assert_has(&stage.log_line(&reply), &["puppet", reason]);
        });
        assert!(statuses.iter().all(|both| *both == [200, 200]), "{form:?}: {statuses:?}");
        assert_eq!(at_once(2, || stage.grant(form).status), [*status; 2]);
        eventually("the plugin recovered", || stage.grant(&[]).status == 200);
    }
}

#[test]
fn a_worker_that_fails_costs_one_request() {
    for carrier in [COMMAND, ISOLATED] {
        let stage = Stage::new(&format!("{carrier}, workers: 2"));
        let garbage = hex::encode("garbage");
        survives(
            &stage,
            &[
                (&[("trick", "segfault")], 500, "SIGSEGV"),
                (&[("trick", "exit")], 500, "exit status: 3, after writing: giving up"),
                (&[("reply", &garbage)], 500, "no JSON"),
                (&[("trick", "huge")], 500, "larger than server.limits.plugin_reply"),
                (&[("trick", "hang")], 503, "did not answer within 2s"),
            ],
        );
    }
}

#[test]
fn a_panic_costs_one_request_wherever_it_happens() {
    for isolation in ["in-process", "process"] {
        let stage = Stage::new(&format!("library: panicky, isolation: {isolation}"));
        stage.expect_panics();
        survives(&stage, &[(&[("trick", "panic")], 500, "as it was told")]);
    }
}

#[test]
fn a_flood_on_standard_error_neither_blocks_the_worker_nor_fills_the_log() {
    let stage = Stage::new(&format!("{COMMAND}, workers: 2"));
    stage.grant(&[("trick", "flood")]).ok();
    survives(&stage, &[(&[("trick", "endless_flood")], 503, "did not answer")]);
    assert_has(&stage.log(), &["plugin stderr", "floods its standard error"]);
    assert!(stage.log().len() < 1 << 20);
}

#[test]
fn a_stray_line_breaks_a_command_but_not_a_library() {
    survives(
        &Stage::new(&format!("{COMMAND}, workers: 2")),
        &[(&[("trick", "print")], 500, "log to standard error instead")],
    );
    let stage = Stage::new(ISOLATED);
    stage.grant(&[("trick", "print")]).ok();
    eventually("the line was logged", || stage.log().contains("a stray line"));
}

#[test]
fn a_worker_that_cannot_start_is_tried_again_ever_more_slowly() {
    let site = Stage::site(&format!("{COMMAND}, workers: 1, timeout: 1s, settings: {{needs_file: fuel}}"));
    site.write("config/fuel", "");
    let stage = Stage::on(site);
    stage.site.remove("config/fuel");
    let pid = stage.grant(&[]).ok()["pid"].to_string();
    assert!(Command::new("sh").args(["-c", &format!("kill {pid}")]).status().unwrap().success());
    eventually("it backed off", || stage.log().contains("pause=400ms"));
    assert_eq!(
        stage.log().split("pause=400ms").next().unwrap().matches("cannot replace a worker").count(),
        4
    );
    stage.grant(&[]).assert_error(503, "temporarily_unavailable");
    stage.site.write("config/fuel", "");
    eventually("it came back", || stage.grant(&[]).status == 200);
}

#[test]
fn a_client_that_hangs_up_costs_no_worker() {
    let stage = Stage::new(&format!("{COMMAND}, workers: 1"));
    let pid = stage.grant(&[]).ok()["pid"].take();
    let form = "grant_type=puppet&client_id=app&client_secret=app-secret&trick=flood";
    let head = "POST /token HTTP/1.1\r\nhost: x\r\ncontent-type: application/x-www-form-urlencoded";
    let mut stream = stage.connect();
    std::io::Write::write_all(
        &mut stream,
        format!("{head}\r\ncontent-length: {}\r\n\r\n{form}", form.len()).as_bytes(),
    )
    .unwrap();
    eventually("the call began", || stage.log().contains("plugin stderr"));
    drop(stream);
    assert_eq!(stage.grant(&[]).ok()["pid"], pid);
}

#[test]
fn no_process_outlives_a_deadline_or_the_server() {
    for (timeout, signal) in [("1s", None), ("10m", Some("KILL")), ("10m", Some("TERM"))] {
        let stage = Stage::new(&format!("{COMMAND}, workers: 2, timeout: {timeout}"));
        let idle = stage.grant(&[]).ok()["pid"].to_string();
        let form = [("grant_type", "puppet"), ("trick", "spawn_and_hang")];
        let hung = stage.post("/token").basic_auth("app", Some("app-secret")).form(&form);
        std::thread::spawn(|| hung.try_reply());
        eventually("the worker and its child hung", || stage.log().matches("hanging as ").count() == 2);
        let log = stage.log();
        let mut pids: Vec<_> =
            log.split("hanging as ").skip(1).map(|rest| rest.split('.').next().unwrap()).collect();
        if let Some(signal) = signal {
            assert!(pids.iter().all(|pid| is_running(pid)));
            pids.push(&idle);
            stage.signal(signal);
        }
        eventually("they were gone", || !pids.iter().any(|pid| is_running(pid)));
    }
}

#[test]
fn a_worker_sees_only_the_environment_that_it_is_passed_and_its_secrets_stay_out_of_the_log() {
    for carrier in [COMMAND, ISOLATED] {
        let site = Stage::site(&format!("{carrier}, pass_env: [PASSED], secrets: {{tell: {{env: HIDDEN}}}}"));
        let stage =
            Stage::on(site.with_env("PASSED", "yes").with_env("HIDDEN", "hunter2\\x").with_env("LANG", "C"));
        let seen = ["PASSED", "LANG", "HIDDEN"]
            .map(|name| stage.grant(&[("variable", name)]).ok()["variable"].take());
        assert_eq!(seen, ["yes", "C", ""]);
        eventually("its words were logged", || stage.log().contains("told ********"));
        assert!(!stage.log().contains("hunter2"));
    }
}

#[test]
fn a_retired_worker_leaves() {
    let stage = Stage::new(COMMAND);
    let old = stage.grant(&[]).ok()["pid"].to_string();
    Stage::configure(&stage.site, &format!("{COMMAND}, workers: 1"));
    eventually("the old worker left", || !is_running(&old));
    stage.grant(&[]).ok();
}
