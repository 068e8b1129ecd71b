//! The token format `paseto`: PASETO v4.public, signed with Ed25519.

#![forbid(unsafe_code)]

mod claims;
mod key;

use grantry_plugin::{
    Config, Description, Error, Host, KeysRequest, MintRequest, Plugin, Result, Value, json,
};
use pasetors::version4::PublicToken;

use crate::key::Key;

const FORMAT: &str = "paseto";

struct Paseto {
    key: Key,
    footer: String,
}

impl Plugin for Paseto {
    fn describe() -> Description {
        Description::new("paseto", env!("CARGO_PKG_VERSION")).token_format(FORMAT)
    }

    fn configure(config: Config, _: &Host) -> Result<Self> {
        if let Some(name) = config.settings.keys().next() {
            return Err(Error::invalid_params(format!(
                "unknown setting `{name}`: this plugin takes no settings, only the secret `key`"
            )));
        }
        if let Some(name) = config.secrets.keys().find(|name| *name != "key") {
            return Err(Error::invalid_params(format!("unknown secret `{name}`: the only one is `key`")));
        }
        let key = Key::parse(config.secret("key")?.expose())?;
        let footer = json!({"kid": key.id}).to_string();
        Ok(Self { key, footer })
    }

    fn mint(&self, request: MintRequest, _: &Host) -> Result<String> {
        check_format(&request.format)?;
        let payload = claims::payload(request.claims)?;
        PublicToken::sign(&self.key.secret, payload.as_bytes(), Some(self.footer.as_bytes()), None)
            .map_err(|error| Error::internal(format!("signing failed: {error:?}")))
    }

    fn public_keys(&self, request: KeysRequest, _: &Host) -> Result<Value> {
        check_format(&request.format)?;
        Ok(json!({"keys": [{"kid": self.key.id, "paserk": self.key.public}]}))
    }
}

fn check_format(format: &str) -> Result<()> {
    match format {
        FORMAT => Ok(()),
        other => Err(Error::invalid_params(format!("unknown token format `{other}`"))),
    }
}

grantry_plugin::export!(Paseto);
