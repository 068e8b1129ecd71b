//! Database URLs that point to a Unix socket, several hosts or a connection pooler.

use std::{
    io::{self, Read, Write},
    os::unix::net::{UnixListener, UnixStream},
    thread,
};

use crate::harness::*;

const PASSWORD: &str = "hunter2";

/// An environment with one service and a master key, which PostgreSQL needs.
fn new_env() -> TestEnv {
    TestEnv::new(&service("app", "")).with_env("GRANTRY_SERVER__MASTER_KEY", MASTER_KEY)
}

/// Returns the error of `grantry apply` on this database. The error must not contain the password.
fn failure_with(env: &TestEnv, url: &str) -> String {
    let output = env.run(&format!("apply --database {url}")).failure();
    assert!(!output.contains(PASSWORD), "{output}");
    output
}

/// Serves a mock PostgreSQL on the Unix socket for `port`, and returns the socket's folder.
fn listen(env: &TestEnv, port: u16, answer: fn(UnixStream) -> io::Result<()>) -> String {
    let listener = UnixListener::bind(env.path(&format!(".s.PGSQL.{port}"))).unwrap();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            thread::spawn(move || answer(stream));
        }
    });
    env.path("").display().to_string()
}

/// Reads the length-prefixed body of a message.
fn read_body(stream: &mut UnixStream) -> io::Result<Vec<u8>> {
    let mut length = [0; 4];
    stream.read_exact(&mut length)?;
    let mut body = vec![0; u32::from_be_bytes(length) as usize - 4];
    stream.read_exact(&mut body)?;
    Ok(body)
}

/// Reads a message, and returns its type byte and its body.
fn read_message(stream: &mut UnixStream) -> io::Result<(u8, Vec<u8>)> {
    let mut kind = [0];
    stream.read_exact(&mut kind)?;
    Ok((kind[0], read_body(stream)?))
}

/// Writes a message with the type byte `kind`.
fn send(stream: &mut UnixStream, kind: u8, body: &[u8]) -> io::Result<()> {
    let length = u32::try_from(body.len() + 4).unwrap().to_be_bytes();
    stream.write_all(&[&[kind], &length[..], body].concat())
}

/// Declines TLS, and returns the names and values of the startup message, separated by spaces.
fn read_startup(stream: &mut UnixStream) -> io::Result<String> {
    const SSL_REQUEST: [u8; 4] = 80_877_103_u32.to_be_bytes();
    let mut body = read_body(stream)?;
    if body == SSL_REQUEST {
        stream.write_all(b"N")?;
        body = read_body(stream)?;
    }
    Ok(String::from_utf8_lossy(&body[4..]).replace('\0', " "))
}

/// Asks for a password, and then refuses with an error that repeats the login.
fn repeat_login(mut stream: UnixStream) -> io::Result<()> {
    const CLEARTEXT_PASSWORD: [u8; 4] = 3_u32.to_be_bytes();
    let startup = read_startup(&mut stream)?;
    send(&mut stream, b'R', &CLEARTEXT_PASSWORD)?;
    let is_right = read_message(&mut stream)?.1 == format!("{PASSWORD}+@\0").as_bytes();
    send(&mut stream, b'E', format!("SFATAL\0C28000\0M{startup}right password: {is_right}\0\0").as_bytes())
}

/// Answers every connection from the same session, as an idle PgBouncer in transaction mode does.
fn share_one_session(mut stream: UnixStream) -> io::Result<()> {
    /// One column, of the type `text`.
    const DESCRIPTION: &[u8] = b"\0\x01value\0\0\0\0\0\0\0\0\0\0\x19\xff\xff\xff\xff\xff\xff\0\0";
    read_startup(&mut stream)?;
    send(&mut stream, b'R', &[0; 4])?;
    loop {
        send(&mut stream, b'Z', b"I")?;
        let (b'Q', query) = read_message(&mut stream)? else { return Ok(()) };
        let value = if query.starts_with(b"SHOW transaction_read_only") { b"off" } else { b"471" };
        send(&mut stream, b'T', DESCRIPTION)?;
        send(&mut stream, b'D', &[&b"\0\x01\0\0\0\x03"[..], value].concat())?;
        send(&mut stream, b'C', b"SELECT 1\0")?;
    }
}

#[test]
fn a_url_without_a_host_reaches_the_socket_that_it_names() {
    let env = new_env();
    let folder = listen(&env, 5432, repeat_login);
    listen(&env, 6432, repeat_login);
    let login = format!("m%40e:{PASSWORD}+%40");

    for (url, port) in [
        (format!("postgres://{login}@/db?host={folder}"), 5432),
        (format!("postgresql://{login}@:6432/db?host={folder}"), 6432),
        (format!("postgres://{login}@?dbname=db&port=6432&host={folder}"), 6432),
    ] {
        let output = failure_with(&env, &url);
        assert_has(
            &output,
            &[&format!("at {folder}:{port}"), "user m@e ", "database db ", "right password: true"],
        );
    }

    let by_variable = env.with_env("PGHOST", &folder);
    assert_has(&failure_with(&by_variable, "postgres://me@/db"), &["user me ", "right password: false"]);
}

#[test]
fn a_url_with_several_hosts_is_refused_with_that_reason() {
    let env = new_env();
    for rest in [
        "a.invalid:5432,b.invalid:5432/db?target_session_attrs=read-write",
        "a.invalid,b.invalid/db",
        "/db?host=a.invalid,b.invalid",
        "a.invalid/db?port=5432,5433",
    ] {
        assert_has(
            &failure_with(&env, &format!("postgres://me:{PASSWORD}@{rest}")),
            &["several database hosts"],
        );
    }

    let by_variable = env.with_env("PGHOST", "a.invalid,b.invalid");
    assert_has(&failure_with(&by_variable, "postgres:///db"), &["several database hosts"]);
}

#[test]
fn the_error_mentions_password_encoding_only_where_that_may_be_the_cause() {
    let env = new_env();
    for (url, words) in [
        ("postgres://me:hunter2@a.invalid/db?port=x", "parameter port is not a port number"),
        ("postgres://me:hunter2@a.invalid/db?hostaddr=x", "parameter hostaddr is not an IP address"),
        ("postgres://me:a,b/hunter2@a.invalid/db", "percent-encode"),
        ("postgres://me:a@/hunter2@a.invalid/db", "percent-encode"),
    ] {
        assert_has(&failure_with(&env, url), &[words]);
    }
}

#[test]
fn a_pooler_that_shares_sessions_is_refused_with_that_reason() {
    let env = new_env();
    let folder = listen(&env, 5432, share_one_session);
    let output = failure_with(&env, &format!("postgres:///db?user=me&host={folder}"));
    assert_has(&output, &["PgBouncer in transaction or statement mode", "pool_mode = session"]);
}
