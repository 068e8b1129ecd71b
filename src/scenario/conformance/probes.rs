//! The probes: the calls that `grantry plugin test` sends to a plugin.

use serde_json::{Value, json};

use super::ConformanceRun;
use crate::{
    config::Hook,
    model::{AccessClaims, Audience, Client, JsonObject, Timestamp, grant_type, is_reserved_scope, random},
    plugin::protocol::{
        PluginMethod,
        message::{self, PluginClient, RequestInfo},
    },
};

/// Text that breaks careless quoting, formatting and path handling.
const ODD_TEXT: &str = "\"'\\ %s%n <b> \u{0}\r\n é 😀 \u{2028} ../..";
const LONG_VALUE_BYTES: usize = 30_000;
/// Parameters that grants commonly read. They are varied when the command is given no `--parameter`.
const COMMON_PARAMETERS: [&str; 7] =
    ["username", "password", "code", "assertion", "subject_token", "subject_token_type", "token"];

/// One call to a plugin, and the kind of reply that the contract requires.
pub struct Probe {
    /// The name of the check in the command's output.
    pub name: String,
    pub method: PluginMethod,
    pub params: Value,
    pub expected: ExpectedReply,
}

/// The reply that a probe must get.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ExpectedReply {
    GrantVerdict,
    ClaimsVerdict,
    Token,
    /// Any result, or "method not found", because the method is optional.
    ResultIfOffered,
    MethodNotFound,
    /// Any result or error. The plugin only must not crash, hang or write a malformed reply.
    AnyReply,
}

impl Probe {
    /// Whether this is a call that the server makes to issue a token. Such a probe is also sent with unusual and
    /// malformed params, and concurrently.
    fn is_ordinary(&self) -> bool {
        match self.expected {
            ExpectedReply::GrantVerdict | ExpectedReply::ClaimsVerdict | ExpectedReply::Token => true,
            ExpectedReply::ResultIfOffered | ExpectedReply::MethodNotFound | ExpectedReply::AnyReply => false,
        }
    }

    /// Copies the probe with changed params. `description` says what changed.
    fn variant(&self, description: &str, change: impl FnOnce(&mut Value)) -> Self {
        let mut params = self.params.clone();
        change(&mut params);
        Self { name: format!("{} with {description}", self.name), params, ..*self }
    }

    /// Variants with params that no server sends.
    fn malformed_variants(&self) -> [Self; 3] {
        let variants = [
            self.variant("empty params", |params| *params = json!({})),
            self.variant("a list for params", |params| *params = json!([])),
            self.variant("params of the wrong types", |params| {
                for field in params.as_object_mut().into_iter().flat_map(JsonObject::values_mut) {
                    *field = 7.into();
                }
            }),
        ];
        variants.map(|probe| Self { expected: ExpectedReply::AnyReply, ..probe })
    }
}

/// Builds the probes for one plugin, from the clients in its config.
pub struct ProbeBuilder<'a> {
    pub run: &'a ConformanceRun<'a>,
    pub now: Timestamp,
}

