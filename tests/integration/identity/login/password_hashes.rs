//! Password hashes in the formats of other servers and frameworks.

use crate::harness::*;

const PASSWORD: &str = "pä$$ word";

/// Hashes of [`PASSWORD`].
const HASHES: &[&str] = &[
    // Made by Django.
    "pbkdf2_sha256$1000000$ITzqkGmH0jUeBlIfqV2QAR$z4DbW4ecsTB5qhQqUlVZUzsaB8oHvG+YtV1HEGY5bPE=",
    "pbkdf2_sha1$1000$Q8bJk4BBrbTQj2TdBLoAcz$wttgA3h51L4ntPM9uTwWlPy3pxw=",
    "scrypt$1024$UPjJLJYf7yP772uNcI1RR2$8$5$94GOBGprdpiBiFzpK6UchTmAfAb5unCBURSD7MAAyp1Fsd3qzYrX0J7YnIK2L+HnVJfOO9Ib3jsJIZI5k0usmQ==",
    "argon2$argon2id$v=19$m=1024,t=2,p=8$TUpjZmV0Q04yQVdmNHBnM2NsOFdMTQ$UbCr9PmDmrMcxHSsj55g1JGaCbctWxMo++QxxtPF6vQ",
    "bcrypt$$2b$04$7PYoGyYLCDZI3iIyfV3KSObjYguOVXNM1b4yLVM6iZKjPQmiIqyH.",
    "bcrypt_sha256$$2b$04$BYiNRdCH920wI7VAJi9PMOdqNNGnlFs/bnhaBzezvST3JqDNg18EC",
    // Made by Werkzeug.
    "scrypt:1024:8:1$5S2D03j3wQ0MLlsB$09ec3a24f74e6d8970f6c7ab2bdfb4c7ba5695a10ff474738338cae8882148f02febc496c14dd69305345d8031d5d09adca74a1f5768d11c19de9a0074906c35",
    "pbkdf2:sha256:1000$bQ1cGBylcNFCpyFO$18c57723a0492486865f01b6d425e5c4da8c7ae70905ee3ace1ea36f81cf2355",
    // Made by Passlib.
    "$pbkdf2$1000$DsE4Z.w9JwQA4Pzfu7d2zg$LCOjFN40BRBaWDQN5wgGb5Lhk0U",
    "$pbkdf2-sha256$1000$UGqNsfb.nzOGUMpZK2VMKQ$.OnHvQOB2X0GteW.QprO37SB7hpvDeu9Zw3i8VdNGXw",
    "$pbkdf2-sha512$1000$DwHgPIcQwpgz5tx7712LEQ$JG8TdrHo3G.Vot/rCEM1abotBfhWZX8lFFlP1/Dblq4XIBRNtlDLNMeL1QONQ0d/ju9jon41tNWZrcTeZKHqhQ",
    "{PBKDF2-SHA256}1000$wphzLmUMAcAYQwihtPY.xw$eOFdYCZhbFax6oze5CJvsyDLvDjG1Qk8EUy6FkDme5s",
    "$scrypt$ln=10,r=8,p=1$BAAAQAgB4Hwv5fyf8977Hw$gnBybkUos116g77wrBqHH2gAyRE2kPJinBPBLDau7ZA",
    // Made by Python's libraries, in the formats of PHC, Keycloak's parts, Ory Kratos, Spring, OpenLDAP and
    // ASP.NET.
    "$pbkdf2-sha256$i=1000,l=32$rVawncxrxp9KNTkq3h6lGA$zOOEWWA2uJcRUy0cvjKKtWqWVzfoPLq3wb/WealT4D8",
    "$pbkdf2-sha256$i=1000$rVawncxrxp9KNTkq3h6lGA==$zOOEWWA2uJcRUy0cvjKKtWqWVzfoPLq3wb/WealT4D89uLkQshtLp7/coUCOJUYDSrvLKvMocL4BG6KsdmmVaA==",
    "$scrypt$ln=1024,r=8,p=1$rVawncxrxp9KNTkq3h6lGA==$szn3s5QfkzJZ4HXAzQO0is+MmsMiA8ds9nPi55w73Qg=",
    "{scrypt@SpringSecurity_v5_8}$a0801$rVawncxrxp9KNTkq3h6lGA==$szn3s5QfkzJZ4HXAzQO0is+MmsMiA8ds9nPi55w73Qg=",
    "{bcrypt}$2a$04$gXABfZqTJxsmelTKhWlaQOlCvefsA9WHQdI870FIZRkQNthTQQRyq",
    "{ARGON2}$argon2i$v=19$m=1024,t=3,p=4$buOBQsMvX1oKLCPrvChMDw$XF8eyvBNakl/wOsW8h7mVrE5BLiwRf2n8R9jHmJxJr0",
    "AQAAAAIAAAPoAAAAEK1WsJ3Ma8afSjU5Kt4epRjGbnhNb2ujbRr3lw1ULTD7YMQ3meKQK3wUQQiHsTksRg==",
];

/// 32 bytes in base64.
const KEY: &str = "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";

/// A YAML document that declares a user with this password hash.
fn user_with(name: &str, hash: &str) -> String {
    format!("---\nusers: [{{username: {name}, password: {{hash: '{hash}'}}}}]\n")
}

