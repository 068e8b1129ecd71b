//! The messages that a plugin is tried with.

use std::ffi::CStr;

use serde_json::{Value, json};

use super::ConformanceRun;
use crate::{
    config::Hook,
    model::{AccessClaims, Audience, Client, JsonObject, Timestamp, grant_type, is_reserved_scope, random},
    plugin::protocol::message::{self, PluginClient, RequestInfo},
};

const ODD_TEXT: &str = "\"'\\ %s%n <b> \u{0}\r\n é 😀 \u{2028} ../..";
const LONG: usize = 30_000;
/// What grants commonly read, for when no parameters are given.
const COMMON_PARAMETERS: [&str; 7] =
    ["username", "password", "code", "assertion", "subject_token", "subject_token_type", "token"];

pub struct Probe {
    pub name: String,
    pub method: &'static CStr,
    pub params: Value,
    pub expected: ExpectedReply,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ExpectedReply {
    GrantVerdict,
    ClaimsVerdict,
    Token,
    ResultIfOffered,
    MethodNotFound,
    /// A result or an error: all that it must not do is crash, hang or babble.
    AnyReply,
}

impl Probe {
    fn variant(&self, how: &str, change: impl FnOnce(&mut Value)) -> Self {
        let mut params = self.params.clone();
        change(&mut params);
        Self { name: format!("{} with {how}", self.name), params, ..*self }
    }
}

pub struct ProbeBuilder<'a> {
    pub trial: &'a ConformanceRun<'a>,
    pub now: Timestamp,
}

