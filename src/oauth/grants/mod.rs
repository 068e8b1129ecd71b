//! Grant types. A grant only decides: the token endpoint authenticates, limits, mints and stores.

mod client_credentials;
mod plugin;

use std::{collections::BTreeSet, sync::Arc};

use async_trait::async_trait;

use super::{
    Caller, Engine, Parameters, Refusal, audience, authenticate::AuthenticatedClient, engine::Table, scopes,
};
use crate::{
    model::{JsonObject, Timestamp, grant_type},
    plugin::Plugins,
};

#[async_trait]
pub trait Grant: Send + Sync {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<Decision, Refusal>;
}

/// The request of a client that may use this grant type.
pub struct GrantRequest<'a> {
    pub engine: &'a Engine,
    pub grant_type: &'a str,
    pub client: &'a AuthenticatedClient,
    pub parameters: &'a Parameters,
    pub caller: &'a Caller,
    pub now: Timestamp,
}

impl GrantRequest<'_> {
    /// The scopes and resources that were asked for, checked against the client.
    fn asked(&self) -> Result<(Vec<String>, Vec<String>), Refusal> {
        let scopes = scopes::requested(&self.engine.registry, self.client, self.parameters.get("scope")?)?;
        let resources = audience::requested(self.engine, self.client, &scopes, self.parameters)?;
        Ok((scopes, resources))
    }
}

/// What to issue. Whatever passes the client's limits is cut off.
#[derive(Default)]
pub struct Decision {
    pub subject: Subject,
    pub scopes: Vec<String>,
    /// Empty for the default.
    pub audience: Vec<String>,
    /// In seconds.
    pub lifetime: Option<i64>,
    pub claims: JsonObject,
    /// More fields for the reply.
    pub response: JsonObject,
}

/// Whose token it is.
#[derive(Default)]
pub enum Subject {
    #[default]
    Client,
    /// Holds the `sub`.
    Workload(String),
}

/// `of_plugins` is the served revision's word, so a built-in grant never stands in for a missing plugin.
pub(super) fn table(of_plugins: &BTreeSet<String>, plugins: &Plugins) -> Table<dyn Grant> {
    let mut table = Table::<dyn Grant>::new();
    table
        .insert(grant_type::CLIENT_CREDENTIALS.into(), Some(Arc::new(client_credentials::ClientCredentials)));
    for name in of_plugins {
        let plugin = plugins.iter().find(|plugin| plugin.grant_types.contains(name));
        table.insert(name.clone(), plugin.map(|plugin| Arc::new(plugin::PluginGrant(plugin.clone())) as _));
    }
    table
}
