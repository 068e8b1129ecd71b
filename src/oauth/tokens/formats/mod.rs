//! Access token formats, which turn a token's claims into a string.

mod jwt;
mod opaque;
mod plugin;

use std::{collections::BTreeSet, sync::Arc};

use async_trait::async_trait;

use crate::{
    model::{AccessClaims, Client, token_format},
    oauth::{Caller, Engine, HandlerTable, Refusal},
    plugin::Plugins,
};

/// One access token format, built in or from a plugin.
#[async_trait]
pub trait TokenFormat: Send + Sync {
    async fn mint(&self, request: &MintRequest<'_>) -> Result<String, Refusal>;

    /// Whether the server can read the claims back from the token. Such a token needs no row unless it belongs to a
    /// grant.
    fn is_self_contained(&self) -> bool {
        false
    }
}

/// What a format needs to mint one access token.
pub struct MintRequest<'a> {
    pub engine: &'a Engine,
    pub format: &'a str,
    pub client: &'a Client,
    pub claims: &'a AccessClaims,
    pub caller: &'a Caller,
}

/// Builds the table of formats. A format in `plugin_formats` has no handler if its plugin is not loaded.
pub(in crate::oauth) fn table(
    plugin_formats: &BTreeSet<String>,
    plugins: &Plugins,
) -> HandlerTable<dyn TokenFormat> {
    let mut table = HandlerTable::<dyn TokenFormat>::new();
    table.insert(token_format::JWT.into(), Some(Arc::new(jwt::JwtFormat)));
    table.insert(token_format::OPAQUE.into(), Some(Arc::new(opaque::OpaqueFormat)));
    for name in plugin_formats {
        let plugin = plugins.iter().find(|plugin| plugin.token_formats.contains(name));
        table.insert(name.clone(), plugin.map(|plugin| Arc::new(plugin::PluginFormat(plugin.clone())) as _));
    }
    table
}
