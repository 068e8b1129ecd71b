//! Simulates a real OpenID provider on loopback, under the provider's real host names. The simulator is the
//! server's `HTTPS_PROXY` and answers every tunnel itself, so no name is looked up and nothing leaves the
//! machine.

use std::{
    collections::BTreeMap,
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, LazyLock, Mutex},
    thread,
};

use aws_lc_rs::{
    digest,
    rand::SystemRandom,
    rsa::KeySize,
    signature::{KeyPair as _, RSA_PKCS1_SHA256, RsaKeyPair},
};
use base64::{Engine, engine::general_purpose::STANDARD};
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};
use rustls::{ServerConfig, ServerConnection, StreamOwned, pki_types::PrivateKeyDer};
use url::Url;

use super::products::{self, Product, Request, UpstreamUser};
use crate::harness::*;

/// The server's client secret at the provider.
pub const SECRET: &str = "upstream~secret";

static SIGNING_KEY: LazyLock<RsaKeyPair> = LazyLock::new(|| RsaKeyPair::generate(KeySize::Rsa2048).unwrap());

/// Checks with a reserved name that the server uses the proxy. If it does not, no test configures a real name.
static PROXY_IS_USED: LazyLock<()> = LazyLock::new(|| {
    let simulator = ProviderSimulator::listen(products::plain());
    let server = simulator.start_server(&products::plain_config("corp", ""), true);
    assert_eq!(server.browser().open(&LoginServer::url(&[("idp", "corp")])).status, 302);
});

/// A running simulation of one [`Product`].
pub struct ProviderSimulator {
    /// The PEM certificate of its CA. Each simulator has its own.
    pub authority: String,
    proxy: String,
    state: Arc<State>,
}

struct State {
    product: Product,
    /// The last login that it allowed.
    grant: Mutex<Option<Grant>>,
}

/// A login at the provider: the parameters of its request, and the claims to return.
#[derive(Clone)]
struct Grant {
    parameters: BTreeMap<String, String>,
    id_token: Value,
    userinfo: Value,
}

impl ProviderSimulator {
    pub fn start(product: Product) -> Self {
        LazyLock::force(&PROXY_IS_USED);
        Self::listen(product)
    }

    fn listen(product: Product) -> Self {
        let (authority, tls) = certify(&product);
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::new(State { product, grant: Mutex::default() });
        let shared = state.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let tls = tls.clone();
                let state = shared.clone();
                thread::spawn(move || serve_tunnel(stream, tls, &state));
            }
        });
        Self { authority, proxy, state }
    }

    /// Starts a server with this config. The simulator's CA is in `config/ca.pem`, and with `is_public` also
    /// among the system's roots.
    pub fn start_server(&self, config: &str, is_public: bool) -> LoginServer {
        let mut env = TestEnv::empty().with_env("HTTPS_PROXY", &self.proxy);
        for rest in config.split("{env: ").skip(1) {
            env = env.with_env(rest.split('}').next().unwrap(), SECRET);
        }
        if is_public {
            env.write("network/trusted.pem", &self.authority);
        }
        env.write("config/ca.pem", &self.authority);
        LoginServer::start_on(env, json!({}), config, &[])
    }

    /// Signs the user in for the redirect in `to_provider`, and opens the callback in the browser. The user's
    /// session at the provider is half an hour old.
    #[track_caller]
    pub fn sign_in(&self, browser: &Browser, to_provider: &Page, user: &UpstreamUser) -> Page {
        let product = &self.state.product;
        assert!(
            to_provider.header("location").starts_with(&format!("{}?", product.authorize)),
            "{to_provider:?}"
        );
        let parameters = to_provider.response();
        let prompt = parameters.get("prompt").map_or("", String::as_str);
        assert!(prompt.is_empty() || product.prompts.contains(&prompt), "it refuses prompt={prompt}");
        for scope in parameters["scope"].split(' ') {
            assert!(product.scopes.contains(&scope), "it refuses the scope {scope}");
        }
        let now = i64::try_from(std::time::UNIX_EPOCH.elapsed().unwrap().as_secs()).unwrap();
        let max_age = parameters.get("max_age").map(|age| age.parse::<i64>().unwrap());
        let is_too_old = product.honours_max_age && max_age.is_some_and(|age| age < 1800);
        let auth_time = if prompt.contains("login") || is_too_old { now } else { now - 1800 };
        let (claims, userinfo) = (product.claims)(&Request { parameters: &parameters, auth_time }, user);
        let standard_claims = json!({
            "iss": product.issuer, "aud": parameters["client_id"], "iat": now, "exp": now + 3600, "nonce": parameters["nonce"],
        });
        let mut response = vec![("code", "upstream-code"), ("state", parameters["state"].as_str())];
        if product.metadata["authorization_response_iss_parameter_supported"] == true {
            response.push(("iss", &product.issuer));
        }
        let callback = format!("{}?{}", parameters["redirect_uri"], encoded(&response));
        let grant = Grant { id_token: merged(standard_claims, claims), userinfo, parameters };
        *self.state.grant.lock().unwrap() = Some(grant);
        browser.open(&callback)
    }
}

