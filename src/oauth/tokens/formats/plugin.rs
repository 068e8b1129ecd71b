//! Access token formats that a plugin provides.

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

/// Calls a plugin's `mint` method. The server finds such a token by its digest, so the plugin never has to parse one.
pub struct PluginFormat(pub Arc<Plugin>);

#[async_trait]
impl TokenFormat for PluginFormat {
    async fn mint(&self, request: &MintRequest<'_>) -> Result<String, Refusal> {
        let message =
            MintParams { format: request.format, claims: request.claims, client: request.client.into() };
        let host = PluginHost::new(request.engine, request.caller, request.claims.iat);
        let token = host.call(&self.0, PluginMethod::Mint, &message, MintResult::checked).await?;
        // A JWT of this server may have no row, so the database would not notice that the token exists already.
        if request.engine.keys.verify::<serde::de::IgnoredAny>(&token).is_some() {
            return Err(contract_error(&self.0, "its `token` is one that the server signed"));
        }
        Ok(token)
    }
}
