use std::{collections::BTreeMap, sync::Arc};

use async_trait::async_trait;

use super::{Decision, Grant, GrantRequest, Ruling, Subject};
use crate::{
    model::is_reserved_scope,
    oauth::{Code, Refusal, refusal::is_error_character},
    plugin::{
        LogHost, Plugin,
        message::{self, Allow, Deny, RequestInfo, Verdict},
    },
    policy::check_name,
};

const CLIENT_CREDENTIALS: [&str; 4] =
    ["client_id", "client_secret", "client_assertion", "client_assertion_type"];

/// A grant type that a plugin decides.
pub struct PluginGrant(pub Arc<Plugin>);

#[async_trait]
impl Grant for PluginGrant {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<Ruling, Refusal> {
        let (scopes, resources) = request.asked()?;
        let mut lists = BTreeMap::<_, Vec<_>>::new();
        for (name, value) in request.parameters.iter().filter(|(name, _)| !CLIENT_CREDENTIALS.contains(name))
        {
            lists.entry(name).or_default().push(value);
        }
        let single = lists.extract_if(.., |_, values| values.len() == 1);
        let message = message::Grant {
            grant_type: request.grant_type,
            client: (&****request.client).into(),
            parameters: single.map(|(name, values)| (name, values[0])).collect(),
            parameter_lists: lists,
            scopes: &scopes,
            resources: &resources,
            request: RequestInfo { id: &request.caller.request_id, ip: request.caller.ip },
            now: request.now,
        };
        let host = LogHost { request_id: Some(request.caller.request_id.clone()) };
        match self.0.call(host, c"grant", &message).await {
            Ok(Verdict { allow: Some(allow), deny: None }) => {
                self.decision(allow, scopes, resources).map(Ruling::Issue)
            }
            Ok(Verdict { allow: None, deny: Some(deny) }) => Err(self.denial(deny)),
            Ok(_) => Err(self.broken("its reply needs exactly one of `allow` and `deny`")),
            Err(error) => Err(Refusal::of_plugin(&self.0.name, &error)),
        }
    }
}

impl PluginGrant {
    fn decision(
        &self,
        allow: Allow,
        scopes: Vec<String>,
        resources: Vec<String>,
    ) -> Result<Decision, Refusal> {
        if let Some(field) = allow.unsupported_field() {
            return Err(self.broken(&format!("this server does not support `{field}` in `allow`")));
        }
        if let Some(finding) = allow.subject.as_deref().and_then(|subject| check_name("subject", subject)) {
            return Err(self.broken(&finding.message));
        }
        if allow.lifetime.is_some_and(|seconds| seconds < 1) {
            return Err(self.broken("`lifetime` is under a second"));
        }
        let mut scopes = allow.scopes.map_or(scopes, |own| own.iter().cloned().collect());
        scopes.retain(|name| !is_reserved_scope(name));
        let workload = |subject| Subject::Workload(format!("{}:{subject}", self.0.name));
        Ok(Decision {
            subject: allow.subject.map_or(Subject::Client, workload),
            scopes,
            audience: allow.audience.map_or(resources, |own| own.0),
            lifetime: allow.lifetime,
            claims: allow.claims.unwrap_or_default(),
            response: allow.response.unwrap_or_default(),
        })
    }

    fn denial(&self, deny: Deny) -> Refusal {
        if deny.error.is_empty() || !deny.error.chars().all(is_error_character) {
            return self.broken("the `error` of its denial is no OAuth error code");
        }
        let description = deny.description.unwrap_or_default();
        let reason = format!("plugin {:?} denied it: {description}", self.0.name);
        Refusal::new(Code::Other(deny.error), description)
            .because(reason)
            .with_fields(deny.response.unwrap_or_default())
    }

    fn broken(&self, fault: &str) -> Refusal {
        Refusal::server_error(format!("plugin {:?}: {fault}", self.0.name))
    }
}