impl ProbeBuilder<'_> {
    /// The well-formed probes for one method: one for each grant type, format or hook that the config lists.
    fn for_method(&self, method: PluginMethod) -> Vec<Probe> {
        let plugin = self.run.plugin;
        match method {
            // The handshake has checked these, or the plugin would not be running.
            PluginMethod::Describe | PluginMethod::Configure => Vec::new(),
            PluginMethod::Grant => plugin.grant_types.iter().map(|name| self.grant(name)).collect(),
            PluginMethod::Mint => plugin.token_formats.iter().map(|name| self.mint(name)).collect(),
            PluginMethod::PublicKeys => plugin.token_formats.iter().map(|name| public_keys(name)).collect(),
            PluginMethod::Claims if plugin.hooks.contains(&Hook::Claims) => vec![self.claims_hook()],
            PluginMethod::Claims => Vec::new(),
            PluginMethod::Unknown => vec![Probe {
                name: "a method that it does not know".into(),
                method,
                params: json!({}),
                expected: ExpectedReply::MethodNotFound,
            }],
        }
    }

    fn well_formed(&self) -> impl Iterator<Item = Probe> {
        PluginMethod::ALL.iter().flat_map(|method| self.for_method(*method))
    }

    /// The well-formed calls that the server makes to issue a token.
    pub fn ordinary(&self) -> Vec<Probe> {
        self.well_formed().filter(Probe::is_ordinary).collect()
    }

    /// Each ordinary probe followed by its variants, and then the probes of the other methods.
    pub fn all(&self) -> Vec<Probe> {
        let (ordinary, others): (Vec<_>, Vec<_>) = self.well_formed().partition(Probe::is_ordinary);
        let mut probes = Vec::new();
        for probe in ordinary {
            let unusual = self.unusual_variants(&probe);
            let malformed = probe.malformed_variants();
            probes.push(probe);
            probes.extend(unusual);
            probes.extend(malformed);
        }
        probes.extend(others);
        probes
    }

    /// Variants with params that are valid, but that a plugin's author may not have thought of.
    fn unusual_variants(&self, probe: &Probe) -> Vec<Probe> {
        let mut variants = vec![probe.variant("fields that it does not know", |params| {
            params["added_later"] = json!({"x": [1]});
            params["client"]["added_later"] = true.into();
        })];
        if probe.expected == ExpectedReply::GrantVerdict {
            variants.extend(self.unusual_grants(probe));
        } else {
            variants.push(probe.variant("odd claims", |params| {
                params["claims"]["aud"] = json!(["https://a.example", "https://b.example"]);
                params["claims"]["odd"] = json!({"text": ODD_TEXT, "list": [null, 1.5, {}]});
            }));
        }

        // Each variant gets its own `jti`, so that the tokens minted for them must differ.
        for variant in &mut variants {
            if let Some(claims) = variant.params.get_mut("claims") {
                claims["jti"] = random::id().into();
            }
        }
        variants
    }

    fn unusual_grants(&self, probe: &Probe) -> Vec<Probe> {
        let mut probes = vec![probe.variant("a public client that has nothing", |params| {
            let blank = Client { client_id: "stranger".into(), ..Client::default() };
            params["client"] = json!(PluginClient::from(&blank));
            params["client"]["public"] = true.into();
            params["scopes"] = json!([]);
        })];

        // The parameters from the command line are varied one at a time, and the common ones all at once.
        let given: Vec<_> = self.run.parameters.iter().map(|(name, _)| name.as_str()).collect();
        let groups = if given.is_empty() { vec![&COMMON_PARAMETERS[..]] } else { given.chunks(1).collect() };
        for names in groups {
            let label = if let [name] = names { format!("`{name}`") } else { "parameters".into() };
            let changes = [
                ("no", None),
                ("odd text in", Some(json!(ODD_TEXT))),
                ("very long", Some(json!("a".repeat(LONG_VALUE_BYTES)))),
                ("repeated", Some(json!(["a", "b"]))),
            ];
            for (change, value) in changes {
                let description = format!("{change} {label}");
                probes.push(
                    probe.variant(&description, |params| set_parameters(params, names, value.as_ref())),
                );
            }
        }
        probes
    }

    /// The first client by id that `is_suitable` accepts, or else a blank client.
    fn first_client_or_blank(&self, is_suitable: impl Fn(&Client) -> bool) -> Client {
        let clients = self.run.engine.registry.clients().filter(|client| is_suitable(client));
        match clients.min_by_key(|client| &client.client_id) {
            Some(client) => Client::clone(client),
            None => Client { client_id: "probe".into(), ..Client::default() },
        }
    }

    fn grant(&self, grant_type: &str) -> Probe {
        let client = self.first_client_or_blank(|client| client.grant_types.contains(grant_type));
        let given = self.run.parameters.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let (parameters, parameter_lists) = message::split_form(given.chain([("grant_type", grant_type)]));
        let params = json!(message::GrantParams {
            grant_type,
            client: (&client).into(),
            parameters,
            parameter_lists,
            scopes: &default_scopes(&client),
            resources: &[],
            request: RequestInfo { id: &random::id(), ip: [127, 0, 0, 1].into() },
            now: self.now,
        });
        Probe {
            name: format!("grant {grant_type}"),
            method: PluginMethod::Grant,
            params,
            expected: ExpectedReply::GrantVerdict,
        }
    }

    fn mint(&self, format: &str) -> Probe {
        let client = self.first_client_or_blank(|client| client.tokens.format.as_deref() == Some(format));
        let params = json!(message::MintParams {
            format,
            claims: &self.access_claims(&client),
            client: (&client).into()
        });
        Probe {
            name: format!("mint {format}"),
            method: PluginMethod::Mint,
            params,
            expected: ExpectedReply::Token,
        }
    }

    fn claims_hook(&self) -> Probe {
        let listed = self.run.plugin.hook_clients.as_ref();
        let client =
            self.first_client_or_blank(|client| listed.is_none_or(|ids| ids.contains(&client.client_id)));
        let params = json!(message::ClaimsParams {
            grant_type: grant_type::CLIENT_CREDENTIALS,
            client: (&client).into(),
            subject: &client.client_id,
            user: None,
            attributes: &[],
            scopes: &default_scopes(&client),
            claims: &self.access_claims(&client),
        });
        Probe {
            name: "claims".into(),
            method: PluginMethod::Claims,
            params,
            expected: ExpectedReply::ClaimsVerdict,
        }
    }

    fn access_claims(&self, client: &Client) -> AccessClaims {
        let iss = self.run.engine.issuer().as_str().to_owned();
        AccessClaims {
            aud: Audience(vec![iss.clone()]),
            iss,
            sub: client.client_id.clone(),
            exp: self.now + self.run.engine.settings().tokens.access_lifetime,
            iat: self.now,
            jti: random::id(),
            client_id: client.client_id.clone(),
            scope: default_scopes(client).join(" "),
            extra: client.claims.clone(),
        }
    }
}

fn public_keys(format: &str) -> Probe {
    Probe {
        name: format!("public_keys {format}"),
        method: PluginMethod::PublicKeys,
        params: json!(message::PublicKeysParams { format }),
        expected: ExpectedReply::ResultIfOffered,
    }
}

/// Sets each of the form parameters `names` in the params of `grant`. A list repeats the parameter, and `None`
/// removes it.
fn set_parameters(params: &mut Value, names: &[&str], value: Option<&Value>) {
    for &name in names {
        for field in ["parameters", "parameter_lists"] {
            if let Some(parameters) = params[field].as_object_mut() {
                parameters.remove(name);
            }
        }
        if let Some(value) = value {
            let field = if value.is_array() { "parameter_lists" } else { "parameters" };
            params[field][name] = value.clone();
        }
    }
}

/// The scopes that the client gets if it requests none, without those that a plugin cannot grant.
fn default_scopes(client: &Client) -> Vec<String> {
    let defaults = client.default_scopes.as_ref().unwrap_or(&client.scopes).iter();
    defaults.filter(|name| !is_reserved_scope(name)).cloned().collect()
}