/// Makes a CA, and a TLS config with a certificate for the product's hosts. Returns the CA in PEM too.
fn certify(product: &Product) -> (String, Arc<ServerConfig>) {
    let mut ca_params = CertificateParams::default();
    ca_params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    ca_params.distinguished_name.push(DnType::CommonName, format!("Test CA {}", rand::random::<u64>()));
    let authority_key = KeyPair::generate().unwrap();
    let authority = ca_params.self_signed(&authority_key).unwrap().pem();
    let urls = [&product.issuer, &product.token, &product.keys, &product.userinfo];
    let hosts = urls.map(|url| Url::parse(url).unwrap().host_str().unwrap().to_owned());
    let key = KeyPair::generate().unwrap();
    let issuer = Issuer::new(ca_params, authority_key);
    let certificate = CertificateParams::new(hosts).unwrap().signed_by(&key, &issuer).unwrap();
    let tls = ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(
            vec![certificate.der().clone()],
            PrivateKeyDer::try_from(key.serialize_der()).unwrap(),
        )
        .unwrap();
    (authority, Arc::new(tls))
}

fn read_head(reader: &mut impl BufRead) -> io::Result<String> {
    let mut head = String::new();
    while reader.read_line(&mut head)? > 2 {}
    Ok(head)
}

fn header<'h>(head: &'h str, name: &str) -> &'h str {
    head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).unwrap_or_default()
}

/// Accepts a CONNECT, and answers the one HTTPS request inside it.
fn serve_tunnel(mut stream: TcpStream, tls: Arc<ServerConfig>, state: &State) -> io::Result<()> {
    read_head(&mut BufReader::new(&stream))?;
    stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
    let mut reader = BufReader::new(StreamOwned::new(ServerConnection::new(tls).unwrap(), stream));
    let head = read_head(&mut reader)?;
    let mut body = String::new();
    (&mut reader).take(header(&head, "content-length").parse().unwrap_or(0)).read_to_string(&mut body)?;
    let (status, document) = match state.answer(&head, &body) {
        Ok(document) => ("200 OK", document.to_string()),
        Err(error) => ("400 Bad Request", json!({"error": error}).to_string()),
    };
    let length = document.len();
    write!(
        reader.get_mut(),
        "HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n{document}"
    )?;
    reader.get_mut().flush()
}

impl State {
    /// The JSON response to a request, or the OAuth error code.
    fn answer(&self, head: &str, body: &str) -> Result<Value, &'static str> {
        let product = &self.product;
        let url = format!("https://{}{}", header(head, "host"), head.split(' ').nth(1).unwrap_or_default());
        if url == format!("{}/.well-known/openid-configuration", product.issuer.trim_end_matches('/')) {
            let endpoints = json!({
                "issuer": product.issuer, "authorization_endpoint": product.authorize, "token_endpoint": product.token,
                "jwks_uri": product.keys, "userinfo_endpoint": product.userinfo,
                "token_endpoint_auth_methods_supported": ["client_secret_post", "client_secret_basic"],
            });
            return Ok(merged(endpoints, product.metadata.clone()));
        }
        if url == product.keys {
            let modulus = base64url(SIGNING_KEY.public_key().modulus().big_endian_without_leading_zero());
            return Ok(
                json!({"keys": [{"kty": "RSA", "use": "sig", "kid": "one", "n": modulus, "e": "AQAB"}]}),
            );
        }
        let grant = self.grant.lock().unwrap().clone().ok_or("invalid_grant")?;
        if url == product.token {
            return redeem(&grant, header(head, "authorization"), body);
        }
        if url == product.userinfo && header(head, "authorization") == "Bearer upstream-token" {
            return Ok(grant.userinfo);
        }
        Err("not_found")
    }
}

/// The token endpoint. It checks the client secret, PKCE and the redirect URI.
fn redeem(grant: &Grant, authorization: &str, body: &str) -> Result<Value, &'static str> {
    let basic = STANDARD.decode(authorization.trim_start_matches("Basic ")).map_err(|_| "invalid_client")?;
    let credentials = percent_encoding::percent_decode(&basic).decode_utf8_lossy();
    if credentials != format!("{}:{SECRET}", grant.parameters["client_id"]) {
        return Err("invalid_client");
    }
    let form: BTreeMap<_, _> = form_urlencoded::parse(body.as_bytes()).into_owned().collect();
    let challenge = base64url(digest::digest(&digest::SHA256, form["code_verifier"].as_bytes()));
    if challenge != grant.parameters["code_challenge"]
        || form["redirect_uri"] != grant.parameters["redirect_uri"]
    {
        return Err("invalid_grant");
    }
    let jose_header = json!({"alg": "RS256", "kid": "one", "typ": "JWT"});
    let signed = format!("{}.{}", base64url(jose_header.to_string()), base64url(grant.id_token.to_string()));
    let mut signature = vec![0; SIGNING_KEY.public_modulus_len()];
    SIGNING_KEY.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), signed.as_bytes(), &mut signature).unwrap();
    let id_token = format!("{signed}.{}", base64url(signature));
    Ok(json!({"id_token": id_token, "access_token": "upstream-token", "token_type": "Bearer"}))
}
