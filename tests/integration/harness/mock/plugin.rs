use std::{fs, process::Command};

use crate::harness::{Site, checkout};

pub const PUPPET_CONFIG: &str = "---
plugins:
  - name: puppet
    library: ../lib/puppet.so
    grant_types: [puppet]
    token_formats: [puppet]
";

/// Compiles `fixtures/puppet.c` with nothing but the header and these `-D` flags: to `lib/puppet.so`, or with
/// `COMMAND` to `lib/puppet`.
pub fn build_puppet(site: &Site, defines: &[&str]) {
    let is_command = defines.contains(&"COMMAND");
    let draft = site.path("puppet.draft");
    let status = Command::new("cc")
        .args((!is_command).then_some("-shared"))
        .args(["-fPIC", "-Wall", "-Wextra", "-Werror", "-o"])
        .arg(&draft)
        .arg("-I")
        .arg(checkout("plugins/sdk/include"))
        .args(defines.iter().map(|define| format!("-D{define}")))
        .arg(checkout("tests/integration/fixtures/puppet.c"))
        .status();
    assert!(status.unwrap().success());
    fs::create_dir_all(site.path("lib")).unwrap();
    fs::rename(draft, site.path(if is_command { "lib/puppet" } else { "lib/puppet.so" })).unwrap();
}
