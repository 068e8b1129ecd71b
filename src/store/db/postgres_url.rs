//! Parsing a `postgres://` URL and the `PG…` variables, with the meaning that libpq gives them.
//!
//! sqlx ignores parameters that it does not know, and would then connect with less protection than the operator asked
//! for. So every unsupported parameter is an error here. No error quotes the URL or a value, which may contain a
//! password.

use std::{collections::BTreeMap, net::IpAddr, path::PathBuf};

use percent_encoding::percent_decode_str;
use sea_orm::sqlx::{
    ConnectOptions,
    postgres::{PgConnectOptions, PgSslMode},
};
use url::Url;

const MALFORMED: &str = "the database URL is malformed; percent-encode any special character in its password";
const SEVERAL_HOSTS: &str = "several database hosts are not supported; name one that always leads to the \
    primary, such as a service, a virtual address or a proxy";

/// Which values of a parameter are supported.
enum SupportedValues {
    Any,
    /// Only these values. For most parameters, they are the values that ask for what sqlx does anyway.
    Only(&'static [&'static str]),
    Never,
}

/// Each parameter, the environment variable that supplies its default, and its supported values.
const PARAMETERS: &[(&str, Option<&str>, SupportedValues)] = &[
    ("host", None, SupportedValues::Any),
    ("hostaddr", None, SupportedValues::Any),
    ("port", None, SupportedValues::Any),
    ("dbname", None, SupportedValues::Any),
    ("user", None, SupportedValues::Any),
    ("password", None, SupportedValues::Any),
    ("application_name", None, SupportedValues::Any),
    ("options", None, SupportedValues::Any),
    ("statement-cache-capacity", None, SupportedValues::Any),
    ("sslcert", None, SupportedValues::Any),
    ("sslkey", None, SupportedValues::Any),
    ("sslrootcert", Some("PGSSLROOTCERT"), SupportedValues::Any),
    (
        "sslmode",
        Some("PGSSLMODE"),
        SupportedValues::Only(&["disable", "allow", "prefer", "require", "verify-ca", "verify-full"]),
    ),
    (
        "target_session_attrs",
        Some("PGTARGETSESSIONATTRS"),
        SupportedValues::Only(&["any", "read-write", "primary"]),
    ),
    ("channel_binding", Some("PGCHANNELBINDING"), SupportedValues::Only(&["disable", "prefer"])),
    ("gssencmode", Some("PGGSSENCMODE"), SupportedValues::Only(&["disable", "prefer"])),
    ("sslcertmode", Some("PGSSLCERTMODE"), SupportedValues::Only(&["allow"])),
    ("sslnegotiation", Some("PGSSLNEGOTIATION"), SupportedValues::Only(&["postgres"])),
    ("ssl_min_protocol_version", Some("PGSSLMINPROTOCOLVERSION"), SupportedValues::Only(&["TLSv1.2"])),
    ("requiressl", Some("PGREQUIRESSL"), SupportedValues::Only(&["0"])),
    ("client_encoding", None, SupportedValues::Only(&["UTF8", "utf8"])),
    ("require_auth", Some("PGREQUIREAUTH"), SupportedValues::Never),
    ("requirepeer", Some("PGREQUIREPEER"), SupportedValues::Never),
    ("sslcrl", Some("PGSSLCRL"), SupportedValues::Never),
    ("sslcrldir", Some("PGSSLCRLDIR"), SupportedValues::Never),
    ("service", Some("PGSERVICE"), SupportedValues::Never),
];

/// How to connect to PostgreSQL.
#[derive(Clone)]
pub struct PostgresTarget {
    pub(super) options: PgConnectOptions,
    /// Whether a read-only server is rejected.
    pub(super) must_be_writable: bool,
}

/// The values that were given, by the parameter's name in libpq.
type LibpqParameters = BTreeMap<&'static str, String>;

