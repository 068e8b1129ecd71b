use std::num::NonZero;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    fetch::FetchLimits,
    model::{ByteSize, Period, Rate, Rule},
    policy::Violation,
};

/// Bounds on what requests, files and plugins may send.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// Open connections. Past it: 503.
    pub connections: NonZero<u32>,
    /// Requests that are being worked on. Past it: 503.
    pub concurrent_requests: NonZero<u32>,
    /// All heads and protocol bodies that are being received, past the first 8KiB of each. Past it: 503.
    pub buffered_requests: ByteSize,
    /// The requests of one client at one replica, unless it has a `rate_limit`. Default: no limit. Past it: 429.
    pub client_rate: Option<Rate>,
    /// The body of a protocol request. Past it: 413.
    pub request_body: ByteSize,
    /// The body of a request to an admin API. Past it: 413.
    pub admin_body: ByteSize,
    /// A document that is imported. Past it: 413.
    pub import_body: ByteSize,
    /// Registrations and their updates from one address in an hour. A registration by an initial or admin token does not count. Past it: 429.
    pub registrations: NonZero<u32>,
    /// The redirect, post-logout and request URIs of one self-registered client together. Past it: 400.
    pub registration_uris: NonZero<u32>,
    /// All that one self-registered client says of itself, as JSON. Past it: 400.
    pub registration_size: ByteSize,
    /// Self-registered clients, with those of metadata documents. Past it: 400.
    pub registered_clients: NonZero<u32>,
    /// From one address in ten minutes, for one client: fetched request objects, and pushed and device requests if it is public or registered itself. Apart from those, logins at upstream providers that are not finished. Past it: 429.
    pub pending_requests: NonZero<u32>,
    /// Wrong device codes typed from one address, within `failed_password_window`. Past it: 429.
    pub failed_user_codes: NonZero<u32>,
    /// A request's line and headers together; at least 8KiB. Past it: 431.
    pub request_headers: ByteSize,
    /// The time to send the headers. Past it: 408.
    pub header_time: Period,
    /// The time to send a body. Past it: 408.
    pub body_time: Period,
    /// How long a connection is kept between requests. Keep it above your proxy's idle time.
    pub idle_time: Period,
    /// One config file.
    pub config_file: ByteSize,
    /// The nodes that one YAML file's aliases may expand to; also at most 100 times its own.
    pub yaml_nodes: usize,
    /// The steps that one rule may take for one client. Past it, the rule refuses the client.
    pub rule_cost: NonZero<u32>,
    /// One reply of a plugin.
    pub plugin_reply: ByteSize,
    /// The time that an identity provider, a key server or a client gets to answer one request.
    pub outbound_time: Period,
    /// One reply of an identity provider, a key server or a client.
    pub outbound_body: ByteSize,
    /// One reply from a URL that a self-registered client supplied.
    pub client_document: ByteSize,
    /// Wrong passwords for one account from one address, within `failed_password_window`. Past it: 429.
    pub failed_passwords: NonZero<u32>,
    /// Wrong passwords from one address, within `failed_password_window`. Past it: 429.
    pub failed_passwords_per_address: NonZero<u32>,
    /// How long wrong passwords are counted, from the first.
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
    pub fn outbound(&self) -> FetchLimits {
        FetchLimits {
            timeout: self.outbound_time,
            max_body: self.outbound_body,
            max_body_setting: "server.limits.outbound_body",
        }
    }

    pub fn outbound_untrusted(&self) -> FetchLimits {
        FetchLimits {
            max_body: self.client_document,
            max_body_setting: "server.limits.client_document",
            ..self.outbound()
        }
    }

    /// A limit that nothing could meet is a typo, and would stop all service.
    pub(in crate::config) fn check(&self) -> impl Iterator<Item = Violation> {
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
        let small = sizes.into_iter().filter(|(_, size, least)| size < least).map(|(field, _, least)| {
            Violation::error(field, format!("`{field}` is too small"), format!("use {least} or more"))
        });
        let zero = times.into_iter().filter(|(_, time)| time.duration().is_zero()).map(|(field, _)| {
            Violation::error(field, format!("`{field}` is zero"), "allow some time, such as 10s")
        });
        small.chain(zero)
    }
}