impl ProbeBuilder<'_> {
    /// One for each of the plugin's duties.
    pub fn ordinary(&self) -> Vec<Probe> {
        let plugin = self.trial.plugin;
        let grants = plugin.grant_types.iter().map(|name| self.grant(name));
        let formats = plugin.token_formats.iter().map(|name| self.mint(name));
        grants.chain(formats).chain(plugin.hooks.contains(&Hook::Claims).then(|| self.hook())).collect()
    }

    pub fn all(&self) -> Vec<Probe> {
        let mut all = Vec::new();
        for probe in self.ordinary() {
            let mut variants = vec![probe.variant("fields that it does not know", |params| {
                (params["added_later"], params["client"]["added_later"]) = (json!({"x": [1]}), true.into());
            })];
            variants.extend(match probe.expected {
                ExpectedReply::GrantVerdict => self.odd_grants(&probe),
                _ => vec![probe.variant("odd claims", |params| {
                    params["claims"]["aud"] = json!(["https://a.example", "https://b.example"]);
                    params["claims"]["odd"] = json!({"text": ODD_TEXT, "list": [null, 1.5, {}]});
                })],
            });
            for variant in variants.iter_mut().filter(|variant| variant.params.get("claims").is_some()) {
                variant.params["claims"]["jti"] = random::id().into();
            }
            let wrong_types = |params: &mut Value| {
                params
                    .as_object_mut()
                    .into_iter()
                    .flat_map(JsonObject::values_mut)
                    .for_each(|field| *field = 7.into());
            };
            let malformed = [
                probe.variant("empty params", |params| *params = json!({})),
                probe.variant("a list for params", |params| *params = json!([])),
                probe.variant("params of the wrong types", wrong_types),
            ];
            variants.extend(malformed.map(|probe| Probe { expected: ExpectedReply::AnyReply, ..probe }));
            all.extend([probe].into_iter().chain(variants));
        }
        all.extend(self.trial.plugin.token_formats.iter().map(|format| Probe {
            name: format!("public_keys {format}"),
            method: c"public_keys",
            params: json!(message::PublicKeysParams { format }),
            expected: ExpectedReply::ResultIfOffered,
        }));
        let (name, method) = ("a method that it does not know".into(), c"added_later");
        all.push(Probe { name, method, params: json!({}), expected: ExpectedReply::MethodNotFound });
        all
    }

    fn odd_grants(&self, probe: &Probe) -> Vec<Probe> {
        let given: Vec<_> = self.trial.parameters.iter().map(|(name, _)| name.as_str()).collect();
        let groups = if given.is_empty() { vec![&COMMON_PARAMETERS[..]] } else { given.chunks(1).collect() };
        let mut probes = vec![probe.variant("a public client that has nothing", |params| {
            let bare = Client { client_id: "stranger".into(), ..Client::default() };
            (params["client"], params["scopes"]) = (json!(PluginClient::from(&bare)), json!([]));
            params["client"]["public"] = true.into();
        })];
        for names in groups {
            let which = if let [name] = names { format!("`{name}`") } else { "parameters".into() };
            let set = |params: &mut Value, key: &str, value: Option<Value>| {
                for name in names {
                    params["parameters"].as_object_mut().map(|single| single.remove(*name));
                    params["parameter_lists"].as_object_mut().map(|lists| lists.remove(*name));
                    value.iter().for_each(|value| params[key][*name] = value.clone());
                }
            };
            let kinds = [
                ("no", "parameters", None),
                ("odd text in", "parameters", Some(json!(ODD_TEXT))),
                ("very long", "parameters", Some(json!("a".repeat(LONG)))),
                ("repeated", "parameter_lists", Some(json!(["a", "b"]))),
            ];
            probes.extend(kinds.map(|(how, key, value)| {
                probe.variant(&format!("{how} {which}"), |params| set(params, key, value))
            }));
        }
        probes
    }

    /// The config's first that fits, or else one that has nothing.
    fn client(&self, fits: impl Fn(&Client) -> bool) -> Client {
        let clients = self.trial.engine.registry.clients().filter(|client| fits(client));
        let first = clients.min_by_key(|client| &client.client_id).map(|client| Client::clone(client));
        first.unwrap_or_else(|| Client { client_id: "probe".into(), ..Client::default() })
    }

    fn grant(&self, grant_type: &str) -> Probe {
        let client = self.client(|client| client.grant_types.contains(grant_type));
        let given = self.trial.parameters.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let (parameters, parameter_lists) = message::split_form(given.chain([("grant_type", grant_type)]));
        let params = json!(message::GrantParams {
            grant_type,
            client: (&client).into(),
            parameters,
            parameter_lists,
            scopes: &scopes_of(&client),
            resources: &[],
            request: RequestInfo { id: &random::id(), ip: [127, 0, 0, 1].into() },
            now: self.now,
        });
        Probe {
            name: format!("grant {grant_type}"),
            method: c"grant",
            params,
            expected: ExpectedReply::GrantVerdict,
        }
    }

    fn mint(&self, format: &str) -> Probe {
        let client = self.client(|client| client.tokens.format.as_deref() == Some(format));
        let params =
            json!(message::MintParams { format, claims: &self.claims(&client), client: (&client).into() });
        Probe { name: format!("mint {format}"), method: c"mint", params, expected: ExpectedReply::Token }
    }

    fn hook(&self) -> Probe {
        let listed = self.trial.plugin.hook_clients.as_ref();
        let client = self.client(|client| listed.is_none_or(|ids| ids.contains(&client.client_id)));
        let params = json!(message::ClaimsParams {
            grant_type: grant_type::CLIENT_CREDENTIALS,
            client: (&client).into(),
            subject: &client.client_id,
            user: None,
            attributes: &[],
            scopes: &scopes_of(&client),
            claims: &self.claims(&client),
        });
        Probe { name: "claims".into(), method: c"claims", params, expected: ExpectedReply::ClaimsVerdict }
    }

    fn claims(&self, client: &Client) -> AccessClaims {
        let iss = self.trial.engine.issuer().as_str().to_owned();
        AccessClaims {
            aud: Audience(vec![iss.clone()]),
            iss,
            sub: client.client_id.clone(),
            exp: self.now + self.trial.engine.settings().tokens.access_lifetime,
            iat: self.now,
            jti: random::id(),
            client_id: client.client_id.clone(),
            scope: scopes_of(client).join(" "),
            extra: client.claims.clone(),
        }
    }
}

fn scopes_of(client: &Client) -> Vec<String> {
    let defaults = client.default_scopes.as_ref().unwrap_or(&client.scopes).iter();
    defaults.filter(|name| !is_reserved_scope(name)).cloned().collect()
}
