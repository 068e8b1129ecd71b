//! A remote that is down or hangs, bad flags, credentials in the URL, and the webhook.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpListener,
};

use aws_lc_rs::hmac;
use base64::{Engine, prelude::BASE64_STANDARD};

use super::*;

const SERVE: &str = "serve --listen 127.0.0.1:0";

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn a_remote_that_is_down_or_lacks_the_ref_changes_nothing_and_is_logged_once() {
    let env = GitEnv::new().with_env("GRANTRY_GIT_REF", "main");
    env.take_remote_down();
    assert_has(&env.run(SERVE).failure(), &["cannot fetch main from remote.git", "no earlier commit"]);
    env.bring_remote_back();
    assert_has(&env.run(&format!("{SERVE} --git-ref mian")).failure(), &["has no branch or tag mian"]);
    env.serve().stop();

    env.take_remote_down();
    let server = env.serve();
    assert_has(&await_git_state(&server, "fetch_failed"), &["cannot fetch main"]);
    assert_eq!(served_versions(&server), (1, 1));
    assert_eq!(server.status()["config"], "ok");
    notify(&server);
    std::thread::sleep(std::time::Duration::from_secs(1));
    assert_eq!(server.log().matches("the fetch failed").count(), 1);

    env.bring_remote_back();
    env.shell("git tag main; git push -q ../remote.git refs/tags/main; git tag -d main");
    env.push_version(2);
    notify(&server);
    await_version(&server, 2);
    assert!(server.metric("git_last_fetch_timestamp_seconds").unwrap() > 0.0);

    env.shell("git -C ../remote.git update-ref -d refs/heads/main");
    notify(&server);
    assert_has(&await_git_state(&server, "fetch_failed"), &["refs/heads/main"]);
    assert_eq!(served_versions(&server), (2, 2));
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn a_hanging_remote_times_out_and_delays_neither_a_start_nor_a_stop() {
    let env = GitEnv::new();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/config.git", listener.local_addr().unwrap());
    let assert_helper_has_ended = |mut connection: std::net::TcpStream| {
        connection.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
        connection.read_to_end(&mut Vec::new()).unwrap();
    };
    assert_has(
        &env.run(&format!("{SERVE} --git {url} --git-timeout 2s")).failure(),
        &["no answer within 2s"],
    );
    assert_helper_has_ended(listener.accept().unwrap().0);

    env.serve().stop();
    let server = env.serve_with(&["--git", &url, "--git-timeout", "1h"]);
    let (connection, _) = listener.accept().unwrap();
    assert_eq!(served_versions(&server), (1, 1));
    assert!(server.stop().success());
    assert_helper_has_ended(connection);
}

/// Serves `remote.git` by Git's "dumb" HTTP protocol to callers with this `user:password`. It answers any other caller
/// with an error that repeats what that caller has sent. Returns the address.
fn serve_over_http(env: &GitEnv, login: &str) -> String {
    env.shell("git -C ../remote.git update-server-info");
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let (root, login) = (env.path("remote.git"), login.as_bytes().to_vec());
    std::thread::spawn(move || {
        for mut connection in listener.incoming().flatten() {
            let lines = BufReader::new(&connection).lines().map_while(Result::ok);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            let Some(path) = head.first().and_then(|line| line.split([' ', '?']).nth(1)) else { continue };
            let sent = head.iter().find_map(|line| line.strip_prefix("Authorization: Basic "));
            let (status, body) = match sent.map(|sent| BASE64_STANDARD.decode(sent).unwrap()) {
                None => (401, Vec::new()),
                Some(sent) if sent != login => (403, sent),
                Some(_) => fs::read(root.join(&path[1..])).map_or((404, Vec::new()), |file| (200, file)),
            };
            let headers =
                "WWW-Authenticate: Basic realm=git\r\nContent-Type: text/plain\r\nConnection: close";
            let _ = write!(
                connection,
                "HTTP/1.1 {status} X\r\n{headers}\r\nContent-Length: {}\r\n\r\n",
                body.len()
            );
            let _ = connection.write_all(&body);
        }
    });
    address
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn a_credential_in_the_url_is_sent_but_never_shown_or_stored() {
    for (user_info, login) in [("alice:t0ken%2Fgood", "alice:t0ken/good"), ("t0ken-good", "t0ken-good:")] {
        let env = GitEnv::new();
        let address = serve_over_http(&env, login);
        env.write("home/.gitconfig", "[credential]\nhelper = store\n");
        let home = env.path("home");
        let env = env.with_env("HOME", home.to_str().unwrap());
        let env = env.with_env("GRANTRY_GIT_URL", &format!("http://{user_info}@{address}/"));
        let server = env.serve();
        let mut shown = server.banner.clone() + &Api::admin(&server).get("/api/status").to_string();
        shown += &(server.log() + &env.run("serve --help").success());
        server.stop();

        let wrong = format!("http://{}@{address}/", user_info.replace("good", "wrong"));
        let server = env.serve_with(&["--git", &wrong]);
        shown += &(await_git_state(&server, "fetch_failed") + &server.log());
        assert_has(&shown, &["403"]);
        shown += &env.run(&format!("apply --git {wrong}")).failure();
        assert!(!shown.contains("t0ken"), "{shown}");
        assert_eq!(env.shell("grep -rl t0ken ../data ../home || true"), "");
    }
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn a_mistyped_scheme_is_refused_without_showing_the_credential() {
    let env = TestEnv::empty();
    for start in ["https:/alice:t0ken", "https//alice:t0ken", "https//t0ken", "alice:t0ken"] {
        let output = env.run(&format!("serve --git {start}@127.0.0.1:1/r.git")).failure();
        assert_has(&output, &["no scheme"]);
        assert!(!output.contains("t0ken"), "{output}");
    }
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn bad_flags_and_a_misplaced_database_are_refused() {
    let env = GitEnv::new();
    for (flags, expected) in [
        ("--git ext::true", "names a remote helper"),
        ("--git=--upload-pack=true", "starts with \"-\""),
        ("--git http://alice:t0ken/part@127.0.0.1:1/config.git", "%2F"),
        ("--git-ref=--upload-pack=true", "is not the name of a branch"),
        ("--git-ref main:refs/heads/other", "is not the name of a branch"),
        ("--config /etc/grantry", "a path inside the repository"),
        ("--config config/../..", "a path inside the repository"),
        ("--config missing", "missing"),
        ("--database sqlite://data/git/checkout/grantry.db", "where Grantry deletes files"),
    ] {
        let error = env.run(&format!("{SERVE} {flags}")).failure();
        assert_has(&error, &[expected]);
        assert!(!error.contains("t0ken"), "{error}");
    }
    env.push_file("config/main.yaml", &files(1).replace("delegated", "data_dir: elsewhere, delegated"));
    assert_has(&env.run(SERVE).failure(), &["cannot set `data_dir`"]);
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn the_webhook_accepts_the_signature_of_each_git_host_and_nothing_else() {
    let key = b"the key of a signing token";
    let secret = format!("whsec_{}", BASE64_STANDARD.encode(key));
    let env = GitEnv::new().with_env("GRANTRY_SERVER__SECRETS__GIT_WEBHOOK", &secret);
    let server = env.serve();
    let body = "not JSON ".repeat(20_000);
    let sign = |key: &[u8], text: &str| hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text.as_bytes());
    let hex = hex::encode(sign(secret.as_bytes(), &body));
    let standard = BASE64_STANDARD.encode(sign(key, &format!("id.1.{body}")));
    let send = |name: &str, value: &str, body: &str| {
        let request =
            server.post("/webhooks/git").header("webhook-id", "id").header("webhook-timestamp", "1");
        request.header(name, value).body(body.to_owned()).reply().status
    };

    env.push_version(2);
    for (name, value) in [
        ("x-hub-signature-256", format!("sha256={hex}")),
        ("x-gitea-signature", hex.clone()),
        ("x-forgejo-signature", hex.clone()),
        ("webhook-signature", format!("v1,AAAA v1,{standard}")),
    ] {
        assert_eq!(send(name, &value, &body), 202, "{name}");
        assert_eq!(send(name, &value, "another body"), 403, "{name}");
        assert_eq!(send(name, "", ""), 403, "{name}");
    }
    assert_eq!(send("x-gitlab-token", &secret, ""), 202);
    assert_eq!(send("x-gitlab-token", "wrong", ""), 403);
    await_version(&server, 2);
}

#[test]
fn the_webhook_is_closed_without_a_secret() {
    let env = TestEnv::new(&files(1));
    assert_eq!(env.serve().post("/webhooks/git").header("x-gitlab-token", "").reply().status, 404);
}
