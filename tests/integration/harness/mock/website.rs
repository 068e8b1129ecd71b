//! A mock HTTPS server for the URLs that a client registers, such as `jwks_uri`.

use std::{
    collections::BTreeMap,
    io::{self, BufRead, BufReader, Read, Write},
    net::TcpListener,
    sync::{Arc, LazyLock, Mutex},
    thread,
};

use rcgen::{CertifiedKey, KeyPair};
use rustls::{ServerConfig, ServerConnection, StreamOwned, pki_types::PrivateKeyDer};

static IDENTITY: LazyLock<CertifiedKey<KeyPair>> = LazyLock::new(|| {
    rcgen::generate_simple_self_signed(["app.test", "other.test", "127.0.0.1"].map(String::from)).unwrap()
});

/// The certificate of every mock website, in PEM. Each test environment trusts it.
pub fn certificate() -> String {
    IDENTITY.cert.pem()
}

/// A client's HTTPS server, on loopback. In a test environment, `app.test` and `other.test` resolve to it.
pub struct MockWebsite {
    port: u16,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    replies: BTreeMap<String, String>,
    connections: usize,
    /// Each request, with its headers and body.
    requests: Vec<String>,
}

impl MockWebsite {
    pub fn start() -> Self {
        let key = PrivateKeyDer::try_from(IDENTITY.signing_key.serialize_der()).unwrap();
        let config =
            ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
                .with_safe_default_protocol_versions()
                .unwrap()
                .with_no_client_auth()
                .with_single_cert(vec![IDENTITY.cert.der().clone()], key);
        let (config, listener) = (Arc::new(config.unwrap()), TcpListener::bind("127.0.0.1:0").unwrap());
        let website = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let state = website.state.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                state.lock().unwrap().connections += 1;
                let (connection, state) = (ServerConnection::new(config.clone()).unwrap(), state.clone());
                thread::spawn(move || answer(StreamOwned::new(connection, stream), &state));
            }
        });
        website
    }

    pub fn url(&self, path: &str) -> String {
        self.url_on("127.0.0.1", path)
    }

    /// The URL of a path on this website, under another host name.
    pub fn url_on(&self, host: &str, path: &str) -> String {
        format!("https://{host}:{}{path}", self.port)
    }

    /// Answers requests for `path` with a 200 and this body.
    pub fn publish(&self, path: &str, body: impl ToString) {
        self.reply(path, "200 OK", body);
    }

    /// Answers requests for `path` with this response. `head` is the status, optionally followed by header
    /// lines.
    pub fn reply(&self, path: &str, head: &str, body: impl ToString) {
        let body = body.to_string();
        let reply =
            format!("HTTP/1.1 {head}\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}", body.len());
        self.state.lock().unwrap().replies.insert(path.into(), reply);
    }

    /// The number of TCP connections that it has accepted.
    pub fn connections(&self) -> usize {
        self.state.lock().unwrap().connections
    }

    /// The requests for `path` that it has received, oldest first.
    pub fn requests(&self, path: &str) -> Vec<String> {
        self.state
            .lock()
            .unwrap()
            .requests
            .iter()
            .filter(|request| path_of(request) == path)
            .cloned()
            .collect()
    }
}

fn path_of(request: &str) -> &str {
    request.split([' ', '?']).nth(1).unwrap_or_default()
}

/// Records one request, and answers it.
fn answer(stream: impl Read + Write, state: &Mutex<State>) -> io::Result<()> {
    let (mut reader, mut request) = (BufReader::new(stream), String::new());
    while reader.read_line(&mut request)? > 2 {}
    let length = request.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    (&mut reader).take(length.unwrap_or(0)).read_to_string(&mut request)?;
    let mut state = state.lock().unwrap();
    let reply = state.replies.get(path_of(&request)).cloned();
    state.requests.push(request);
    drop(state);
    reader.get_mut().write_all(
        reply.as_deref().unwrap_or("HTTP/1.1 404 Not Found\r\ncontent-length: 0\r\n\r\n").as_bytes(),
    )?;
    reader.get_mut().flush()
}
