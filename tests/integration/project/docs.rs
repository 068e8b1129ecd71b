//! Checks the docs: their config samples, their links, and the commands and tests that they name.

use std::{
    fs,
    path::{Path, PathBuf},
};

use super::paths_matching;
use crate::harness::*;

fn pages() -> Vec<(PathBuf, String)> {
    let paths = paths_matching(&["*.md", "docs/**/*.md", "plugins/*/README.md"]);
    paths.into_iter().map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

/// Each with its language.
fn blocks(page: &str) -> Vec<(&str, &str)> {
    page.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')).collect()
}

/// A sample may name what stands in another file. YAML that is no config of Grantry's is marked `yml`.
#[test]
fn every_config_sample_is_good() {
    let is_elsewhere = |message: &str| {
        ["unknown scope ", "unknown client ", "unknown user ", "cannot read "]
            .iter()
            .any(|start| message.starts_with(start))
    };
    let (mut checked, mut faults) = (0, Vec::new());
    for (path, page) in pages() {
        for (language, sample) in blocks(&page).into_iter().filter(|(own, _)| ["yaml", "toml"].contains(own))
        {
            let env = TestEnv::empty();
            env.write(&format!("config/sample.{language}"), sample);
            let report = env.run("check --format json").json();
            let errors =
                report["diagnostics"].as_array().unwrap().iter().filter(|one| one["severity"] == "error");
            let errors = errors.map(|one| text(&one["message"])).filter(|message| !is_elsewhere(message));
            faults.extend(errors.map(|message| format!("{}: {message}", path.display())));
            checked += 1;
        }
    }
    assert!(checked > 20 && faults.is_empty(), "{faults:#?}");
}

fn anchors(page: &Path) -> Vec<String> {
    let page = fs::read_to_string(page).unwrap();
    let titles =
        page.lines().filter(|line| line.starts_with('#')).map(|line| line.trim_start_matches(['#', ' ']));
    let is_kept = |character: char| character.is_alphanumeric() || " -_".contains(character);
    titles.map(|title| title.to_lowercase().replace(|own| !is_kept(own), "").replace(' ', "-")).collect()
}

#[test]
fn every_link_within_the_project_leads_somewhere() {
    let mut broken = Vec::new();
    for (path, page) in pages() {
        let prose: String = page.split("```").step_by(2).collect();
        let targets = prose.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for target in targets.filter(|target| !target.contains(':')) {
            let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
            let file = if file.is_empty() { path.clone() } else { path.with_file_name("").join(file) };
            if !file.exists() || !anchor.is_empty() && !anchors(&file).iter().any(|own| own == anchor) {
                broken.push(format!("{}: {target}", path.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn every_command_is_in_the_reference_and_in_the_completions() {
    let (env, reference) =
        (TestEnv::empty(), fs::read_to_string(checkout("docs/operations/commands.md")).unwrap());
    let help = env.run("--help").success();
    let listed = help.split("Commands:\n").nth(1).unwrap().lines().take_while(|line| !line.is_empty());
    let scripts = ["bash", "zsh", "fish"].map(|shell| env.run(&format!("completions {shell}")).success());
    for command in listed.filter_map(|line| line.split_whitespace().next()).filter(|name| *name != "help") {
        assert_has(&reference, &[&format!("`{command}")]);
        scripts.iter().for_each(|script| assert_has(script, &[command]));
    }
}

/// This is what `cargo run -- serve` would start, but for its port.
#[test]
fn the_readmes_first_steps_work() {
    let readme = fs::read_to_string(checkout("README.md")).unwrap();
    let [("sh", cargo), ("sh", curl), ("yaml", client), ..] = blocks(&readme)[..] else { panic!("{readme}") };
    assert_has(cargo, &["cargo build && cargo run -- serve ", "cargo test "]);
    let env = TestEnv::copy_of("config");
    fs::create_dir_all(env.path("target/debug")).unwrap();
    std::os::unix::fs::symlink(BINARY, env.path("target/debug/grantry")).unwrap();
    let server = env.serve();
    let curl = curl.replace("http://127.0.0.1:8080", &server.url);
    assert_eq!(env.run_curl(&server, &curl)["token_type"], "Bearer");
    server.reload_after(|| env.write("config/clients/mine.yaml", client));
    assert_eq!(env.run_curl(&server, &curl.replace("demo", "mine"))["scope"], "invoices:read");

    assert_has(&readme, &["grantry secret show user alice"]);
    let (browser, password) = (Browser::new(&server), env.run("secret show user alice").success());
    let console =
        browser.submit(&browser.open("/admin"), &[("username", "alice"), ("password", password.trim())]);
    assert!(console.status == 200 && !console.is_login());
}

#[test]
fn each_test_that_the_threat_model_names_exists() {
    let model = fs::read_to_string(checkout("SECURITY.md")).unwrap();
    let named: Vec<_> =
        model.split('`').skip(1).step_by(2).filter_map(|name| name.rsplit_once("::")).collect();
    assert!(named.len() > 30);
    for (module, test) in named {
        let source =
            fs::read_to_string(checkout(&format!("tests/integration/{}.rs", module.replace("::", "/"))));
        assert!(source.is_ok_and(|source| source.contains(&format!("fn {test}()"))), "{module}::{test}");
    }
}
