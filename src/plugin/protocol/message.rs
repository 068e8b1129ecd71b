//! The messages to a plugin, version 1. Both sides ignore fields that they do not know.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::model::{AccessClaims, Client, JsonObject, Timestamp, WordSet};

/// What a plugin offers. It must cover all that the config lists for it.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Description")]
pub struct PluginDescription {
    pub name: String,
    pub version: String,
    pub grant_types: Option<WordSet>,
    pub token_formats: Option<WordSet>,
    /// The only one is `claims`.
    pub hooks: Option<WordSet>,
    /// A JSON Schema, which `settings` must pass before `configure` is sent.
    pub settings_schema: Option<Value>,
}

/// Sent once to each instance, before all that follows. An error fails the reload.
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
    /// Errors in settings that the instance has left out. They fail a reload, but a server that starts on these
    /// settings serves with this instance.
    pub settings_errors: Option<Vec<String>>,
}

/// A client that is authenticated already.
#[derive(Clone, Serialize, JsonSchema)]
#[schemars(rename = "Client")]
pub struct PluginClient<'a> {
    client_id: &'a str,
    /// It has no credential, so anybody can use its id.
    public: bool,
    /// The most that it can be given.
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

/// A user in service.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "User")]
pub struct PluginUser {
    pub sub: String,
    pub username: String,
    pub roles: BTreeSet<String>,
    pub claims: JsonObject,
}

/// A token request of a client that may use this grant type.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Grant")]
pub struct GrantParams<'a> {
    pub grant_type: &'a str,
    pub client: PluginClient<'a>,
    /// The form's fields that were sent once, less the client's credentials.
    pub parameters: BTreeMap<&'a str, &'a str>,
    /// Those that were sent more than once.
    pub parameter_lists: BTreeMap<&'a str, Vec<&'a str>>,
    /// As asked for, or else the client's defaults. The client may have them all.
    pub scopes: &'a [String],
    /// The `resource` values. The client may have them all.
    pub resources: &'a [String],
    pub request: RequestInfo<'a>,
    /// In Unix seconds.
    pub now: Timestamp,
}

/// A form's `parameters` and `parameter_lists`.
pub fn split_form<'a>(
    form: impl Iterator<Item = (&'a str, &'a str)>,
) -> (BTreeMap<&'a str, &'a str>, BTreeMap<&'a str, Vec<&'a str>>) {
    let mut lists = BTreeMap::<_, Vec<_>>::new();
    form.for_each(|(name, value)| lists.entry(name).or_default().push(value));
    let single = lists.extract_if(.., |_, values| values.len() == 1);
    (single.map(|(name, values)| (name, values[0])).collect(), lists)
}

#[derive(Serialize, JsonSchema)]
pub struct RequestInfo<'a> {
    pub id: &'a str,
    pub ip: IpAddr,
}

/// Sent before every access token, refreshes included.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Claims")]
pub struct ClaimsParams<'a> {
    pub grant_type: &'a str,
    pub client: PluginClient<'a>,
    /// The token's `sub`.
    pub subject: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<&'a PluginUser>,
    /// Of the token's grant.
    pub attributes: &'a [PluginAttribute],
    pub scopes: &'a [String],
    /// The token's claims so far.
    #[schemars(with = "JsonObject")]
    pub claims: &'a AccessClaims,
}

/// A named value that is kept on a grant.
#[derive(Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Attribute")]
pub struct PluginAttribute {
    name: String,
    /// Up to 256 characters.
    value: String,
    /// The user cannot change it.
    readonly: Option<bool>,
    /// The user sees a mask in its place.
    sensitive: Option<bool>,
}

impl From<&PluginAttribute> for crate::model::GrantAttribute {
    fn from(PluginAttribute { name, value, readonly, sensitive }: &PluginAttribute) -> Self {
        let (readonly, sensitive) = (readonly.unwrap_or_default(), sensitive.unwrap_or_default());
        Self { name: name.clone(), value: value.clone(), readonly, sensitive }
    }
}

impl From<&crate::model::GrantAttribute> for PluginAttribute {
    fn from(stored: &crate::model::GrantAttribute) -> Self {
        let (readonly, sensitive) = (Some(stored.readonly), Some(stored.sensitive));
        Self { name: stored.name.clone(), value: stored.value.clone(), readonly, sensitive }
    }
}

/// A request to write an access token.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Mint")]
pub struct MintParams<'a> {
    pub format: &'a str,
    /// As a JWT would carry them, with a random `jti`.
    #[schemars(with = "JsonObject")]
    pub claims: &'a AccessClaims,
    pub client: PluginClient<'a>,
}

#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "Minted")]
pub struct MintResult {
    /// Printable ASCII without spaces, and unique to these claims.
    pub token: String,
}

impl MintResult {
    pub fn checked(self) -> Result<String, String> {
        let is_fit = !self.token.is_empty() && self.token.bytes().all(|byte| byte.is_ascii_graphic());
        if is_fit { Ok(self.token) } else { Err("its `token` is not printable ASCII without spaces".into()) }
    }
}

/// The result, any JSON, is served at `/plugins/{name}/keys/{format}`.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "PublicKeys")]
pub struct PublicKeysParams<'a> {
    pub format: &'a str,
}
