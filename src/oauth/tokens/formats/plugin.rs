use std::sync::Arc;

use async_trait::async_trait;

use super::{MintRequest, TokenFormat};
use crate::{
    oauth::{
        Refusal,
        plugin_host::{PluginHost, contract_error},
    },
    plugin::{
        Plugin,
        protocol::{
            PluginMethod,
            message::{MintParams, MintResult},
        },
    },
};

/// A format that a plugin writes. Its tokens are found by digest, so the plugin never reads one.
pub struct PluginFormat(pub Arc<Plugin>);

#[async_trait]
impl TokenFormat for PluginFormat {
    async fn mint(&self, order: &MintRequest<'_>) -> Result<String, Refusal> {
        let message = MintParams { format: order.format, claims: order.claims, client: order.client.into() };
        let host = PluginHost::new(order.engine, order.caller, order.claims.iat);
        let token = host.call(&self.0, PluginMethod::Mint, &message, MintResult::checked).await?;
        // Such a token has no row, so the database could not tell that it is taken.
        if order.engine.keys.verify::<serde::de::IgnoredAny>(&token).is_some() {
            return Err(contract_error(&self.0, "its `token` is one that the server signed"));
        }
        Ok(token)
    }
}
