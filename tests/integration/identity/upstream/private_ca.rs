//! The `ca_file` of an upstream provider, which adds a private certificate authority to the trusted roots.

use super::{
    products::{self, KIM, plain_config},
    simulator::ProviderSimulator,
};
use crate::harness::*;

const WITH_CA: &str = "ca_file: ca.pem";

/// The PEM certificate of a new, unrelated CA.
fn another_authority() -> String {
    ProviderSimulator::start(products::plain()).authority
}

/// Begins a login at the provider `id`.
fn begin(browser: &Browser, id: &str) -> Page {
    browser.open(&LoginServer::url(&[("idp", id)]))
}

/// Asserts that a login at the provider `id` succeeds.
#[track_caller]
fn assert_signs_in(simulator: &ProviderSimulator, server: &Server, id: &str) {
    let browser = Browser::new(server);
    LoginServer::consent(&browser, simulator.sign_in(&browser, &begin(&browser, id), &KIM)).code();
}

/// Asserts that a login at the provider `id` fails because its certificate is not trusted.
#[track_caller]
fn assert_distrusts(server: &Server, id: &str) {
    assert_has(&server.log_line(&begin(&Browser::new(server), id)), &["502", "certificate", "`ca_file`"]);
}

#[test]
fn a_ca_file_is_trusted_only_for_its_own_provider() {
    let simulator = ProviderSimulator::start(products::plain());
    let server = simulator.start_server(&(plain_config("corp", WITH_CA) + &plain_config("bare", "")), false);
    server.reload_after(|| {
        server.env.write("config/other/ca.pem", another_authority());
        server.env.write("config/other/other.yaml", plain_config("other", WITH_CA));
    });
    // All three have one issuer, whose metadata and keys this login leaves in the cache.
    assert_signs_in(&simulator, &server, "corp");
    assert_distrusts(&server, "bare");
    assert_distrusts(&server, "other");
}

#[test]
fn a_ca_file_adds_to_the_system_roots() {
    let simulator = ProviderSimulator::start(products::plain());
    let server = simulator.start_server(&plain_config("corp", WITH_CA), true);
    server.reload_after(|| server.env.write("config/ca.pem", another_authority()));
    assert_signs_in(&simulator, &server, "corp");
}

#[test]
fn changing_a_ca_file_causes_a_reload_and_applies_at_once() {
    let simulator = ProviderSimulator::start(products::plain());
    let server = simulator.start_server(&plain_config("corp", WITH_CA), false);
    assert_signs_in(&simulator, &server, "corp");
    server.reload_after(|| server.env.write("config/ca.pem", another_authority()));
    assert_distrusts(&server, "corp");
    server.reload_after(|| server.env.write("config/ca.pem", another_authority() + &simulator.authority));
    assert_signs_in(&simulator, &server, "corp");
}

#[test]
fn a_replica_without_the_ca_file_reports_it_and_trusts_the_stored_certificates() {
    let simulator = ProviderSimulator::start(products::plain());
    let server = simulator.start_server(&plain_config("corp", WITH_CA), false);
    server.env.remove("config/ca.pem");
    let replica = server.env.serve();
    replica.await_config("error");
    assert_has(&replica.log(), &["cannot read", "ca.pem"]);
    assert_signs_in(&simulator, &replica, "corp");
}

/// A config with one provider, whose `ca_file` has this content.
fn env_with(authority: &str) -> TestEnv {
    let env = TestEnv::new(&plain_config("corp", WITH_CA)).with_env("SECRET", "unused");
    env.write("config/ca.pem", authority);
    env
}

#[test]
fn a_plan_shows_another_ca_as_widening() {
    let authority = another_authority();
    let env = env_with(&another_authority());
    env.write("base/main.yaml", env.read("config/main.yaml"));
    env.write("base/ca.pem", &authority);
    let plan = env.run("plan --against base --format json").json();
    let field = &plan["changes"][0]["fields"][0];
    assert_eq!(field["field"], "ca_file.sha256", "{plan}");
    assert_eq!(field["widens"], true);
    assert_eq!(text(&field["after"][0]).len(), 64);
}

#[test]
fn the_encoding_and_order_of_a_ca_file_change_nothing() {
    let first = another_authority();
    let second = another_authority();
    let pem = format!("{first}{second}");
    let env = env_with(&pem);
    env.run("apply").success();
    let key = rcgen::KeyPair::generate().unwrap().serialize_pem();
    let utf16 = format!("\u{feff}{pem}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [
        format!("\u{feff}{pem}"),
        pem.replace('\n', "\r\n"),
        pem.replace('\n', " \n"),
        pem.trim_end().to_owned(),
        format!("# Büro\n{second}\nsubject=CN = Test\n{first}{first}{key}"),
    ];
    for saved in texts.map(String::into_bytes).into_iter().chain([utf16]) {
        env.write("config/ca.pem", saved);
        env.run("plan --exit-code").success();
    }
}

#[test]
fn a_damaged_or_missing_ca_file_is_an_error() {
    let pem = another_authority();
    let env = env_with(&pem);
    let indented: String = pem.lines().map(|line| format!("  {line}\n")).collect();
    let mut without_a_line: Vec<_> = pem.lines().collect();
    without_a_line.remove(2);
    let cases = [
        (String::new(), "no PEM certificate"),
        (rcgen::KeyPair::generate().unwrap().serialize_pem(), "no PEM certificate"),
        (format!("{pem}{}", &pem[..200]), "damaged"),
        (format!("{pem}{indented}"), "indented"),
        (without_a_line.join("\n"), "damaged"),
    ];
    for (contents, cause) in cases {
        env.write("config/ca.pem", contents);
        assert_has(&env.run("check --full").failure(), &["ca.pem", cause]);
    }
    env.write("config/ca.pem", [0x30, 0x82, 0x01, 0xff]);
    assert_has(&env.run("check --full").failure(), &["-inform der"]);

    env.remove("config/ca.pem");
    assert_has(&env.run("apply").failure(), &["cannot read", "ca.pem"]);
    env.run("check").success();
}

#[test]
fn only_ca_file_sets_certificates_and_only_for_an_oidc_provider() {
    let env = TestEnv::new(&plain_config("corp", "trusted_roots: {a: b}"));
    assert_has(&env.run("check").failure(), &["cannot be set", "`ca_file`"]);
    env.write("config/main.yaml", "identity_providers: [{id: local, ca_file: ca.pem}]");
    assert_has(&env.run("check").failure(), &["takes no `ca_file`"]);
}
