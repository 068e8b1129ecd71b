//! The response to a request that is granted: a code, or the implicit grant's tokens.

use super::Authorization;
use crate::{
    identity::Login,
    model::{CodeTerms, OFFLINE_ACCESS, Period, Terms, TokenKind, random},
    oauth::{
        Refusal,
        grants::{Refresh, UserGrant},
        id_token::IdToken,
        issue::Mint,
    },
    store::Family,
};

/// RFC 6749 section 4.1.2 asks for ten minutes at most.
const CODE_LIFETIME: Period = Period::from_secs(120);

impl Authorization {
    /// Returns the URL to send the user to.
    pub(super) async fn respond(
        &self,
        mint: Mint<'_>,
        login: &Login,
        scopes: Vec<String>,
    ) -> Result<String, Refusal> {
        let (asked, user) = (&self.asked, &login.user);
        let mut terms = Terms::new(scopes.clone(), asked.resources.clone(), login.auth_time);
        for name in user.provider.request_parameters.iter() {
            terms
                .user_attributes
                .extend(self.parameters.get(name)?.map(|value| (name.clone(), value.to_owned())));
        }
        if asked.response_type.code {
            return Ok(self.redirect.url_with(&[("code", &self.issue_code(mint, login, terms).await?)]));
        }
        if !asked.response_type.token {
            let nonce = asked.nonce.as_deref();
            let token = IdToken {
                client: &self.client,
                user,
                scopes: &scopes,
                auth_time: login.auth_time,
                nonce,
                access_token: None,
            };
            return Ok(self.redirect.url_with(&[("id_token", &token.sign(mint.engine, mint.now)?)]));
        }
        let grant = UserGrant {
            user: user.clone(),
            terms,
            existing: None,
            nonce: asked.nonce.clone(),
            refresh: Refresh::Never,
        };
        let tokens = mint.issue(grant.decision(scopes, asked.resources.clone())).await?;
        Ok(self.redirect.url_with(&[
            ("access_token", &tokens.access_token),
            ("token_type", tokens.token_type),
            ("expires_in", &tokens.expires_in.to_string()),
            ("scope", &tokens.scope),
            (
                "id_token",
                tokens.id_token.as_deref().filter(|_| asked.response_type.id_token).unwrap_or_default(),
            ),
        ]))
    }

    async fn issue_code(&self, mint: Mint<'_>, login: &Login, mut terms: Terms) -> Result<String, Refusal> {
        let is_offline = |scopes: &[String]| scopes.iter().any(|name| name == OFFLINE_ACCESS);
        terms.code = Some(CodeTerms {
            redirect_uri: self.redirect.uri.clone(),
            redirect_uri_was_named: self.redirect.was_named,
            challenge: self.asked.challenge.clone(),
            nonce: self.asked.nonce.clone(),
            refresh_was_declined: is_offline(&self.asked.scopes) && !is_offline(&terms.scopes),
        });
        let code = random::secret();
        let claims = mint.claims_of_own(&login.user, &terms.scopes, mint.now + CODE_LIFETIME);
        let family = Family::New { client: self.client.binding, user: &login.user.binding, terms: &terms };
        // A new grant spends nothing, so it is never a replay.
        let _ = mint
            .engine
            .services
            .store
            .issue(family, &[mint.row(TokenKind::Code, &code, &claims)], mint.now)
            .await?;
        Ok(code)
    }
}
