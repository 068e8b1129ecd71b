//! Replacing a plugin's code, settings or secrets while the server runs.

use std::fs;

use super::*;

/// Returns the server's resident memory.
fn resident_kilobytes(server: &Server) -> i64 {
    process_status(&server.pid().to_string(), "VmRSS", "rss").unwrap().parse().unwrap()
}

/// Swaps the file at `path` between two builds of the scripted plugin, both compiled with `flag`, while
/// requests run. Returns the server's resident kilobytes after each swap.
fn swap_builds_under_load(server: &PluginServer, path: &str, flag: &str, swaps: usize) -> Vec<i64> {
    let builds = [2, 1].map(|build| {
        build_scripted_plugin(&server.env, &[flag, &format!("BUILD={build}")]);
        fs::copy(server.env.path(path), server.env.path(&format!("build-{build}"))).unwrap();
        build
    });
    let mut sizes = Vec::new();
    let answer = || server.grant(&[]).ok()["build"].take();
    let answers = under_load(
        2,
        || {
            std::thread::sleep(std::time::Duration::from_millis(2));
            answer()
        },
        || {
            for build in builds.into_iter().cycle().take(swaps) {
                fs::hard_link(server.env.path(&format!("build-{build}")), server.env.path("next")).unwrap();
                fs::rename(server.env.path("next"), server.env.path(path)).unwrap();
                eventually("the new build answered", || answer() == build);
                sizes.push(resident_kilobytes(server));
            }
        },
    );

    assert_eq!(
        answers.iter().map(|build| build.as_i64().unwrap()).collect::<std::collections::BTreeSet<_>>(),
        [1, 2].into()
    );
    sizes
}

#[test]
fn a_library_is_swapped_a_hundred_times_under_load_and_memory_levels_off() {
    let sizes =
        swap_builds_under_load(&PluginServer::new(IN_PROCESS), "lib/scripted.so", "BALLAST=1000000", 100);
    // If the server kept every loaded copy, these 80 swaps would add 80 MB.
    assert!(sizes[99] - sizes[19] < 16_000, "{sizes:?}");
}

#[test]
fn workers_are_swapped_under_load() {
    swap_builds_under_load(&PluginServer::new(ISOLATED), "lib/scripted.so", "BALLAST=1", 10);
    swap_builds_under_load(&PluginServer::new(COMMAND), "lib/scripted", "COMMAND", 10);
}

#[test]
fn a_setting_or_a_secret_is_swapped_and_reverted() {
    let keys = |given: &str| format!("{COMMAND}, token_formats: [scripted], {given}");
    let env = PluginServer::new_env(&keys("settings: {greeting: one}"));
    env.write("config/server.yaml", "server: {tokens: {format: scripted}}");
    let server = PluginServer::on(env);
    let await_greeting =
        |word: &str| eventually(word, || server.token_of("app").starts_with(&format!("scripted.{word}")));

    await_greeting("one");
    server.env.write("config/greeting", "two");
    PluginServer::configure(&server.env, &keys("secrets: {greeting: {file: greeting}}"));
    await_greeting("two");
    server.env.write("config/greeting", "three");
    await_greeting("three");
    PluginServer::configure(&server.env, &keys("settings: {greeting: 4}"));
    server.await_config("error");
    assert_has(&server.log(), &["config/plugins.yaml:2:", r#"settings.greeting: 4 is not of type "string""#]);

    await_greeting("three");
    PluginServer::configure(&server.env, &keys("settings: {greeting: one}"));
    await_greeting("one");
}

#[test]
fn a_script_and_the_files_that_it_watches_are_swapped_and_reverted() {
    let env = PluginServer::new_env("command: [sh, -e, run.sh], watch: [word.sh], workers: 1");
    let script = ". ./word.sh; export WORD; exec ../lib/scripted";
    env.write("config/run.sh", script);
    env.write("config/word.sh", "WORD=one");
    let server = PluginServer::on(env);
    let await_word =
        |word: &str| eventually(word, || server.grant(&[("variable", "WORD")]).ok()["variable"] == word);

    server.env.write("config/word.sh", "WORD=two");
    await_word("two");
    server.env.write("config/run.sh", "export WORD=three; exec ../lib/scripted");
    await_word("three");
    server.env.write("config/run.sh", "echo no such module >&2; exit 1");
    server.await_config("error");
    assert_has(&server.log(), &["exit status: 1, after writing: no such module"]);

    await_word("three");
    server.env.write("config/run.sh", script);
    await_word("two");

    let pid = server.grant(&[]).ok()["pid"].take();
    server.reload_after(|| server.env.write("config/more.yaml", service("other", "")));
    assert_eq!(server.grant(&[]).ok()["pid"], pid);
}

#[test]
fn a_pinned_script_is_not_replaced_even_after_a_crash() {
    let script = "exec ../lib/scripted";
    let digest = hex::encode(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, script.as_bytes()));
    let env = PluginServer::new_env(&format!("command: [sh, run.sh], workers: 1, sha256: '{digest}'"));

    env.write("config/run.sh", script);
    let server = PluginServer::on(env);
    server.env.write("config/run.sh", format!("echo the other script ran >&2; {script}"));
    server.await_config("error");
    server.grant(&[("trick", "exit")]).assert_error(500, "server_error");
    eventually("the pinned script replaced the worker", || server.grant(&[]).status == 200);
    assert!(!server.log().contains("the other script ran"));
}