/// The config of the service `app`, with this hash as its secret.
fn client_with(hash: &str) -> String {
    format!("clients: [{{client_id: app, grant_types: [client_credentials], secret: {{hash: '{hash}'}}}}]")
}

/// Sends a password grant.
fn attempt(server: &Server, name: &str, password: &str) -> Reply {
    server.post_as("web", "/token", &[("grant_type", "password"), ("username", name), ("password", password)])
}

#[test]
fn each_format_accepts_its_password_and_no_other() {
    let users: String =
        HASHES.iter().enumerate().map(|(index, hash)| user_with(&format!("user{index}"), hash)).collect();
    let server = LoginServer::with(json!({"grant_types": ["password"]}), &users);
    for (index, hash) in HASHES.iter().enumerate() {
        let name = format!("user{index}");
        assert_eq!(attempt(&server, &name, PASSWORD).status, 200, "{hash}");
        assert_eq!(attempt(&server, &name, "pa$$ word").status, 400, "{hash}");
    }
}

#[test]
fn a_client_secret_may_use_the_same_formats() {
    let env = TestEnv::new(&client_with(HASHES[1]));
    let server = env.serve();
    assert_eq!(server.grant_with_secret("app", "other").status, 401);
    assert_eq!(server.grant_with_secret("app", PASSWORD).status, 200);
}

#[test]
fn an_unknown_user_is_refused_like_a_wrong_password_even_with_another_users_password() {
    let server = LoginServer::with(json!({"grant_types": ["password"]}), &user_with("cy", HASHES[1]));
    server.reload_after(|| server.env.remove("config/users.yaml"));
    let wrong = attempt(&server, "cy", "other");
    for password in [PASSWORD, "nobody's password"] {
        let unknown = attempt(&server, "nobody", password);
        assert_eq!(unknown.status, wrong.status);
        assert_eq!(unknown.json()["error_description"], wrong.json()["error_description"]);
    }
}

#[test]
fn a_hash_that_is_written_as_a_plain_password_is_an_error() {
    let env = TestEnv::empty();
    for hash in HASHES {
        env.write("config/main.yaml", format!("users: [{{username: cy, password: '{hash}'}}]"));
        assert_has(&env.run("check").failure(), &["a password hash", "PBKDF2 or scrypt hash as {hash: "]);
    }
}

#[test]
fn a_malformed_hash_is_an_error() {
    let env = TestEnv::empty();
    let malformed = [
        "pbkdf2_sha256$1000$salt$".to_owned(),
        "pbkdf2_sha256$1000$salt$AAAA".to_owned(),
        format!("pbkdf2_sha256$0$salt${KEY}"),
        format!("pbkdf2_md5$1000$salt${KEY}"),
        format!("scrypt$1000$salt$8$1${KEY}"),
        format!("$scrypt$ln=4,r=65536,p=65536$c2FsdA${KEY}"),
        format!("{{scrypt}}$ff0801$c2FsdA${KEY}"),
        format!("{{pbkdf2}}{}", "ab".repeat(40)),
        "AQAAAAIAAYag/////w==".to_owned(),
    ];
    for hash in malformed {
        env.write("config/main.yaml", user_with("cy", &hash));
        assert_has(&env.run("check").failure(), &["not a whole argon2, bcrypt, PBKDF2 or scrypt hash"]);
    }
}

#[test]
fn a_hash_that_would_exhaust_the_server_is_an_error() {
    let env = TestEnv::empty();
    let costly = [
        format!("pbkdf2_sha256$4000000000$salt${KEY}"),
        // A 32-byte key is two SHA-1 blocks, which doubles the cost.
        format!("pbkdf2_sha1$15000000$salt${KEY}"),
        format!("$scrypt$ln=63,r=8,p=1$c2FsdA${KEY}"),
        format!("$scrypt$ln=20,r=8,p=64$c2FsdA${KEY}"),
        format!("$argon2id$v=19$m=65536,t=9000,p=1$c2FsdHNhbHQ${KEY}"),
        format!("$2y$31${}", ".".repeat(53)),
    ];
    for hash in costly {
        let registration = format!("server: {{registration: {{initial_tokens: [{{hash: '{hash}'}}]}}}}");
        for config in [user_with("cy", &hash), client_with(&hash), registration] {
            env.write("config/main.yaml", config);
            assert_has(&env.run("check").failure(), &["would exhaust the server"]);
        }
    }
}

#[test]
fn a_team_may_use_only_hashes_of_modest_cost() {
    let env = TestEnv::new("server: {delegated: [teams/*]}");
    let cases = [
        (format!("pbkdf2_sha256$1000000$salt${KEY}"), false),
        (format!("pbkdf2_sha256$3000000$salt${KEY}"), true),
        (format!("scrypt$16384$salt$8$5${KEY}"), false),
        (format!("scrypt$131072$salt$8$1${KEY}"), true),
        (format!("scrypt$16384$salt$8$32${KEY}"), true),
        (format!("{{bcrypt}}$2y$15${}", ".".repeat(53)), true),
    ];
    for (hash, is_costly) in cases {
        env.write("config/teams/billing/clients.yaml", client_with(&hash));
        let output = env.run("check");
        if is_costly {
            assert_has(&output.failure(), &["so costly"]);
        } else {
            output.success();
        }
    }
}
