use std::fs;

use crate::harness::*;

const CLIENT: &str =
    "clients: [{client_id: app, secret: app-secret, grant_types: [puppet, client_credentials]}]\n";

fn site() -> Site {
    let site = Site::new(&format!("{CLIENT}{PUPPET_CONFIG}"));
    build_puppet(&site, &[]);
    site
}

fn build_in_use(server: &Server) -> Value {
    server.post_as("app", "/token", &[("grant_type", "puppet")]).ok()["build"].clone()
}

#[test]
fn an_unfit_plugin_fails_the_reload_and_the_full_check() {
    let site = site();
    let server = site.serve();
    let good = fs::read(site.path("lib/puppet.so")).unwrap();
    let configured =
        |more: &str| site.write("config/main.yaml", format!("{CLIENT}{PUPPET_CONFIG}    {more}\n"));
    let faults: [(&dyn Fn(), &str); 7] = [
        (&|| site.remove("lib/puppet.so"), "is not found"),
        (&|| site.write("lib/puppet.so", "text"), "not a whole shared library"),
        (&|| site.write("lib/puppet.so", &good[..good.len() / 3]), "not a whole shared library"),
        (&|| build_puppet(&site, &["NEXT_VERSION"]), "exports grantry_plugin_v2"),
        (&|| build_puppet(&site, &["MISDESCRIBED"]), "does not offer"),
        (&|| configured(&format!("sha256: '{}'", "0".repeat(64))), "is another build"),
        (&|| configured("secrets: {refuse: hunter2}"), "`configure` failed"),
    ];
    for (cause, reason) in faults {
        cause();
        server.await_config("error");
        assert_eq!(build_in_use(&server), 1);
        site.run("check").success();
        let report = site.run("check --full").failure();
        assert_has(&report, &["config/main.yaml:", reason]);
        assert_has(&server.log(), &[reason]);
        assert!(!report.contains("hunter2") && !server.log().contains("hunter2"));
        site.write("lib/puppet.so", &good);
        configured("");
        server.await_config("ok");
    }
}

#[test]
fn a_process_that_lacks_a_plugin_never_falls_back_to_the_built_in_grant() {
    let site = Site::new(&service("app", ""));
    build_puppet(&site, &[]);
    let replacing = PUPPET_CONFIG.replace("grant_types: [puppet]", "grant_types: [client_credentials]");
    site.write("newer/main.yaml", service("app", "") + &replacing);
    let lacking = site.serve();
    site.run("apply --config newer").success();
    let having = site.serve_with(&["--config", "newer"]);
    assert_eq!(having.credentials_grant("app", &[]).ok()["build"], 1);
    lacking.await_config("waiting");
    lacking.credentials_grant("app", &[]).assert_error(503, "temporarily_unavailable");
    assert!(!lacking.get("/.well-known/openid-configuration").body.contains("client_credentials"));
}
