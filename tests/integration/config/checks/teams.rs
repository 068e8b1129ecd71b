//! A team may use a restricted scope, audience, claim, grant type or network only if the platform opens it.

use crate::harness::*;

const TEAM_FILE: &str = "config/teams/shop/clients.yaml";
const PLATFORM: &str = "
server: {delegated: [teams/*]}
scopes:
  - {name: plain}
  - {name: department, claims: [department]}
  - {name: payroll, audience: 'https://payroll.example', roles: [hr]}
  - {name: staff-only, roles: [staff]}
  - {name: pay, structured: {}, audience: 'https://pay.example'}
  - {name: gated}
  - {name: billing-only, teams: [teams/billing]}
apis:
  - {name: reports, audience: 'https://reports.example'}
  - {name: gate, scopes: [gated, openid]}
";

/// An environment whose team `shop` declares one service with the extra `keys`.
fn env_with(keys: &str) -> TestEnv {
    let env = TestEnv::new(PLATFORM);
    env.write(TEAM_FILE, service("shop", keys));
    env
}

#[test]
fn a_scope_or_an_audience_of_an_api_is_closed_to_a_team() {
    let closed = [
        ("scopes: [payroll]", "the scope \"payroll\" is not open to teams/shop"),
        ("scopes: [staff-only]", "the scope \"staff-only\" is not open"),
        ("scopes: ['pay:1']", "the scope \"pay\" is not open"),
        ("scopes: [gated]", "the scope \"gated\" is not open"),
        ("scopes: [billing-only]", "the scope \"billing-only\" is not open"),
        ("audience: ['https://payroll.example']", "the audience \"https://payroll.example\" is not open"),
        ("audience: ['https://PAYROLL.example:443/']", "is not open to teams/shop"),
        ("audience: ['https://reports.example']", "the audience \"https://reports.example\" is not open"),
    ];

    for (keys, message) in closed {
        assert_has(&env_with(keys).run("check").failure(), &["shop/clients.yaml:3:", message, "`teams`"]);
    }

    env_with("scopes: [plain, openid, department], audience: ['https://shop.example']")
        .run("check")
        .success();
}

#[test]
fn a_team_cannot_reach_a_closed_audience_through_a_default_scope_or_a_client_id() {
    let env = env_with("");
    env.write(
        "config/more.yaml",
        "scopes: [{name: usual, default: true, audience: 'https://usual.example'}]",
    );
    assert_has(&env.run("check").failure(), &["\"usual\" is not open", "list this client's `scopes`"]);

    env.remove("config/more.yaml");
    env.write(TEAM_FILE, "clients: [{client_id: 'https://payroll.example', secret: {generate: true}}]");
    assert_has(&env.run("check").failure(), &["this id is the audience of an API"]);
}

#[test]
fn the_teams_key_opens_a_scope_and_its_audience_to_the_listed_teams() {
    let env = env_with("scopes: [payroll], audience: ['https://payroll.example']");
    let open_to = |teams: &str| {
        env.write(
            "config/main.yaml",
            PLATFORM.replace("roles: [hr]", &format!("roles: [hr], teams: {teams}")),
        );
        env.run("check")
    };

    for teams in ["[]", "[teams/billing]", "[shop]", "[teams]"] {
        assert_has(&open_to(teams).failure(), &["is not open to teams/shop"]);
    }
    assert_has(&open_to("[../shop]").failure(), &["not a valid pattern for delegated folders"]);

    for teams in ["'*'", "[teams/*]", "['teams/s*']", "[teams/billing, teams/shop]"] {
        open_to(teams).success();
    }
    assert_eq!(claims_of(&env.serve().token_of("shop"))["aud"], "https://payroll.example");
}

#[test]
fn a_team_cannot_set_a_claim_that_apis_trust() {
    let names = [
        "groups",
        "email",
        "department",
        "roles",
        "authorities",
        "entitlements",
        "act",
        "scp",
        "tenant",
        "'https://example.com/roles'",
        "Groups",
        "SUB",
    ];

    for name in names {
        let output = env_with(&format!("claims: {{{name}: admin}}")).run("check").failure();
        assert_has(&output, &[&format!("cannot have the claim `{}`", name.trim_matches('\''))]);
    }
    assert_has(&env_with("authorities: [ROLE_ADMIN]").run("check").failure(), &["cannot have `authorities`"]);
    env_with("claims: {team: shop}").run("check").success();
}

#[test]
fn a_plugins_grant_type_is_closed_to_a_team_until_the_plugin_opens_it() {
    let env = TestEnv::new(PLATFORM);
    env.write(
        TEAM_FILE,
        service("shop", "metadata: {tenants: [victim]}").replace("client_credentials", "by-tenant"),
    );
    let plugin =
        "plugins: [{name: tenant, library: tenant, grant_types: [by-tenant], teams: [teams/billing]}]";

    env.write("config/plugins.yaml", plugin);
    assert_has(
        &env.run("check").failure(),
        &["\"by-tenant\" of the plugin \"tenant\" is not open", "`teams`"],
    );

    env.write("config/plugins.yaml", plugin.replace("billing", "shop"));
    env.run("check").success();
}

#[test]
fn a_teams_urls_reach_no_private_address_until_the_platform_opens_it() {
    let key = Signer::new();
    let keys = MockWebsite::start();
    keys.publish("/jwks", key.jwks());
    let env = TestEnv::new(PLATFORM);
    let client = |id: &str, host: &str| {
        let client = json!({
            "client_id": id, "token_endpoint_auth_method": "private_key_jwt", "grant_types": ["client_credentials"],
            "jwks_uri": keys.url_on(host, "/jwks"),
        });
        format!("---\nclients: [{client}]\n")
    };

    env.write(TEAM_FILE, client("by-address", "127.0.0.1") + &client("by-name", "app.test"));
    env.write("config/platform.yaml", client("platform", "127.0.0.1"));
    assert_has(&env.run("check").success(), &["server.team_networks", "1 warning"]);

    let server = env.serve();
    let status_of = |id: &str| {
        let jti = rand::random::<u64>().to_string();
        let claims = json!({"iss": id, "sub": id, "aud": server.url, "jti": jti, "exp": env.now() + 60});
        let form = [
            ("grant_type", "client_credentials"),
            ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"),
            ("client_assertion", &key.sign(json!({}), &claims)),
        ];
        server.post("/token").form(&form).reply().status
    };

    assert_eq!([status_of("by-address"), status_of("by-name")], [401, 401]);
    assert_eq!(keys.connections(), 0);
    assert_eq!(status_of("platform"), 200);

    // The team's client also cannot use the keys that were cached for the platform's client.
    assert_eq!(status_of("by-address"), 401);

    env.write("config/main.yaml", PLATFORM.replace("[teams/*]", "[teams/*], team_networks: [127.0.0.1]"));
    eventually("the network was open", || status_of("by-address") == 200);
    assert_eq!(status_of("by-name"), 200);
}

#[test]
fn a_team_cannot_join_another_owners_pairwise_sector() {
    let pairwise = |id: &str, keys: &str| service(id, &format!("subject_type: pairwise, {keys}"));
    let env = TestEnv::new(&(PLATFORM.to_owned() + &service("ops", "scopes: [grantry.admin]")));
    env.write("config/hr.yaml", pairwise("hr", "redirect_uris: ['https://hr.example/cb']"));
    let check = |keys: &str| {
        env.write(TEAM_FILE, pairwise("shop", keys));
        env.run("check")
    };
    let by_sector = |host: &str, redirect_host: &str| {
        format!(
            "sector_identifier_uri: 'https://{host}/sector', redirect_uris: ['https://{redirect_host}/cb']"
        )
    };
    assert_has(
        &check("redirect_uris: ['https://hr.example/other']").failure(),
        &["also that of the client at"],
    );
    assert_has(&check(&by_sector("hr.example", "shop.example")).failure(), &["also that of the client at"]);
    assert_has(
        &check(&by_sector("unknown.example", "shop.example")).failure(),
        &["that host or its subdomains"],
    );

    check(&by_sector("shop.example", "eu.shop.example")).success();

    let server = env.serve();
    let api_client = json!({"subjectType": "PAIRWISE", "redirectUris": ["https://made.example/cb"]});
    Api::admin(&server).create_service("made", api_client);
    check("redirect_uris: ['https://made.example/cb']").success();
    assert_has(&env.run("plan").held_back(), &["also that of the client \"made\" of the API"]);
}

#[test]
fn a_pattern_that_misses_the_teams_folders_is_an_error() {
    let env = env_with("scopes: [grantry.admin]");
    for pattern in ["team/*", "config/teams/*"] {
        env.write("config/main.yaml", PLATFORM.replace("[teams/*]", &format!("[{pattern}]")));
        assert_has(&env.run("check").failure(), &["does not restrict teams/shop"]);
    }
    env.write("config/main.yaml", PLATFORM);
    assert_has(&env.run("check --config .").failure(), &["does not restrict config/teams/shop"]);

    env.write(TEAM_FILE, "");
    env.write("config/teams/billing.yaml", service("billing", "scopes: [grantry.admin]"));
    assert_has(&env.run("check").failure(), &["teams/billing.yaml", "would have the platform's rights"]);
}

#[test]
fn a_command_reads_every_root_in_the_environment() {
    let env = TestEnv::empty().with_env("GRANTRY_CONFIG", "base:production");
    env.write("base/main.yaml", PLATFORM);
    env.write("production/teams/shop/clients.yaml", service("shop", ""));
    assert_has(&env.run("apply").success(), &["create client shop"]);
    env.write("production/teams/shop/clients.yaml", service("shop", "scopes: [grantry.admin]"));
    assert_has(&env.run("apply").held_back(), &["cannot have the scope `grantry.admin`"]);
    assert_has(&env.run("apply --config production").failure(), &["the section `server` is gone"]);
}
