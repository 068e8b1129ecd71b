//! Runs `check` and `apply`, and prepares a config for `plan`.

use super::*;

/// `file:line: message` of each diagnostic of that severity.
pub fn diagnostics(env: &TestEnv, arguments: &str, severity: &str) -> Vec<String> {
    let output = env.run(format!("check --format json {arguments}").trim_end());
    let report = output.json();
    assert_eq!(output.code == 0, report["ok"] == true);
    let own = report["diagnostics"].as_array().unwrap().iter().filter(|one| one["severity"] == severity);
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    own.map(|one| {
        format!("{}:{}: {}; {}", text(&one["file"]), one["line"], text(&one["message"]), text(&one["remedy"]))
    })
    .collect()
}

#[track_caller]
pub fn assert_only_diagnostic(diagnostics: &[String], parts: &[&str]) {
    assert_eq!(diagnostics.len(), 1, "{parts:?} in {diagnostics:#?}");
    assert_has(&diagnostics[0], parts);
}

#[track_caller]
pub fn assert_only_error(env: &TestEnv, parts: &[&str]) {
    assert_only_diagnostic(&diagnostics(env, "", "error"), parts);
}

#[track_caller]
pub fn applied_revision(env: &TestEnv) -> Value {
    env.run("apply --format json").json()["revision"].as_str().unwrap().into()
}

/// A copy of the site's config in `next/`, with these replacements in these files.
pub fn propose_config(env: &TestEnv, edits: &[(&str, &str, &str)]) {
    let _ = std::fs::remove_dir_all(env.path("next"));
    assert!(env.command("cp").args(["-R", "config", "next"]).status().unwrap().success());
    for (file, old, new) in edits {
        let path = format!("next/{file}.yaml");
        assert_has(&env.read(&path), &[old]);
        env.write(&path, env.read(&path).replace(old, new));
    }
}
