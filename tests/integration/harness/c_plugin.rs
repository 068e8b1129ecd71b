use std::{fs, process::Command};

use super::{Site, checkout};

pub const PUPPET_CONFIG: &str = "---
plugins:
  - name: puppet
    library: ../lib/puppet.so
    grant_types: [puppet]
    token_formats: [puppet]
";

/// Compiles `fixtures/puppet.c` to `lib/puppet.so`, with nothing but the header and these `-D` flags.
pub fn build_puppet(site: &Site, defines: &[&str]) {
    let draft = site.path("puppet.draft");
    let status = Command::new("cc")
        .args(["-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", "-o"])
        .arg(&draft)
        .arg("-I")
        .arg(checkout("plugins/sdk/include"))
        .args(defines.iter().map(|define| format!("-D{define}")))
        .arg(checkout("tests/integration/fixtures/puppet.c"))
        .status();
    assert!(status.unwrap().success());
    site.write("lib/puppet.so", fs::read(draft).unwrap());
}
