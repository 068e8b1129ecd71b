//! Plugins in worker processes, and how the server contains their failures.

use std::process::Command;

use super::*;

/// Whether the process exists and is not a zombie.
fn is_running(pid: &str) -> bool {
    process_status(pid, "State", "stat").is_some_and(|state| !state.starts_with('Z'))
}

/// A way to make the plugin fail: the request's parameters, the expected status, and the reason in the log.
type Fault<'a> = (&'a [(&'a str, &'a str)], u16, &'a str);

/// Causes each fault while other requests must succeed, and then in both workers at once. The plugin must
/// recover each time.
fn assert_survives(server: &PluginServer, faults: &[Fault]) {
    for (form, status, reason) in faults {
        let others = || [server.credentials_grant("app", &[]).status, server.grant(&[]).status];
        let statuses = under_load(1, others, || {
            let reply = server.grant(form);
            reply.assert_error(
                *status,
                if *status == 500 { "server_error" } else { "temporarily_unavailable" },
            );
            assert_has(&server.log_line(&reply), &["scripted", reason]);
        });

        assert!(statuses.iter().all(|both| *both == [200, 200]), "{form:?}: {statuses:?}");
        assert_eq!(concurrently(2, || server.grant(form).status), [*status; 2]);
        eventually("the plugin recovered", || server.grant(&[]).status == 200);
    }
}

#[test]
fn a_worker_that_fails_costs_one_request() {
    for transport in [COMMAND, ISOLATED] {
        let server = PluginServer::new(&format!("{transport}, workers: 2"));
        let garbage = hex::encode("garbage");
        assert_survives(
            &server,
            &[
                (&[("trick", "segfault")], 500, "SIGSEGV"),
                (&[("trick", "exit")], 500, "exit status: 3, after writing: giving up"),
                (&[("reply", &garbage)], 500, "not a JSON"),
                (&[("trick", "huge")], 500, "larger than server.limits.plugin_reply"),
                (&[("trick", "hang")], 503, "did not answer within 2s"),
            ],
        );
    }
}

#[test]
fn a_panic_costs_one_request_with_either_isolation() {
    for isolation in ["in-process", "process"] {
        let server = PluginServer::new(&format!("library: panicky, isolation: {isolation}"));
        server.expect_panics();
        assert_survives(&server, &[(&[("trick", "panic")], 500, "as it was told")]);
    }
}

#[test]
fn a_flood_on_standard_error_neither_blocks_the_worker_nor_fills_the_log() {
    let server = PluginServer::new(&format!("{COMMAND}, workers: 2"));
    server.grant(&[("trick", "flood")]).ok();
    assert_survives(&server, &[(&[("trick", "endless_flood")], 503, "did not answer")]);
    assert_has(&server.log(), &["plugin stderr", "too much to standard error"]);
    assert!(server.log().len() < 1 << 20);
}

#[test]
fn a_stray_line_breaks_a_command_but_not_a_library() {
    assert_survives(
        &PluginServer::new(&format!("{COMMAND}, workers: 2")),
        &[(&[("trick", "print")], 500, "log to standard error instead")],
    );
    let server = PluginServer::new(ISOLATED);
    server.grant(&[("trick", "print")]).ok();
    eventually("the line was logged", || server.log().contains("a stray line"));
}

#[test]
fn a_worker_that_cannot_start_is_retried_with_backoff() {
    let env =
        PluginServer::new_env(&format!("{COMMAND}, workers: 1, timeout: 1s, settings: {{needs_file: fuel}}"));
    env.write("config/fuel", "");
    let server = PluginServer::on(env);

    server.env.remove("config/fuel");
    let pid = server.grant(&[]).ok()["pid"].to_string();
    assert!(Command::new("sh").args(["-c", &format!("kill {pid}")]).status().unwrap().success());
    eventually("it backed off", || server.log().contains("pause=400ms"));
    assert_eq!(
        server.log().split("pause=400ms").next().unwrap().matches("cannot replace a worker").count(),
        4
    );
    server.grant(&[]).assert_error(503, "temporarily_unavailable");

    server.env.write("config/fuel", "");
    eventually("the plugin recovered", || server.grant(&[]).status == 200);
}

#[test]
fn a_client_that_disconnects_does_not_restart_the_worker() {
    let server = PluginServer::new(&format!("{COMMAND}, workers: 1"));
    let pid = server.grant(&[]).ok()["pid"].take();
    let form = "grant_type=scripted&client_id=app&client_secret=app-secret&trick=flood";
    let head = "POST /token HTTP/1.1\r\nhost: x\r\ncontent-type: application/x-www-form-urlencoded";
    let mut stream = server.connect();

    std::io::Write::write_all(
        &mut stream,
        format!("{head}\r\ncontent-length: {}\r\n\r\n{form}", form.len()).as_bytes(),
    )
    .unwrap();
    eventually("the call began", || server.log().contains("plugin stderr"));

    drop(stream);
    assert_eq!(server.grant(&[]).ok()["pid"], pid);
}

#[test]
fn no_process_outlives_a_deadline_or_the_server() {
    for (timeout, signal) in [("1s", None), ("10m", Some("KILL")), ("10m", Some("TERM"))] {
        let server = PluginServer::new(&format!("{COMMAND}, workers: 2, timeout: {timeout}"));
        let idle = server.grant(&[]).ok()["pid"].to_string();
        let form = [("grant_type", "scripted"), ("trick", "spawn_and_hang")];
        let hung = server.post("/token").basic_auth("app", Some("app-secret")).form(&form);
        std::thread::spawn(|| hung.try_reply());
        eventually("the worker and its child hung", || server.log().matches("hanging as ").count() == 2);

        let log = server.log();
        let mut pids: Vec<_> =
            log.split("hanging as ").skip(1).map(|rest| rest.split('.').next().unwrap()).collect();
        if let Some(signal) = signal {
            assert!(pids.iter().all(|pid| is_running(pid)));
            pids.push(&idle);
            server.signal(signal);
        }
        eventually("the processes had exited", || !pids.iter().any(|pid| is_running(pid)));
    }
}

#[test]
fn a_worker_gets_only_the_passed_variables_and_its_secrets_are_masked_in_the_log() {
    for transport in [COMMAND, ISOLATED] {
        let env = PluginServer::new_env(&format!(
            "{transport}, pass_env: [PASSED], secrets: {{tell: {{env: HIDDEN}}}}"
        ));
        let server = PluginServer::on(
            env.with_env("PASSED", "yes").with_env("HIDDEN", "hunter2\\x").with_env("LANG", "C"),
        );
        let introspection = ["PASSED", "LANG", "HIDDEN"]
            .map(|name| server.grant(&[("variable", name)]).ok()["variable"].take());
        assert_eq!(introspection, ["yes", "C", ""]);
        eventually("the worker's output was logged", || server.log().contains("told ********"));
        assert!(!server.log().contains("hunter2"));
    }
}

#[test]
fn a_replaced_worker_exits() {
    let server = PluginServer::new(COMMAND);
    let old = server.grant(&[]).ok()["pid"].to_string();
    PluginServer::configure(&server.env, &format!("{COMMAND}, workers: 1"));
    eventually("the old worker exited", || !is_running(&old));
    server.grant(&[]).ok();
}
