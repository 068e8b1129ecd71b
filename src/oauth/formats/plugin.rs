use std::sync::Arc;

use async_trait::async_trait;

use super::{Format, Order};
use crate::{
    oauth::Refusal,
    plugin::{
        LogHost, Plugin,
        message::{Mint, Minted},
    },
};

/// A format that a plugin writes. Its tokens are found by digest, so the plugin never reads one.
pub struct PluginFormat(pub Arc<Plugin>);

#[async_trait]
impl Format for PluginFormat {
    async fn mint(&self, order: &Order<'_>) -> Result<String, Refusal> {
        let message = Mint { format: order.format, claims: order.claims, client: order.client.into() };
        let host = LogHost { request_id: Some(order.caller.request_id.clone()) };
        let minted = self.0.call(host, c"mint", &message).await;
        let Minted { token } = minted.map_err(|error| Refusal::of_plugin(&self.0.name, &error))?;
        let fault = if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            "is not printable ASCII without spaces"
        } else if order.engine.keys.verify::<serde::de::IgnoredAny>(&token).is_some() {
            "is one that the server signed"
        } else {
            return Ok(token);
        };
        Err(Refusal::server_error(format!("plugin {:?}: its token {fault}", self.0.name)))
    }
}
