//! The TLS parameters of a PostgreSQL URL, and the database defaults that Grantry overrides or refuses.

use std::{
    io::{self, Read, Write},
    net::{TcpListener, TcpStream},
    sync::Arc,
    thread,
};

use rustls::{ServerConfig, ServerConnection, StreamOwned, pki_types::PrivateKeyDer};

use super::{database_name, opaque_service};
use crate::harness::*;

const PASSWORD: &str = "hunter2";
const OVER_TLS: &str = "the login arrived over TLS";
const IN_THE_CLEAR: &str = "the login arrived in the clear";

/// An environment, and a mock PostgreSQL that refuses each login with an error that says whether it used TLS.
/// The mock's certificate, `right.pem`, is for `db.test`. `wrong.pem` is an unrelated certificate.
struct MockPostgres {
    env: TestEnv,
    port: u16,
}

impl MockPostgres {
    /// Creates the certificates, and starts the mock on a free port.
    fn new() -> Self {
        let env = TestEnv::new(&service("app", "")).with_env("GRANTRY_SERVER__MASTER_KEY", MASTER_KEY);
        let issue = || rcgen::generate_simple_self_signed(["db.test".to_owned()]).unwrap();
        let right = issue();
        env.write("right.pem", right.cert.pem());
        env.write("wrong.pem", issue().cert.pem());
        let key = PrivateKeyDer::Pkcs8(right.signing_key.serialize_der().into());
        let tls = ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
        let tls = tls.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let tls = Arc::new(tls.with_single_cert(vec![right.cert.der().clone()], key).unwrap());
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                // A client that distrusts the certificate hangs up.
                let _ = answer(stream, tls.clone());
            }
        });
        Self { env, port }
    }

    fn with_env(self, name: &str, value: &str) -> Self {
        Self { env: self.env.with_env(name, value), ..self }
    }

    /// Returns the error of `grantry apply` with these URL parameters.
    fn outcome(&self, parameters: &str) -> String {
        self.outcome_at("db.test", parameters)
    }

    /// Like `outcome`, with another host name in the URL. The error must not contain the password.
    fn outcome_at(&self, host: &str, parameters: &str) -> String {
        let url = format!("postgres://me:{PASSWORD}@{host}:{}/db?hostaddr=127.0.0.1&{parameters}", self.port);
        let output = self.env.run(&format!("apply --database {url}")).failure();
        assert!(!output.contains(PASSWORD), "{output}");
        output
    }
}

/// Handles one connection of the mock: accepts TLS if it is requested, and refuses the login.
fn answer(mut stream: TcpStream, tls: Arc<ServerConfig>) -> io::Result<()> {
    const SSL_REQUEST: [u8; 4] = 80_877_103_u32.to_be_bytes();
    if read_message(&mut stream)? != SSL_REQUEST {
        return refuse(&mut stream, IN_THE_CLEAR);
    }
    stream.write_all(b"S")?;
    let mut stream = StreamOwned::new(ServerConnection::new(tls).unwrap(), stream);
    read_message(&mut stream)?;
    refuse(&mut stream, OVER_TLS)
}

/// Reads a length-prefixed startup message of PostgreSQL's protocol.
fn read_message(stream: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut length = [0; 4];
    stream.read_exact(&mut length)?;
    let mut body = vec![0; u32::from_be_bytes(length) as usize - 4];
    stream.read_exact(&mut body)?;
    Ok(body)
}

/// Sends a fatal ErrorResponse with `message`.
fn refuse(stream: &mut impl Write, message: &str) -> io::Result<()> {
    let fields = format!("SFATAL\0C28000\0M{message}\0\0");
    let length = u32::try_from(fields.len() + 4).unwrap().to_be_bytes();
    stream.write_all(&[b"E", &length[..], fields.as_bytes()].concat())?;
    stream.flush()
}

#[test]
fn without_sslmode_tls_is_used_if_it_is_offered() {
    let postgres = MockPostgres::new();
    for parameters in ["", "sslmode=require", "channel_binding=prefer&application_name=grantry"] {
        assert_has(&postgres.outcome(parameters), &[OVER_TLS]);
    }
    assert_has(&postgres.outcome("sslmode=disable"), &[IN_THE_CLEAR]);
}