impl PostgresTarget {
    pub(super) fn from_url(text: &str) -> Result<Self, String> {
        let url = parse(text)?;
        if url.fragment().is_some() {
            return Err(MALFORMED.into());
        }
        let mut parameters = url_parameters(&url)?;
        add_environment(&mut parameters)?;
        check_address(&parameters)?;
        let options = PgConnectOptions::from_url(&with_parts_as_parameters(url)?).map_err(|_| MALFORMED)?;
        if options.get_host().contains(',') {
            return Err(SEVERAL_HOSTS.into());
        }
        // No column is a float, and PgBouncer refuses that parameter.
        let options = options.extra_float_digits(None).disable_statement_logging();
        Ok(Self {
            options: with_tls(options, &parameters)?,
            must_be_writable: parameters.get("target_session_attrs").is_some_and(|wanted| wanted != "any"),
        })
    }
}

/// A placeholder for an omitted host. libpq allows a user or a port without a host, but `Url` does not.
const NO_HOST: &str = "no-host.invalid";

fn parse(text: &str) -> Result<Url, &'static str> {
    let (scheme, rest) = text.split_once("://").ok_or(MALFORMED)?;
    let (authority, tail) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let (userinfo, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
    // A `/` or `?` in a password ends the authority early, and leaves the real `@` before any parameter's value.
    // `hosts` then ends inside the password, so it must not be checked as a list of hosts.
    let is_cut_short = tail.split('=').next().is_some_and(|start| start.contains('@'));
    let url = if is_cut_short {
        Url::parse(text)
    } else if hosts.contains(',') {
        return Err(SEVERAL_HOSTS);
    } else if hosts.is_empty() || hosts.starts_with(':') {
        Url::parse(&format!("{scheme}://{userinfo}{NO_HOST}{hosts}{tail}"))
    } else {
        Url::parse(text)
    };
    url.map_err(|_| MALFORMED)
}

/// Removes the placeholder `NO_HOST`. A URL without a host cannot have a user, password or port, so they move into
/// the query. Other URLs are returned unchanged.
fn with_parts_as_parameters(url: Url) -> Result<Url, &'static str> {
    if url.host_str() != Some(NO_HOST) {
        return Ok(url);
    }
    let mut moved = Url::parse(&format!("postgres://{}", url.path())).map_err(|_| MALFORMED)?;
    let port = url.port().map(|port| port.to_string()).unwrap_or_default();
    for (name, encoded) in
        [("user", url.username()), ("password", url.password().unwrap_or_default()), ("port", &port)]
    {
        let value = percent_decode_str(encoded).decode_utf8().map_err(|_| MALFORMED)?;
        if !value.is_empty() {
            moved.query_pairs_mut().append_pair(name, &value);
        }
    }
    moved.query_pairs_mut().extend_pairs(url.query_pairs());
    Ok(moved)
}

/// Checks the host and port parameters, which sqlx would reject without naming the parameter.
fn check_address(parameters: &LibpqParameters) -> Result<(), &'static str> {
    let is_list = |name: &&str| parameters.get(*name).is_some_and(|value| value.contains(','));
    if ["host", "hostaddr", "port"].iter().any(is_list) {
        return Err(SEVERAL_HOSTS);
    }
    if parameters.get("port").is_some_and(|port| port.parse::<u16>().is_err()) {
        return Err("the database URL's parameter port is not a port number");
    }
    if parameters.get("hostaddr").is_some_and(|address| address.parse::<IpAddr>().is_err()) {
        return Err("the database URL's parameter hostaddr is not an IP address");
    }
    Ok(())
}

/// Checks and collects the parameters in the URL's query.
fn url_parameters(url: &Url) -> Result<LibpqParameters, String> {
    // A `?` or `&` in a password makes the rest of the password look like a parameter's name.
    let may_contain_password =
        url.query().is_some_and(|query| query.contains('@') || query.contains("password="));
    let mut parameters = LibpqParameters::new();
    for (index, (written, value)) in url.query_pairs().enumerate() {
        let wanted = libpq_name(&written);
        let Some((name, _, supported)) = PARAMETERS.iter().find(|(name, ..)| *name == wanted) else {
            let shown =
                if may_contain_password { format!("number {}", index + 1) } else { format!("{written:?}") };
            return Err(format!(
                "the database URL's parameter {shown} is not supported; {}",
                remedy_for(wanted)
            ));
        };
        check_value_supported(&format!("the database URL's parameter {name}"), &value, supported)?;
        parameters.insert(name, value.into_owned());
    }
    Ok(parameters)
}

