//! Converts access, ID and refresh tokens. MITREid has no grants, so each refresh token starts one. So does
//! each access token of a user that has no refresh token.

use std::collections::HashMap;

use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::{MitreidConverter, date};
use crate::{
    admin::{AdminResult, transfer::document as doc},
    crypto::Purpose,
    model::{AccessClaims, Audience, GrantTerms, JsonObject, Timestamp, TokenKind, random},
    store::TOMBSTONE_LIFETIME,
};

const SECTION: &str = "tokens";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct MitreidToken {
    id: i64,
    value: String,
    #[serde(default, deserialize_with = "date")]
    expiration: Option<Timestamp>,
    #[serde(default, deserialize_with = "empty_if_null")]
    client_id: String,
    authentication_holder_id: Option<i64>,
    scope: Option<Vec<String>>,
    refresh_token_id: Option<i64>,
    id_token_id: Option<i64>,
}

fn empty_if_null<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

/// What is needed of a MITREid authentication holder: the authorization behind a token.
struct AuthenticationHolder {
    scope: String,
    /// The user's name, or `None` for a client's own token. `Err` if the user is only in a serialized Java
    /// object, which is never decoded.
    user: Result<Option<String>, ()>,
}

/// A grant that was written for a token.
struct StartedGrant {
    id: String,
    expires_at: Timestamp,
}

impl AuthenticationHolder {
    fn read(item: &Value) -> Self {
        let top = item.get("authentication").unwrap_or(item);
        let scope = request_of(item)["scope"].as_array().into_iter().flatten();
        let user = match top["savedUserAuthentication"]["name"].as_str() {
            None if !top["userAuthentication"].is_null() => Err(()),
            name => Ok(name.map(str::to_owned)),
        };
        Self { scope: scope.filter_map(Value::as_str).collect::<Vec<_>>().join(" "), user }
    }
}

/// Returns the authorization request of an authentication holder. Up to version 1.1 it is nested.
fn request_of(holder: &Value) -> &Value {
    let top = holder.get("authentication").unwrap_or(holder);
    top.get("clientAuthorization").unwrap_or(top)
}

impl MitreidConverter<'_> {
    pub(super) fn convert_tokens(&mut self) -> AdminResult<()> {
        let mut holders = HashMap::new();
        for item in self.input.take::<Value>("authenticationHolders")? {
            let item = item?;
            self.report_unregistered_redirect(request_of(&item));
            holders.extend(item["id"].as_i64().map(|id| (id, AuthenticationHolder::read(&item))));
        }
        let mut refresh_grants = HashMap::new();
        for token in self.input.take::<MitreidToken>("refreshTokens")? {
            let token = token?;
            if let Some(grant) = self.convert_token(&token, TokenKind::Refresh, &holders, None)? {
                refresh_grants.insert(token.id, grant);
            }
        }
        for token in self.input.take::<MitreidToken>("accessTokens")? {
            let token = token?;
            let has_scope = |name: &str| token.scope.iter().flatten().any(|scope| scope == name);
            if has_scope("registration-token") || has_scope("resource-token") {
                self.report.skip(
                    SECTION,
                    &token.client_id,
                    "it is a registration token, so only an admin can now change its client",
                );
                continue;
            }
            let kind = if has_scope("id-token") { TokenKind::Id } else { TokenKind::Access };
            self.convert_token(
                &token,
                kind,
                &holders,
                token.refresh_token_id.and_then(|id| refresh_grants.get(&id)),
            )?;
        }
        Ok(())
    }

    /// Writes one token, in the grant of its refresh token if it has one. Returns the grant that was started
    /// for it, if any.
    fn convert_token(
        &mut self,
        token: &MitreidToken,
        kind: TokenKind,
        holders: &HashMap<i64, AuthenticationHolder>,
        refresh_grant: Option<&StartedGrant>,
    ) -> AdminResult<Option<StartedGrant>> {
        // A token without an expiry gets the lifetime of a tombstone. Its row must last that long, or
        // importing the document again would restore the token after a revocation.
        let exp = token.expiration.unwrap_or(self.now + TOMBSTONE_LIFETIME);
        let holder = token.authentication_holder_id.and_then(|id| holders.get(&id));
        let sub = match holder.map(|holder| &holder.user) {
            _ if exp <= self.now => Err("it has expired"),
            _ if token.client_id.is_empty() => Err("it has no client"),
            None => Err("its authentication holder is missing"),
            Some(Err(())) => Err("its user is stored only as a serialized Java object"),
            Some(Ok(None)) => Ok(None),
            Some(Ok(Some(name))) => self.resolve_sub_and_write_account(name)?.map(Some),
        };
        let Ok(sub) = sub.inspect_err(|reason| self.report.skip(SECTION, &token.client_id, reason)) else {
            return Ok(None);
        };
        let scope = match (kind, &token.scope) {
            (TokenKind::Id, _) => String::new(),
            (TokenKind::Access, Some(scopes)) => scopes.join(" "),
            _ => holder.map(|holder| holder.scope.clone()).unwrap_or_default(),
        };

        let mut joined = None;
        let mut started = None;
        if let Some(sub) = &sub {
            match refresh_grant {
                Some(grant) => joined = Some(grant),
                None => started = Some(self.start_grant(token, kind, sub, &scope, exp)?),
            }
        }
        let iss = self.engine.issuer().as_str().to_owned();
        let claims = AccessClaims {
            aud: Audience(vec![iss.clone()]),
            iss,
            sub: sub.unwrap_or_else(|| token.client_id.clone()),
            exp: joined.map_or(exp, |refresh_grant| exp.min(refresh_grant.expires_at)),
            iat: self.now,
            jti: random::id(),
            client_id: token.client_id.clone(),
            scope,
            extra: JsonObject::new(),
        };
        let exported = doc::ExportedToken {
            kind,
            sha256: None,
            value: Some(token.value.clone()),
            client_id: token.client_id.clone(),
            grant: joined.or(started.as_ref()).map(|grant| grant.id.clone()),
            // An access token takes the id of its ID token, which gives the two the same number.
            batch: token.id_token_id.unwrap_or(token.id),
            claims,
            use_limit: None,
            uses: 0,
        };
        self.output.push(SECTION, &exported)?;
        Ok(started)
    }

    fn start_grant(
        &mut self,
        token: &MitreidToken,
        kind: TokenKind,
        sub: &str,
        scope: &str,
        expires_at: Timestamp,
    ) -> AdminResult<StartedGrant> {
        // The id is derived from the token, so that a second import finds the same grant.
        let mut bytes = [0; 16];
        bytes.copy_from_slice(
            &self.engine.services.vault.digest(Purpose::Instance, token.value.as_bytes()).0[..16],
        );
        let id = uuid::Builder::from_random_bytes(bytes).into_uuid().to_string();
        let grant = doc::ExportedGrant {
            id: id.clone(),
            client_id: token.client_id.clone(),
            sub: Some(sub.to_owned()),
            terms: GrantTerms::new(
                scope.split_whitespace().map(str::to_owned).collect(),
                Vec::new(),
                self.now,
            ),
            // `approvals` is indexed by the ids of access tokens. A refresh token with the same id is unrelated.
            approval: if kind == TokenKind::Refresh {
                None
            } else {
                self.approval_by_access_token.get(&token.id).copied()
            },
            enabled: true,
            attributes: Vec::new(),
            created_at: self.now,
            renewed_at: self.now,
            expires_at,
        };
        self.output.push("grants", &grant)?;
        Ok(StartedGrant { id, expires_at })
    }
}
