//! Finds the rule that allows an exchange. Each step keeps the rules that allow one more part of it.

use grantry_plugin::{Client, GrantRequest, TokenInfo};

use crate::refusal::Refusal;
use crate::request::{ACTOR_TOKEN, SUBJECT_TOKEN, check_target};
use crate::settings::Rule;

/// The rules that allow the exchange so far. There is always at least one.
pub(crate) struct Candidates<'a>(Vec<&'a Rule>);

impl<'a> Candidates<'a> {
    pub fn for_client(rules: &'a [Rule], client: &Client) -> Result<Self, Refusal> {
        let refusal = |description| Refusal::new("unauthorized_client", description);
        // Anyone who stole a token could use a public client's id.
        if client.public {
            return Err(refusal("a public client cannot exchange tokens"));
        }
        Self(rules.iter().collect())
            .filter(|rule| rule.clients.contains(&client.client_id))
            .ok_or_else(|| refusal("no rule lets this client exchange tokens"))
    }

    pub fn for_subject(self, subject: &TokenInfo) -> Result<Self, Refusal> {
        let TokenInfo { client_id, audience, .. } = subject;
        self.filter(|rule| {
            let is_addressed = |listed: &Vec<String>| audience.iter().any(|aud| listed.contains(aud));
            rule.subject_audiences.as_ref().is_none_or(is_addressed)
                && rule.subject_clients.as_ref().is_none_or(|listed| listed.contains(client_id))
        })
        .ok_or_else(|| {
            let reason = format!("fits no rule: it was issued to client {client_id:?} for {audience:?}");
            Refusal::token(SUBJECT_TOKEN, reason)
        })
    }

    pub fn for_actor(self, sub: &str) -> Result<Self, Refusal> {
        self.filter(|rule| rule.actors.iter().any(|listed| listed == sub)).ok_or_else(|| {
            Refusal::token(ACTOR_TOKEN, format!("is for {sub:?}, who is in no rule's `actors`"))
        })
    }

    /// Returns the target for a request that names none. The remaining rules must have exactly one audience
    /// between them.
    pub fn sole_target(&self, request: &GrantRequest) -> Result<&'a str, Refusal> {
        let mut audiences = self.0.iter().flat_map(|rule| &rule.audiences);
        let no_sole_target = || Refusal::new("invalid_target", "name an audience or a resource");
        let first = audiences.next().ok_or_else(no_sole_target)?;
        if audiences.any(|other| other != first) {
            return Err(no_sole_target());
        }
        check_target(request, first)?;
        Ok(first)
    }

    pub fn for_targets(self, targets: &[&str]) -> Result<Self, Refusal> {
        self.filter(|rule| targets.iter().all(|target| rule.audiences.iter().any(|listed| listed == target)))
            .ok_or_else(|| {
                let description = format!("no rule allows this exchange for '{}'", targets.join("' and '"));
                Refusal::new("invalid_target", description)
            })
    }

    /// Chooses the first rule that allows every requested scope, and returns it with the scopes. If the
    /// request has no `scope`, the rule must allow at least one of the client's default scopes, if it has
    /// any.
    pub fn choose<'r>(
        self,
        request: &'r GrantRequest,
        subject: &TokenInfo,
    ) -> Result<(&'a Rule, Vec<&'r String>), Refusal> {
        // The server never issues a grantry.* scope through a plugin's grant.
        let is_available = |scope: &&String| subject.scopes.contains(scope) && !scope.starts_with("grantry.");
        let has_scope_parameter = request.parameter("scope").is_some_and(|scope| !scope.trim().is_empty());
        if has_scope_parameter && let Some(scope) = request.scopes.iter().find(|scope| !is_available(scope)) {
            let description = format!("the scope '{scope}' cannot be had from this subject_token");
            return Err(Refusal::new("invalid_scope", description));
        }
        let needed = if has_scope_parameter { request.scopes.len() } else { request.scopes.len().min(1) };
        let mut rules_with_scopes = self.0.into_iter().map(|rule| {
            let is_listed =
                |scope: &&String| rule.scopes.as_ref().is_none_or(|listed| listed.contains(scope));
            (rule, request.scopes.iter().filter(is_available).filter(is_listed).collect::<Vec<_>>())
        });
        rules_with_scopes.find(|(_, scopes)| scopes.len() >= needed).ok_or_else(|| {
            let description = match has_scope_parameter {
                true => "no rule allows these scopes in this exchange",
                false => "none of the client's default scopes can be had in this exchange",
            };
            Refusal::new("invalid_scope", description)
        })
    }

    /// Keeps the rules that `allows` accepts. Returns `None` if none is left.
    fn filter(mut self, allows: impl Fn(&Rule) -> bool) -> Option<Self> {
        self.0.retain(|rule| allows(rule));
        if self.0.is_empty() { None } else { Some(self) }
    }
}
