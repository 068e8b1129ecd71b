//! Runs `check` and `apply`, and prepares a changed config for `plan`.

use super::*;

/// Runs `check`, and returns each diagnostic of this severity as `file:line: message; remedy`.
pub fn diagnostics(env: &TestEnv, arguments: &str, severity: &str) -> Vec<String> {
    let output = env.run(format!("check --format json {arguments}").trim_end());
    let report = output.json();
    assert_eq!(output.code == 0, report["ok"] == true);
    let matching =
        report["diagnostics"].as_array().unwrap().iter().filter(|found| found["severity"] == severity);
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    matching
        .map(|found| {
            format!(
                "{}:{}: {}; {}",
                text(&found["file"]),
                found["line"],
                text(&found["message"]),
                text(&found["remedy"])
            )
        })
        .collect()
}

/// Asserts that there is exactly one diagnostic, and that it contains each of `parts`.
#[track_caller]
pub fn assert_only_diagnostic(diagnostics: &[String], parts: &[&str]) {
    assert_eq!(diagnostics.len(), 1, "{parts:?} in {diagnostics:#?}");
    assert_has(&diagnostics[0], parts);
}

/// Asserts that `check` reports exactly one error, and that it contains each of `parts`.
#[track_caller]
pub fn assert_only_error(env: &TestEnv, parts: &[&str]) {
    assert_only_diagnostic(&diagnostics(env, "", "error"), parts);
}

/// Runs `apply`, and returns the revision.
#[track_caller]
pub fn applied_revision(env: &TestEnv) -> Value {
    env.run("apply --format json").json()["revision"].as_str().unwrap().into()
}

/// Copies `config/` to `next/`, and edits the copy. Each edit is a file name without `.yaml`, a text in that
/// file, and its replacement.
pub fn propose_config(env: &TestEnv, edits: &[(&str, &str, &str)]) {
    let _ = std::fs::remove_dir_all(env.path("next"));
    assert!(env.command("cp").args(["-R", "config", "next"]).status().unwrap().success());
    for (file, old, new) in edits {
        let path = format!("next/{file}.yaml");
        assert_has(&env.read(&path), &[old]);
        env.write(&path, env.read(&path).replace(old, new));
    }
}
