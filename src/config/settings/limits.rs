//! `server.limits`: limits on sizes, times and rates.

use std::num::NonZero;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    fetch::FetchLimits,
    model::{ByteSize, Period, Rate, Rule},
    policy::Violation,
};

/// The limits on the size, duration and rate of requests, and on config files, rules and plugin replies.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// The maximum number of open connections. A further connection gets status 503.
    pub connections: NonZero<u32>,
    /// The maximum number of requests that are handled at once. A further request gets status 503.
    pub concurrent_requests: NonZero<u32>,
    /// The maximum memory for all request headers and protocol request bodies that are being received, not counting the first 8KiB of each. A request beyond it gets status 503.
    pub buffered_requests: ByteSize,
    /// The maximum request rate of one client at one replica, such as `100/s`. A client's `rate_limit` overrides it. A further request gets status 429. Default: no limit.
    pub client_rate: Option<Rate>,
    /// The maximum size of the body of a request to a protocol endpoint. A larger one gets status 413.
    pub request_body: ByteSize,
    /// The maximum size of the body of a request to an admin API. A larger one gets status 413.
    pub admin_body: ByteSize,
    /// The maximum size of a document that is imported. A larger one gets status 413.
    pub import_body: ByteSize,
    /// The maximum number of dynamic registrations and registration updates from one IP address in an hour. A registration with an initial access token or an admin token does not count. A further request gets status 429.
    pub registrations: NonZero<u32>,
    /// The maximum number of `redirect_uris`, `post_logout_redirect_uris` and `request_uris`, taken together, of one self-registered client. A registration with more gets status 400.
    pub registration_uris: NonZero<u32>,
    /// The maximum size of the metadata of one self-registered client, as JSON. A larger registration gets status 400.
    pub registration_size: ByteSize,
    /// The maximum number of self-registered clients, including the clients of metadata documents. A further registration gets status 400.
    pub registered_clients: NonZero<u32>,
    /// The maximum number of requests from one IP address in ten minutes that make Grantry store or fetch something. For each client, it counts fetched request objects, and also pushed and device requests if the client is public or self-registered. Unfinished logins at identity providers are counted separately. A further request gets status 429.
    pub pending_requests: NonZero<u32>,
    /// The maximum number of wrong user codes of the device flow from one IP address within `failed_password_window`. A further attempt gets status 429.
    pub failed_user_codes: NonZero<u32>,
    /// The maximum size of the request line and headers together, which must be at least 8KiB. A larger request gets status 431.
    pub request_headers: ByteSize,
    /// The time within which a caller must send the headers of a request. A slower request gets status 408.
    pub header_time: Period,
    /// The time within which a caller must send the body of a request. A slower request gets status 408.
    pub body_time: Period,
    /// How long an idle connection stays open between requests. Keep it longer than the idle timeout of your reverse proxy.
    pub idle_time: Period,
    /// The maximum size of one config file.
    pub config_file: ByteSize,
    /// The maximum number of nodes in one YAML config file after its aliases are expanded. Aliases may also expand a file to at most 100 times the nodes that are written in it.
    pub yaml_nodes: usize,
    /// The maximum number of evaluation steps of one item of `rules` for one client. A rule that needs more refuses the client.
    pub rule_cost: NonZero<u32>,
    /// The maximum size of one reply from a plugin.
    pub plugin_reply: ByteSize,
    /// The time within which an identity provider, a key server or a client must answer a request from Grantry.
    pub outbound_time: Period,
    /// The maximum size of a response to Grantry from an identity provider, a key server or a client. For self-registered clients, `client_document` applies instead.
    pub outbound_body: ByteSize,
    /// The maximum size of a response from a URL that a self-registered client supplied, such as its `jwks_uri`.
    pub client_document: ByteSize,
    /// The maximum number of wrong passwords for one account from one IP address within `failed_password_window`. A further attempt gets status 429.
    pub failed_passwords: NonZero<u32>,
    /// The maximum number of wrong passwords for all accounts from one IP address within `failed_password_window`. A further attempt gets status 429.
    pub failed_passwords_per_address: NonZero<u32>,
    /// The period over which `failed_passwords`, `failed_passwords_per_address` and `failed_user_codes` are counted, starting at the first failure.
    pub failed_password_window: Period,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: const { NonZero::new(10_000).unwrap() },
            concurrent_requests: const { NonZero::new(2000).unwrap() },
            buffered_requests: ByteSize(16 << 20),
            client_rate: None,
            request_body: ByteSize(64 << 10),
            admin_body: ByteSize(1 << 20),
            import_body: ByteSize(1 << 30),
            registrations: const { NonZero::new(60).unwrap() },
            registration_uris: const { NonZero::new(100).unwrap() },
            registration_size: ByteSize(16 << 10),
            registered_clients: const { NonZero::new(10_000).unwrap() },
            pending_requests: const { NonZero::new(600).unwrap() },
            failed_user_codes: const { NonZero::new(10).unwrap() },
            client_document: ByteSize(32 << 10),
            request_headers: ByteSize(32 << 10),
            header_time: Period::from_secs(10),
            body_time: Period::from_secs(30),
            idle_time: Period::from_secs(120),
            config_file: ByteSize(64 << 20),
            yaml_nodes: 10_000_000,
            rule_cost: Rule::DEFAULT_COST_LIMIT,
            plugin_reply: ByteSize(1 << 20),
            outbound_time: Period::from_secs(10),
            outbound_body: ByteSize(1 << 20),
            failed_passwords: const { NonZero::new(10).unwrap() },
            failed_passwords_per_address: const { NonZero::new(100).unwrap() },
            failed_password_window: Period::from_secs(900),
        }
    }
}

