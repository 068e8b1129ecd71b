//! Decides one exchange.

use std::num::NonZeroU64;

use grantry_plugin::{Allow, GrantRequest, Host, TokenInfo};

use crate::TokenExchange;
use crate::actor::Actor;
use crate::policy::Candidates;
use crate::refusal::Refusal;
use crate::request::{ACCESS_TOKEN, ACTOR_TOKEN, ExchangeParams, SUBJECT_TOKEN};

impl TokenExchange {
    pub(crate) fn exchange(&self, request: &GrantRequest, host: &Host) -> Result<Allow, Refusal> {
        let rules = Candidates::for_client(&self.settings.rules, &request.client)?;
        let ExchangeParams { subject_token, actor_token, mut targets } = ExchangeParams::read(request)?;

        let subject = inspect(host, SUBJECT_TOKEN, subject_token)?;
        let mut rules = rules.for_subject(&subject)?;

        let actor_token = actor_token.map(|token| inspect(host, ACTOR_TOKEN, token)).transpose()?;
        let actor = Actor::identify(&request.client.client_id, actor_token.as_ref())?;
        let is_in_may_act = actor.check_may_act(&subject, &self.issuer)?;
        if !is_in_may_act && actor.sub != actor.client_id {
            rules = rules.for_actor(actor.sub)?;
        }

        if targets.is_empty() {
            targets.push(rules.sole_target(request)?);
        }
        let (rule, scopes) = rules.for_targets(&targets)?.choose(request, &subject)?;

        let mut allow = Allow::new()
            .parent_token(subject_token)
            .scopes(scopes)
            .audience(targets)
            .response("issued_token_type", ACCESS_TOKEN);
        // Always copy `act` and `may_act`, so that an exchange cannot drop earlier actors or the limit on
        // later ones.
        for name in rule.copy_claims.iter().map(String::as_str).chain(["act", "may_act"]) {
            if let Some(value) = subject.claims.get(name) {
                allow = allow.claim(name, value.clone());
            }
        }
        if !rule.impersonate || actor_token.is_some() {
            allow = allow.claim("act", actor.act(&subject)?);
        }
        // A token has only one parent, so the plugin applies the actor token's expiry itself.
        let actor_seconds_left =
            actor_token.as_ref().map(|token| token.exp.saturating_sub(request.now).max(1).unsigned_abs());
        if let Some(lifetime) = actor_seconds_left.into_iter().chain(rule.lifetime.map(NonZeroU64::get)).min()
        {
            allow = allow.lifetime(lifetime);
        }
        Ok(allow)
    }
}

/// Looks up the token in `parameter`, which must be an active bearer access token.
fn inspect(host: &Host, parameter: &'static str, token: &str) -> Result<TokenInfo, Refusal> {
    let reason = match host.inspect_token(token)? {
        None => "is not an active access token",
        // Exchanging a refresh token would bypass its rotation.
        Some(info) if info.token_type != "Bearer" => "is not a bearer access token",
        Some(info) if info.claims.contains_key("cnf") => "is bound to a key, of which there is no proof",
        Some(info) => return Ok(info),
    };
    Err(Refusal::token(parameter, reason))
}