/// Translates sqlx's own spellings of parameter names to libpq's.
fn libpq_name(written: &str) -> &str {
    match written {
        "ssl-mode" => "sslmode",
        "ssl-root-cert" | "ssl-ca" => "sslrootcert",
        "ssl-cert" => "sslcert",
        "ssl-key" => "sslkey",
        _ if written.starts_with("options[") && written.ends_with(']') => "options",
        _ => written,
    }
}

fn remedy_for(unknown: &str) -> String {
    let mut names = PARAMETERS.iter().map(|(name, ..)| *name);
    match names.find(|name| strsim::levenshtein(name, &unknown.to_lowercase()) <= 2) {
        Some(name) => format!("write {name}"),
        None => "remove it".into(),
    }
}

/// Adds the value of each environment variable whose parameter the URL lacks.
fn add_environment(parameters: &mut LibpqParameters) -> Result<(), String> {
    for (name, variable, supported) in PARAMETERS {
        let Some(variable) = variable else { continue };
        let value = std::env::var_os(variable).unwrap_or_default().to_string_lossy().into_owned();
        if !value.is_empty() && !parameters.contains_key(name) {
            check_value_supported(&format!("the environment variable {variable}"), &value, supported)?;
            parameters.insert(name, value);
        }
    }
    Ok(())
}

fn check_value_supported(source: &str, value: &str, supported: &SupportedValues) -> Result<(), String> {
    match supported {
        SupportedValues::Any => Ok(()),
        SupportedValues::Only(values) if values.contains(&value) => Ok(()),
        SupportedValues::Only(values) => Err(format!(
            "{source} has a value that is not supported; remove it, or use one of: {}",
            values.join(", ")
        )),
        SupportedValues::Never => Err(format!("{source} is not supported; remove it")),
    }
}

/// Chooses the TLS mode and the trusted CAs, following "SSL Support" in libpq's documentation.
///
/// sqlx trusts the system's CAs in addition to those of `sslrootcert`, and anyone can get a certificate for some name
/// from those. `verify-ca` would therefore protect nothing, so whenever the certificate is checked, its host name is
/// checked too.
fn with_tls(options: PgConnectOptions, parameters: &LibpqParameters) -> Result<PgConnectOptions, String> {
    let mode = parameters.get("sslmode").map(String::as_str);
    let named_root = parameters.get("sslrootcert").filter(|root| !root.is_empty());
    let verified = match (mode, named_root.map(String::as_str)) {
        // sqlx would read `system` as a file name. An empty list in its place leaves only the system's CAs.
        (None | Some("verify-full"), Some("system")) => options.ssl_root_cert_from_pem(Vec::new()),
        (_, Some("system")) => return Err("sslrootcert=system needs sslmode=verify-full".into()),
        (Some("disable"), _) => return Ok(options.ssl_mode(PgSslMode::Disable)),
        (None | Some("allow" | "prefer"), None) => return Ok(options.ssl_mode(PgSslMode::Prefer)),
        (None | Some("allow" | "prefer"), Some(_)) => {
            return Err("sslrootcert protects nothing while TLS is optional; add sslmode=verify-full".into());
        }
        // sqlx has already taken `sslrootcert` from the URL or the environment.
        (_, Some(_)) => options,
        (_, None) => match libpq_file("root.crt") {
            Some(default_root) => options.ssl_root_cert(default_root),
            // As in libpq, `require` without a CA file encrypts but does not check the certificate.
            None if mode == Some("require") => return Ok(options.ssl_mode(PgSslMode::Require)),
            None => options,
        },
    };
    // libpq would check the certificate against this file, and sqlx would ignore the file.
    if let Some(revocations) = libpq_file("root.crl") {
        return Err(format!("revocation lists are not supported; move {} away", revocations.display()));
    }
    Ok(verified.ssl_mode(PgSslMode::VerifyFull))
}

/// One of the files that libpq reads by default, if it exists.
fn libpq_file(name: &str) -> Option<PathBuf> {
    let path = std::env::home_dir()?.join(".postgresql").join(name);
    path.exists().then_some(path)
}
