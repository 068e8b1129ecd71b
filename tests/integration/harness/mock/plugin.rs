//! Builds the scripted plugin, which does whatever the parameters of a token request tell it to do.

use std::{fs, process::Command};

use crate::harness::{TestEnv, checkout};

/// A YAML document that loads the scripted plugin as a library, for a grant type and a token format.
pub const SCRIPTED_PLUGIN_CONFIG: &str = "---
plugins:
  - name: scripted
    library: ../lib/scripted.so
    grant_types: [scripted]
    token_formats: [scripted]
";

/// Compiles `fixtures/scripted_plugin.c` against the SDK's C header alone, with these `-D` flags. The result is
/// `lib/scripted.so`, or the program `lib/scripted` if the flags include `COMMAND`.
pub fn build_scripted_plugin(env: &TestEnv, defines: &[&str]) {
    let is_command = defines.contains(&"COMMAND");
    let draft = env.path("scripted.draft");
    let status = Command::new("cc")
        .args((!is_command).then_some("-shared"))
        .args(["-fPIC", "-Wall", "-Wextra", "-Werror", "-o"])
        .arg(&draft)
        .arg("-I")
        .arg(checkout("plugins/sdk/include"))
        .args(defines.iter().map(|define| format!("-D{define}")))
        .arg(checkout("tests/integration/fixtures/scripted_plugin.c"))
        .status();
    assert!(status.unwrap().success());
    fs::create_dir_all(env.path("lib")).unwrap();
    fs::rename(draft, env.path(if is_command { "lib/scripted" } else { "lib/scripted.so" })).unwrap();
}
