//! The params and results of the methods that the server calls on a plugin. The results of `grant` and
//! `claims` are in `verdict`.
//!
//! The doc comments are published as descriptions in the JSON Schema.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::model::{AccessClaims, Client, JsonObject, Timestamp, WordSet};

/// The result of `describe`: what a plugin offers. It must include every grant type, token format and hook
/// that the config lists for the plugin.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Description")]
pub struct PluginDescription {
    pub name: String,
    pub version: String,
    pub grant_types: Option<WordSet>,
    pub token_formats: Option<WordSet>,
    /// The hooks that the plugin implements. The only hook is `claims`.
    pub hooks: Option<WordSet>,
    /// A JSON Schema that the server validates `settings` against before it sends `configure`.
    pub settings_schema: Option<Value>,
}

/// The params of `configure`, which each instance gets once, before any request. An error fails the reload.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Configure")]
pub struct ConfigureParams<'a> {
    pub issuer: &'a str,
    pub settings: &'a JsonObject,
    pub secrets: BTreeMap<&'a str, &'a str>,
}

/// The result of `configure`.
#[derive(Default, Deserialize, JsonSchema)]
#[schemars(rename = "Configured")]
pub struct ConfigureResult {
    /// Errors in settings that the instance has left out. They fail a reload. A server that is starting has
    /// no earlier instance, and uses this one despite them.
    pub settings_errors: Option<Vec<String>>,
}

/// A client that the server has already authenticated.
#[derive(Clone, Serialize, JsonSchema)]
#[schemars(rename = "Client")]
pub struct PluginClient<'a> {
    client_id: &'a str,
    /// Whether the client has no credential, so that anybody can use its id.
    public: bool,
    /// The scopes that the client is allowed.
    scopes: &'a BTreeSet<String>,
    audience: &'a [String],
    metadata: &'a JsonObject,
}

impl<'a> From<&'a Client> for PluginClient<'a> {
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

/// An active user.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "User")]
pub struct PluginUser {
    pub sub: String,
    pub username: String,
    pub roles: BTreeSet<String>,
    pub claims: JsonObject,
}

/// The params of `grant`: a token request from a client that is allowed this grant type.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Grant")]
pub struct GrantParams<'a> {
    pub grant_type: &'a str,
    pub client: PluginClient<'a>,
    /// The form parameters that were sent once, except the client's credentials.
    pub parameters: BTreeMap<&'a str, &'a str>,
    /// The form parameters that were sent more than once.
    pub parameter_lists: BTreeMap<&'a str, Vec<&'a str>>,
    /// The requested scopes, or else the client's default scopes. The client is allowed all of them.
    pub scopes: &'a [String],
    /// The requested `resource` values. The client is allowed all of them.
    pub resources: &'a [String],
    pub request: RequestInfo<'a>,
    /// The server's time, in Unix seconds.
    pub now: Timestamp,
}

/// Splits a form into the `parameters` and `parameter_lists` of [`GrantParams`].
pub fn split_form<'a>(
    form: impl Iterator<Item = (&'a str, &'a str)>,
) -> (BTreeMap<&'a str, &'a str>, BTreeMap<&'a str, Vec<&'a str>>) {
    let mut lists = BTreeMap::<_, Vec<_>>::new();
    for (name, value) in form {
        lists.entry(name).or_default().push(value);
    }
    let single = lists.extract_if(.., |_, values| values.len() == 1);
    (single.map(|(name, values)| (name, values[0])).collect(), lists)
}

/// The id of the HTTP request, and the address of its sender.
#[derive(Serialize, JsonSchema)]
pub struct RequestInfo<'a> {
    pub id: &'a str,
    pub ip: IpAddr,
}

/// The params of the `claims` hook, which is called before every access token is issued, including on a
/// refresh.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Claims")]
pub struct ClaimsParams<'a> {
    pub grant_type: &'a str,
    pub client: PluginClient<'a>,
    /// The token's `sub`.
    pub subject: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<&'a PluginUser>,
    /// The attributes of the token's grant.
    pub attributes: &'a [PluginAttribute],
    pub scopes: &'a [String],
    /// The token's claims so far.
    #[schemars(with = "JsonObject")]
    pub claims: &'a AccessClaims,
}

/// A named value that is stored on a grant.
#[derive(Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Attribute")]
pub struct PluginAttribute {
    name: String,
    /// The value, of up to 256 characters.
    value: String,
    /// Whether the user is prevented from changing the attribute.
    readonly: Option<bool>,
    /// Whether the value is masked when the user sees the attribute.
    sensitive: Option<bool>,
}

impl From<&PluginAttribute> for crate::model::GrantAttribute {
    fn from(PluginAttribute { name, value, readonly, sensitive }: &PluginAttribute) -> Self {
        Self {
            name: name.clone(),
            value: value.clone(),
            readonly: readonly.unwrap_or_default(),
            sensitive: sensitive.unwrap_or_default(),
        }
    }
}

impl From<&crate::model::GrantAttribute> for PluginAttribute {
    fn from(stored: &crate::model::GrantAttribute) -> Self {
        Self {
            name: stored.name.clone(),
            value: stored.value.clone(),
            readonly: Some(stored.readonly),
            sensitive: Some(stored.sensitive),
        }
    }
}

/// The params of `mint`: a request to write an access token in one of the plugin's formats.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Mint")]
pub struct MintParams<'a> {
    pub format: &'a str,
    /// The token's claims as a JWT would carry them, with a random `jti`.
    #[schemars(with = "JsonObject")]
    pub claims: &'a AccessClaims,
    pub client: PluginClient<'a>,
}

/// The result of `mint`.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "Minted")]
pub struct MintResult {
    /// The access token. It must be printable ASCII without spaces, and unique to these claims.
    pub token: String,
}

impl MintResult {
    /// Returns the token, or how it breaks the contract.
    pub fn checked(self) -> Result<String, String> {
        let is_valid = !self.token.is_empty() && self.token.bytes().all(|byte| byte.is_ascii_graphic());
        if is_valid {
            Ok(self.token)
        } else {
            Err("its `token` is not printable ASCII without spaces".into())
        }
    }
}

/// The params of `public_keys`. The result can be any JSON, and is served at `/plugins/{name}/keys/{format}`.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "PublicKeys")]
pub struct PublicKeysParams<'a> {
    pub format: &'a str,
}
