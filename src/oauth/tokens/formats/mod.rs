//! Access token formats: how claims become a string.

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

#[async_trait]
pub trait TokenFormat: Send + Sync {
    async fn mint(&self, order: &MintRequest<'_>) -> Result<String, Refusal>;

    /// Whether the server can read the claims back from a token, so that it may do without a row.
    fn is_self_contained(&self) -> bool {
        false
    }
}

pub struct MintRequest<'a> {
    pub engine: &'a Engine,
    pub format: &'a str,
    pub client: &'a Client,
    pub claims: &'a AccessClaims,
    pub caller: &'a Caller,
}

pub(in crate::oauth) fn table(
    of_plugins: &BTreeSet<String>,
    plugins: &Plugins,
) -> HandlerTable<dyn TokenFormat> {
    let mut table = HandlerTable::<dyn TokenFormat>::new();
    table.insert(token_format::JWT.into(), Some(Arc::new(jwt::JwtFormat)));
    table.insert(token_format::OPAQUE.into(), Some(Arc::new(opaque::OpaqueFormat)));
    for name in of_plugins {
        let plugin = plugins.iter().find(|plugin| plugin.token_formats.contains(name));
        table.insert(name.clone(), plugin.map(|plugin| Arc::new(plugin::PluginFormat(plugin.clone())) as _));
    }
    table
}
