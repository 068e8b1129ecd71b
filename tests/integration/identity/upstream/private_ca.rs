//! A provider's `ca_file`.

use super::{
    products::{self, KIM, plain_config},
    simulator::StandIn,
};
use crate::harness::*;

const WITH_CA: &str = "ca_file: ca.pem";

fn another_authority() -> String {
    StandIn::start(products::plain()).authority
}

fn begin(browser: &Browser, id: &str) -> Page {
    browser.open(&LoginServer::url(&[("idp", id)]))
}

#[track_caller]
fn assert_signs_in(stand_in: &StandIn, server: &Server, id: &str) {
    let browser = Browser::new(server);
    LoginServer::consent(&browser, stand_in.sign_in(&browser, &begin(&browser, id), &KIM)).code();
}

#[track_caller]
fn assert_distrusts(server: &Server, id: &str) {
    assert_has(&server.log_line(&begin(&Browser::new(server), id)), &["502", "certificate", "`ca_file`"]);
}

#[test]
fn it_is_trusted_for_its_own_provider_alone() {
    let stand_in = StandIn::start(products::plain());
    let server = stand_in.start_server(&(plain_config("corp", WITH_CA) + &plain_config("bare", "")), false);
    server.reload_after(|| {
        server.env.write("config/other/ca.pem", another_authority());
        server.env.write("config/other/other.yaml", plain_config("other", WITH_CA));
    });
    // All three have one issuer, whose metadata and keys this login leaves in the cache.
    assert_signs_in(&stand_in, &server, "corp");
    assert_distrusts(&server, "bare");
    assert_distrusts(&server, "other");
}

#[test]
fn it_adds_to_the_systems_roots() {
    let stand_in = StandIn::start(products::plain());
    let server = stand_in.start_server(&plain_config("corp", WITH_CA), true);
    server.reload_after(|| server.env.write("config/ca.pem", another_authority()));
    assert_signs_in(&stand_in, &server, "corp");
}

#[test]
fn a_change_to_it_is_a_reload_that_holds_at_once() {
    let stand_in = StandIn::start(products::plain());
    let server = stand_in.start_server(&plain_config("corp", WITH_CA), false);
    assert_signs_in(&stand_in, &server, "corp");
    server.reload_after(|| server.env.write("config/ca.pem", another_authority()));
    assert_distrusts(&server, "corp");
    server.reload_after(|| server.env.write("config/ca.pem", another_authority() + &stand_in.authority));
    assert_signs_in(&stand_in, &server, "corp");
}

#[test]
fn a_replica_that_lacks_it_says_so_and_trusts_what_was_stored() {
    let stand_in = StandIn::start(products::plain());
    let server = stand_in.start_server(&plain_config("corp", WITH_CA), false);
    server.env.remove("config/ca.pem");
    let replica = server.env.serve();
    replica.await_config("error");
    assert_has(&replica.log(), &["cannot read", "ca.pem"]);
    assert_signs_in(&stand_in, &replica, "corp");
}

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
fn it_means_the_same_however_it_is_saved() {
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
fn one_that_cannot_be_read_whole_is_an_error() {
    let pem = another_authority();
    let env = env_with(&pem);
    let indented: String = pem.lines().map(|line| format!("  {line}\n")).collect();
    let mut without_a_line: Vec<_> = pem.lines().collect();
    without_a_line.remove(2);
    let faults = [
        (String::new(), "no PEM certificate"),
        (rcgen::KeyPair::generate().unwrap().serialize_pem(), "no PEM certificate"),
        (format!("{pem}{}", &pem[..200]), "damaged"),
        (format!("{pem}{indented}"), "indented"),
        (without_a_line.join("\n"), "damaged"),
    ];
    for (contents, cause) in faults {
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
fn it_is_the_only_way_to_name_certificates_and_only_for_oidc() {
    let env = TestEnv::new(&plain_config("corp", "trusted_roots: {a: b}"));
    assert_has(&env.run("check").failure(), &["cannot be set", "`ca_file`"]);
    env.write("config/main.yaml", "identity_providers: [{id: local, ca_file: ca.pem}]");
    assert_has(&env.run("check").failure(), &["takes no `ca_file`"]);
}
