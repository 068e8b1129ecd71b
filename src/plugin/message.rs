//! The messages of the plugin contract, version 1. Both sides ignore fields that they do not know.

use std::{collections::BTreeMap, net::IpAddr};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::model::{AccessClaims, Client, JsonObject, OneOrMany, Timestamp, Words};

/// With JSON-RPC's codes.
#[derive(Debug, Serialize, Deserialize)]
pub struct RpcError {
    pub code: i64,
    #[serde(default)]
    pub message: String,
}

impl RpcError {
    pub const METHOD_NOT_FOUND: i64 = -32601;
    pub const INVALID_PARAMS: i64 = -32602;
    pub const INTERNAL: i64 = -32603;
}

#[derive(Deserialize)]
pub struct Description {
    pub name: String,
    pub version: String,
    pub grant_types: Option<Words>,
    pub token_formats: Option<Words>,
}

#[derive(Serialize)]
pub struct Configure<'a> {
    pub issuer: &'a str,
    pub settings: &'a JsonObject,
    pub secrets: BTreeMap<&'a str, &'a str>,
}

#[derive(Serialize)]
pub struct ClientInfo<'a> {
    client_id: &'a str,
    public: bool,
    scopes: &'a Words,
    audience: &'a [String],
    metadata: &'a JsonObject,
}

impl<'a> From<&'a Client> for ClientInfo<'a> {
    fn from(client: &'a Client) -> Self {
        Self {
            client_id: &client.client_id,
            public: client.is_public(),
            scopes: &client.scopes,
            audience: &client.audience,
            metadata: &client.metadata,
        }
    }
}

#[derive(Serialize)]
pub struct Grant<'a> {
    pub grant_type: &'a str,
    pub client: ClientInfo<'a>,
    pub parameters: BTreeMap<&'a str, &'a str>,
    pub parameter_lists: BTreeMap<&'a str, Vec<&'a str>>,
    pub scopes: &'a [String],
    pub resources: &'a [String],
    pub request: RequestInfo<'a>,
    pub now: Timestamp,
}

#[derive(Serialize)]
pub struct RequestInfo<'a> {
    pub id: &'a str,
    pub ip: IpAddr,
}

#[derive(Deserialize)]
pub struct Verdict {
    pub allow: Option<Allow>,
    pub deny: Option<Deny>,
}

#[derive(Deserialize)]
pub struct Allow {
    pub subject: Option<String>,
    pub scopes: Option<Words>,
    pub audience: Option<OneOrMany<String>>,
    pub lifetime: Option<i64>,
    pub claims: Option<JsonObject>,
    pub response: Option<JsonObject>,
    user: Option<Value>,
    identity: Option<Value>,
    parent_token: Option<Value>,
    attributes: Option<Vec<Value>>,
    refresh_token: Option<bool>,
}

impl Allow {
    /// A field of the contract that this server does not honour. Ignoring it would issue the wrong token.
    pub fn unsupported_field(&self) -> Option<&'static str> {
        let fields = [
            ("user", self.user.is_some()),
            ("identity", self.identity.is_some()),
            ("parent_token", self.parent_token.is_some()),
            ("attributes", self.attributes.as_ref().is_some_and(|attributes| !attributes.is_empty())),
            ("refresh_token", self.refresh_token == Some(true)),
        ];
        fields.into_iter().find(|(_, set)| *set).map(|(name, _)| name)
    }
}

#[derive(Deserialize)]
pub struct Deny {
    pub error: String,
    pub description: Option<String>,
    pub response: Option<JsonObject>,
}

#[derive(Serialize)]
pub struct Mint<'a> {
    pub format: &'a str,
    pub claims: &'a AccessClaims,
    pub client: ClientInfo<'a>,
}

#[derive(Deserialize)]
pub struct Minted {
    pub token: String,
}
