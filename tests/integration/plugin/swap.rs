//! Changing a plugin while it serves.

use std::fs;

use super::*;

fn resident_kilobytes(server: &Server) -> i64 {
    process_fact(&server.pid().to_string(), "VmRSS", "rss").unwrap().parse().unwrap()
}

/// Gives the server's size after each swap.
fn alternate(stage: &Stage, path: &str, flag: &str, swaps: usize) -> Vec<i64> {
    let builds = [2, 1].map(|build| {
        build_puppet(&stage.site, &[flag, &format!("BUILD={build}")]);
        fs::copy(stage.site.path(path), stage.site.path(&format!("build-{build}"))).unwrap();
        build
    });
    let mut sizes = Vec::new();
    let answer = || stage.grant(&[]).ok()["build"].take();
    let answers = under_load(
        2,
        || (std::thread::sleep(std::time::Duration::from_millis(2)), answer()).1,
        || {
            for build in builds.into_iter().cycle().take(swaps) {
                fs::hard_link(stage.site.path(&format!("build-{build}")), stage.site.path("next")).unwrap();
                fs::rename(stage.site.path("next"), stage.site.path(path)).unwrap();
                eventually("the new build answered", || answer() == build);
                sizes.push(resident_kilobytes(stage));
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
    let sizes = alternate(&Stage::new(IN_PROCESS), "lib/puppet.so", "BALLAST=1000000", 100);
    // Keeping each copy would add 80 MB.
    assert!(sizes[99] - sizes[19] < 16_000, "{sizes:?}");
}

#[test]
fn workers_are_swapped_under_load() {
    alternate(&Stage::new(ISOLATED), "lib/puppet.so", "BALLAST=1", 10);
    alternate(&Stage::new(COMMAND), "lib/puppet", "COMMAND", 10);
}

#[test]
fn a_setting_or_a_secret_is_swapped_and_reverted() {
    let keys = |given: &str| format!("{COMMAND}, token_formats: [puppet], {given}");
    let site = Stage::site(&keys("settings: {greeting: one}"));
    site.write("config/server.yaml", "server: {tokens: {format: puppet}}");
    let stage = Stage::on(site);
    let greets =
        |word: &str| eventually(word, || stage.token_of("app").starts_with(&format!("puppet.{word}")));
    greets("one");
    stage.site.write("config/greeting", "two");
    Stage::configure(&stage.site, &keys("secrets: {greeting: {file: greeting}}"));
    greets("two");
    stage.site.write("config/greeting", "three");
    greets("three");
    Stage::configure(&stage.site, &keys("settings: {greeting: 4}"));
    stage.await_config("error");
    assert_has(&stage.log(), &["config/plugins.yaml:2:", r#"settings.greeting: 4 is not of type "string""#]);
    greets("three");
    Stage::configure(&stage.site, &keys("settings: {greeting: one}"));
    greets("one");
}

#[test]
fn a_script_and_the_files_that_it_watches_are_swapped_and_reverted() {
    let site = Stage::site("command: [sh, -e, run.sh], watch: [word.sh], workers: 1");
    let script = ". ./word.sh; export WORD; exec ../lib/puppet";
    site.write("config/run.sh", script);
    site.write("config/word.sh", "WORD=one");
    let stage = Stage::on(site);
    let says =
        |word: &str| eventually(word, || stage.grant(&[("variable", "WORD")]).ok()["variable"] == word);
    stage.site.write("config/word.sh", "WORD=two");
    says("two");
    stage.site.write("config/run.sh", "export WORD=three; exec ../lib/puppet");
    says("three");
    stage.site.write("config/run.sh", "echo no such module >&2; exit 1");
    stage.await_config("error");
    assert_has(&stage.log(), &["exit status: 1, after writing: no such module"]);
    says("three");
    stage.site.write("config/run.sh", script);
    says("two");

    let pid = stage.grant(&[]).ok()["pid"].take();
    stage.reload_after(|| stage.site.write("config/more.yaml", service("other", "")));
    assert_eq!(stage.grant(&[]).ok()["pid"], pid);
}

#[test]
fn a_pinned_script_is_not_replaced_not_even_after_a_crash() {
    let script = "exec ../lib/puppet";
    let digest = hex::encode(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, script.as_bytes()));
    let site = Stage::site(&format!("command: [sh, run.sh], workers: 1, sha256: '{digest}'"));
    site.write("config/run.sh", script);
    let stage = Stage::on(site);
    stage.site.write("config/run.sh", format!("echo the other script ran >&2; {script}"));
    stage.await_config("error");
    stage.grant(&[("trick", "exit")]).assert_error(500, "server_error");
    eventually("the pinned script replaced the worker", || stage.grant(&[]).status == 200);
    assert!(!stage.log().contains("the other script ran"));
}
