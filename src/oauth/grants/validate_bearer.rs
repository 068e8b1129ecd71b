//! The `validate_bearer` grant type, a form of introspection at the token endpoint.

use async_trait::async_trait;
use serde_json::{Value, json};

use super::{GrantHandler, GrantOutcome, GrantRequest};
use crate::{
    model::IntrospectionPermission,
    oauth::{
        Refusal,
        tokens::validate::{TokenUse, ValidToken, count_use},
    },
};

/// Reports on another client's access token, and issues nothing.
pub struct ValidateBearerGrant;

#[async_trait]
impl GrantHandler for ValidateBearerGrant {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<GrantOutcome, Refusal> {
        let GrantRequest { engine, client, parameters, now, .. } = *request;
        let token = request
            .validate(parameters.require("token")?, TokenUse::Access)
            .await?
            .map_err(Refusal::invalid_grant_caused_by)?;
        // Having this grant type lets a client validate any client's token. Only a list of audiences restricts that.
        if let IntrospectionPermission::Audiences(allowed) = &client.allow_introspection
            && token.client.binding != client.binding
            && !token.claims.aud.iter().any(|audience| allowed.contains(audience))
        {
            let reason = format!(
                "the `allow_introspection` of client {:?} does not cover {:?}",
                client.client_id, token.claims.aud.0
            );
            return Err(Refusal::invalid_grant(reason).decided_by(client.at_key("allow_introspection")));
        }

        let usage = count_use(engine, &token, now).await?.map_err(Refusal::invalid_grant)?;
        let app = token.client.app.clone().unwrap_or_default();
        let fields = [
            ("token_type", json!("bearer")),
            ("client_id", json!(token.client.client_id)),
            ("expires_in", json!(token.claims.exp.0 - now.0)),
            ("scope", json!(token.claims.scope)),
            ("usage_limit", json!(usage.map(|usage| usage.limit))),
            ("usage_count", json!(usage.map(|usage| usage.count))),
            ("reference_id", json!(token.user_sub())),
            ("app_identifier", json!(app.identifier)),
            ("app_version", json!(app.version)),
            ("app_platform", json!(app.platform)),
            ("user_attributes", json!(user_attributes(&token))),
        ];
        let present = fields.into_iter().filter(|(_, value)| !value.is_null());
        Ok(GrantOutcome::Report(present.map(|(name, value)| (name.to_owned(), value)).collect()))
    }
}

/// Lists the user's claims, and then the parameters kept from the authorization request. The user controls those
/// parameters, so one that has the name of a claim is left out.
fn user_attributes(token: &ValidToken) -> Option<Vec<Value>> {
    let (user, grant) = token.user.as_ref().zip(token.grant.as_ref())?;
    let claims = user
        .claims
        .iter()
        .map(|(name, value)| (name, value.as_str().map_or_else(|| value.to_string(), str::to_owned)));
    let parameters = grant.terms.user_attributes.iter().filter(|(name, _)| !user.claims.contains_key(*name));
    let all = claims.chain(parameters.map(|(name, value)| (name, value.clone())));
    Some(all.map(|(name, value)| json!({"name": name, "value": value})).collect())
}
