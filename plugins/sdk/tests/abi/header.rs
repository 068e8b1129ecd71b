//! The C example, built against the header, answers the same caller as the SDK does.

#![cfg(unix)]
#![allow(unsafe_code)]

use std::process::Command;

use grantry_plugin::json;
use libloading::Library;

use crate::caller::{Caller, FREED, RECEIVED, Table};
use crate::probe::grant;

#[test]
fn the_example_works_as_c() {
    build_and_call("cc", &["-std=c99"]);
}

fn build_and_call(compiler: &str, language: &[&str]) {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let path = folder.path().join("libbrief.so");
    let status = Command::new(compiler)
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .args(language)
        .args(["-Wall", "-Wextra", "-Werror", "-pedantic", "-shared", "-fPIC", "-fvisibility=hidden"])
        .args(["-Iinclude", "examples/brief.c", "-o"])
        .arg(&path)
        .status()
        .unwrap_or_else(|error| panic!("this test needs `{compiler}`: {error}"));
    assert!(status.success());

    // SAFETY: the example has no initialisers.
    let library = Box::leak(Box::new(unsafe { Library::new(&path) }.unwrap()));
    // SAFETY: this is the header's signature, and the library is never unloaded.
    let entry = unsafe { library.get::<extern "C" fn() -> &'static Table>(b"grantry_plugin_v1") }.unwrap();
    let plugin = Caller::new(entry());
    assert_eq!(plugin.call(c"describe", json!({}))["result"]["grant_types"], json!(["urn:example:brief"]));
    assert_eq!(plugin.call(c"configure", json!({"issuer": "i"})), json!({"result": {}}));
    assert_eq!(
        plugin.call(c"grant", grant("urn:example:brief")),
        json!({"result": {"allow": {"lifetime": 60}}})
    );
    assert_eq!(RECEIVED.take(), [json!(["log", {"level": "info", "message": "allowed a brief token"}])]);
    assert_eq!(FREED.take(), 1);
    assert_eq!(plugin.call(c"mint", json!({}))["error"]["code"], -32601);
}