#[test]
fn a_root_certificate_is_checked_in_every_mode_that_requires_tls() {
    let postgres = MockPostgres::new();
    for mode in ["require", "verify-ca", "verify-full"] {
        assert_has(&postgres.outcome(&format!("sslmode={mode}&sslrootcert=right.pem")), &[OVER_TLS]);
        let untrusted = postgres.outcome(&format!("sslmode={mode}&sslrootcert=wrong.pem"));
        assert_has(&untrusted, &["invalid peer certificate"]);
    }
    assert_has(&postgres.outcome("sslrootcert=right.pem"), &["add sslmode=verify-full"]);
}

#[test]
fn a_root_certificate_from_libpqs_variable_or_default_file_is_checked() {
    let by_variable =
        MockPostgres::new().with_env("PGSSLROOTCERT", "wrong.pem").with_env("PGSSLMODE", "require");
    assert_has(&by_variable.outcome(""), &["invalid peer certificate"]);
    assert_has(&by_variable.outcome("sslrootcert=right.pem"), &[OVER_TLS]);

    let at_home = MockPostgres::new().with_env("HOME", "home");
    at_home.env.write("home/.postgresql/root.crt", at_home.env.read("wrong.pem"));
    assert_has(&at_home.outcome("sslmode=require"), &["invalid peer certificate"]);
}

#[test]
fn the_systems_authorities_are_trusted_only_with_a_matching_host_name() {
    let postgres = MockPostgres::new().with_env("SSL_CERT_FILE", "right.pem");
    for parameters in ["sslmode=verify-ca&sslrootcert=wrong.pem", "sslrootcert=system"] {
        assert_has(&postgres.outcome_at("other.test", parameters), &["not valid for name", "hostaddr"]);
    }
    assert_has(&postgres.outcome("sslrootcert=system"), &[OVER_TLS]);
    assert_has(&postgres.outcome("sslrootcert=system&sslmode=require"), &["needs sslmode=verify-full"]);
}

#[test]
fn an_unsupported_parameter_is_an_error() {
    let postgres = MockPostgres::new();
    for (parameters, words) in [
        ("ssl_mode=verify-full", ["ssl_mode", "write sslmode"]),
        ("sslmode=verify_full", ["sslmode", "verify-full"]),
        ("channel_binding=require", ["channel_binding", "not supported"]),
        ("gssencmode=require", ["gssencmode", "not supported"]),
        ("sslcrl=revoked.pem", ["sslcrl", "remove it"]),
        ("target_session_attrs=standby", ["target_session_attrs", "read-write"]),
        ("password=x&hunter2", ["parameter number 3", "remove it"]),
    ] {
        assert_has(&postgres.outcome(parameters), &words);
    }

    for (variable, value) in [("PGSSLMODE", "verify_full"), ("PGCHANNELBINDING", "require")] {
        assert_has(&MockPostgres::new().with_env(variable, value).outcome(""), &[variable, "not supported"]);
    }
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn parallel_refreshes_succeed_under_any_default_isolation() {
    let mut server = LoginServer::with(json!({"tokens": {"refresh_grace": "1m"}}), "");
    for level in ["repeatable read", "serializable"] {
        server.restart(|env| {
            let name = database_name(env);
            env.database
                .execute(&format!("ALTER DATABASE {name} SET default_transaction_isolation = '{level}'"));
        });
        let mut tokens = server.tokens(&[]);
        for _ in 0..5 {
            let replies = concurrently(6, || server.refresh(&tokens, &[]));
            tokens = replies.iter().map(Reply::ok).collect::<Vec<_>>().remove(0);
        }
    }
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn commits_are_durable_although_the_databases_default_is_not() {
    let env = TestEnv::new(&opaque_service());
    env.run("apply").success();
    env.database.execute_script(&format!(
        "ALTER DATABASE {} SET synchronous_commit = off;
        ALTER TABLE tokens ADD written_with text DEFAULT current_setting('synchronous_commit')",
        database_name(&env)
    ));
    env.serve().token_of("app");
    assert_eq!(env.database.texts("SELECT written_with FROM tokens"), ["on"]);
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_database_that_cannot_store_every_character_is_refused() {
    let env = TestEnv::new(&service("app", ""));
    let name = format!("{}_latin1", database_name(&env));
    env.database.execute(&format!("CREATE DATABASE {name} ENCODING LATIN1 LOCALE 'C' TEMPLATE template0"));
    let output = env.run(&format!("apply --database {}_latin1", env.database.url));
    env.database.execute(&format!("DROP DATABASE {name} WITH (FORCE)"));
    assert_has(&output.failure(), &["its encoding is LATIN1", "--encoding=UTF8"]);
}
