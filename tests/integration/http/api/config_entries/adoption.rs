//! The YAML of one object, which a config file can take as it is.

use super::*;

/// Plans the YAML at `path` as a further file, and returns each change with its fields. It then applies that file.
fn adopt(server: &LoginServer, path: &str) -> Vec<String> {
    let yaml = admin(server).get(path);
    let file = format!("{}.yaml", path.replace('/', "-"));
    propose_config(&server.env, &[]);
    server.env.write(&format!("next/{file}"), text(&yaml["yaml"]));
    let plan = server.env.run("plan --config next --format json").json();
    let changes = plan["changes"].as_array().unwrap_or_else(|| panic!("{plan}\n{}", text(&yaml["yaml"])));
    server.reload_after(|| server.env.write(&format!("config/{file}"), text(&yaml["yaml"])));

    let describe = |change: &Value| {
        format!(
            "{} {} {} {}",
            text(&change["action"]),
            text(&change["kind"]),
            text(&change["name"]),
            change["fields"]
        )
    };
    let mut described: Vec<_> = changes.iter().map(describe).collect();
    described.sort();
    described
}

/// The route that returns the object at this path of `/api/config` as YAML.
fn yaml_path(path: &str) -> String {
    format!("{}/config", path.replace("/config", "").replace("lists/", "list/"))
}

#[test]
fn the_yaml_of_a_whitelist_entry_adopts_its_client_and_their_scopes() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = admin(&server);
    create(&api, SCOPES, json!({"name": "payroll", "roles": ["finance"], "audience": "https://hr.example"}));
    create(&api, SCOPES, json!({"name": "pay", "structured": {}}));
    create(&api, SCOPES, json!({"name": "unrelated"}));
    let secrets = json!(["made-secret", {"generate": true, "version": 4, "expires": "2099-01-01"}]);
    let keys = json!({"scopes": "payroll pay:1 read openid", "secret": null, "secrets": secrets, "api_key": {"generate": true}});
    create(&api, CLIENTS, service_config("made", keys));
    let entry = create(&api, WHITELISTS, json!({"client_id": "made", "allowed_scopes": ["payroll"]}));

    let expected =
        ["adopt client made []", "adopt scope pay []", "adopt scope payroll []", "adopt whitelist made []"];
    assert_eq!(adopt(&server, &yaml_path(&entry)), expected);
    server.token_of("made");
}

#[test]
fn the_yaml_keeps_numbers_and_text_that_looks_like_something_else() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = admin(&server);
    let texts = [
        "00123",
        "1e3",
        "1_000",
        "0o7",
        "0x1F",
        "1.10",
        "+1",
        ".5",
        ".inf",
        "12:30",
        "no",
        "On",
        "True",
        "NULL",
        "~",
        "",
        " padded ",
        "a: b",
        "# c",
        "*d",
        "!e",
        "${f}",
        "2030-01-01",
        "two\nlines\n",
        "\ttab",
        "\r\n",
        "\u{85}\u{a0}é😀",
        "\u{0}\u{1b}\u{feff}",
        "---",
        "<<",
    ];
    let by_text: serde_json::Map<_, _> = texts.iter().map(|text| (format!("{text} "), json!(text))).collect();
    let numbers = json!([1.0, -0.5, 1e15, 0.0001, 9_007_199_254_740_993_i64, i64::MIN, 0]);
    let free_form = json!({
        "texts": texts, "by_text": by_text, "numbers": numbers, "others": [null, true, {}, []], "007": 7, "true": null,
        "t": {"template": "${x}"}, "x-mine": 1,
    });
    let keys = json!({"client_id": "007", "claims": {"data": free_form}, "metadata": free_form, "software_version": "1.10", "contacts": "42"});
    let path = create(&api, CLIENTS, service_config("made", keys));
    assert_eq!(api.get(&path)["config"]["metadata"], free_form);
    assert_eq!(adopt(&server, &yaml_path(&path)), ["adopt client 007 []"]);
}

#[test]
fn a_description_that_looks_like_a_template_is_adopted_as_it_is() {
    let server = LoginServer::with_apis(json!({}), "");
    let path = create(&admin(&server), SCOPES, json!({"name": "odd", "description": {"template": "x"}}));
    assert_eq!(adopt(&server, &yaml_path(&path)), ["adopt scope odd []"]);
}

#[test]
fn there_is_no_yaml_that_would_lift_a_ban_or_fail_the_config() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = admin(&server);
    let client = create(&api, CLIENTS, service_config("made", json!({"redirect_uris": [CALLBACK]})));
    let yaml_before_ban = api.get(&yaml_path(&client));
    let entry = create(&api, BLACKLISTS, json!({"uri": "https://web.example/"}));
    assert_has(
        &error_description(&api.send("GET", &yaml_path(&client), "")),
        &["is disabled while", "blacklisted"],
    );
    assert_has(
        &error_description(&api.send("GET", &yaml_path(&entry), "")),
        &["would be refused", "web.yaml:1"],
    );

    // A file can still adopt the client, and the plan then says that this enables it.
    propose_config(&server.env, &[]);
    server.env.write("next/made.yaml", text(&yaml_before_ban["yaml"]));
    let plan = server.env.run("plan --config next").success();
    assert_has(&plan, &["enable client made", "it was disabled because", "1 widens access"]);
}
