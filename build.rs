//! Packs the binary's relocations where the C library can read them. Unpacked they are 1.4 MB, which every
//! start reads and keeps resident.

use std::{env, process::Command};

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // `include_dir!` would not notice a new file.
    println!("cargo::rerun-if-changed=src/pages/console");
    // Only this machine's library can be asked.
    if env::var("HOST") == env::var("TARGET") && glibc_version().is_some_and(|version| version >= (2, 36)) {
        println!("cargo::rustc-link-arg-bins=-Wl,-z,pack-relative-relocs");
    }
}

fn glibc_version() -> Option<(u32, u32)> {
    env::var("TARGET").ok().filter(|target| target.ends_with("-linux-gnu"))?;
    let answer = Command::new("getconf").arg("GNU_LIBC_VERSION").output().ok()?.stdout;
    let mut numbers = str::from_utf8(&answer).ok()?.trim().strip_prefix("glibc ")?.split('.');
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}