impl Limits {
    /// The limits for a request to a URL from the config or the admin APIs.
    pub fn fetch_limits(&self) -> FetchLimits {
        FetchLimits {
            timeout: self.outbound_time,
            max_body: self.outbound_body,
            max_body_setting: "server.limits.outbound_body",
        }
    }

    /// The limits for a request to a URL that a self-registered client supplied.
    pub fn untrusted_fetch_limits(&self) -> FetchLimits {
        FetchLimits {
            max_body: self.client_document,
            max_body_setting: "server.limits.client_document",
            ..self.fetch_limits()
        }
    }

    /// Refuses a limit that no request could meet. It is probably a typo, and would stop all service.
    pub(super) fn check(&self) -> Vec<Violation> {
        let sizes = [
            ("limits.request_body", self.request_body, ByteSize(1 << 10)),
            ("limits.admin_body", self.admin_body, ByteSize(1 << 10)),
            ("limits.import_body", self.import_body, ByteSize(1 << 10)),
            ("limits.request_headers", self.request_headers, ByteSize(8 << 10)),
            ("limits.config_file", self.config_file, ByteSize(1 << 10)),
            ("limits.plugin_reply", self.plugin_reply, ByteSize(1 << 10)),
            ("limits.client_document", self.client_document, ByteSize(1 << 10)),
            ("limits.registration_size", self.registration_size, ByteSize(1 << 10)),
            ("limits.outbound_body", self.outbound_body, ByteSize(1 << 10)),
        ];
        let times = [
            ("limits.header_time", self.header_time),
            ("limits.body_time", self.body_time),
            ("limits.idle_time", self.idle_time),
            ("limits.outbound_time", self.outbound_time),
        ];

        let mut violations = Vec::new();
        for (field, size, minimum) in sizes {
            if size < minimum {
                let remedy = format!("use {minimum} or more");
                violations.push(Violation::error(field, format!("`{field}` is too small"), remedy));
            }
        }
        for (field, time) in times {
            if time.duration().is_zero() {
                let remedy = "allow some time, such as 10s";
                violations.push(Violation::error(field, format!("`{field}` is zero"), remedy));
            }
        }
        violations
    }
}
