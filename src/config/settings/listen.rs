//! The address of a listener.

use std::{fmt, net::SocketAddr, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::model::from_scalar;

/// An IP address or `localhost`, and a port, such as `0.0.0.0:8080`.
#[derive(Clone, Copy, Debug, JsonSchema)]
#[schemars(with = "String", inline)]
pub struct ListenAddress {
    pub address: SocketAddr,
    /// Whether the host was written as `localhost`. The default issuer uses the same spelling.
    is_localhost: bool,
}

impl Default for ListenAddress {
    fn default() -> Self {
        Self { address: ([127, 0, 0, 1], 8080).into(), is_localhost: false }
    }
}

impl FromStr for ListenAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let localhost_port = text.strip_prefix("localhost:");
        let address = match localhost_port {
            Some(port) => format!("127.0.0.1:{port}").parse(),
            None => text.parse(),
        };
        let address = address.map_err(|_| format!("{text:?} is not an IP address with a port"))?;
        Ok(Self { address, is_localhost: localhost_port.is_some() })
    }
}

impl fmt::Display for ListenAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_localhost { write!(f, "localhost:{}", self.address.port()) } else { self.address.fmt(f) }
    }
}

impl Serialize for ListenAddress {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for ListenAddress {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_scalar(deserializer, "an address such as 127.0.0.1:8080, or 0.0.0.0:8080 for every interface")
    }
}
