//! OAuth 2.0 Token Exchange (RFC 8693) between the server's own access tokens.

#![forbid(unsafe_code)]

mod actor;
mod exchange;
mod policy;
mod refusal;
mod request;
mod schema;
mod settings;

use grantry_plugin::{Config, Decision, Description, GrantRequest, Host, Plugin, Result};

use crate::settings::Settings;

struct TokenExchange {
    issuer: String,
    settings: Settings,
}

impl Plugin for TokenExchange {
    fn describe() -> Description {
        Description::new("token-exchange", env!("CARGO_PKG_VERSION"))
            .grant_type("urn:ietf:params:oauth:grant-type:token-exchange")
            .settings_schema(schema::settings())
    }

    fn configure(config: Config, _: &Host) -> Result<Self> {
        Ok(Self { settings: Settings::read(&config)?, issuer: config.issuer })
    }

    fn grant(&self, request: GrantRequest, host: &Host) -> Result<Decision> {
        match self.exchange(&request, host) {
            Ok(allow) => Ok(allow.into()),
            Err(refusal) => refusal.into_decision(&request.client, host),
        }
    }
}

grantry_plugin::export!(TokenExchange);
