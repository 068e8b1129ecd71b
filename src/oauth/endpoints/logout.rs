//! OpenID Connect RP-Initiated Logout: checks a client's request to sign the user out.

use url::Url;

use crate::{
    identity::{Login, User},
    model::Origin,
    oauth::{
        Engine, Parameters, Refusal, authorize::with_query, claims::subjects::SubjectMapper, loggable_uri,
        tokens::id_token::IdTokenHint,
    },
    policy::redirect_matches,
    store::StoredGrant,
};

/// A logout request whose ID token hint and redirect URI are verified.
pub struct LogoutRequest {
    hint: Option<IdTokenHint>,
    /// The verified `post_logout_redirect_uri`, with the request's `state`.
    destination: Option<String>,
    /// Whether the destination belongs to a self-registered client.
    is_self_registered: bool,
}

impl LogoutRequest {
    pub fn parse(engine: &Engine, parameters: &Parameters) -> Result<Self, Refusal> {
        let hint =
            parameters.get("id_token_hint")?.map(|token| IdTokenHint::verify(engine, token)).transpose()?;
        let client_id = match (parameters.get("client_id")?, &hint) {
            (Some(id), Some(hint)) if id != hint.aud => {
                return Err(Refusal::invalid_request("id_token_hint is another client's"));
            }
            (id, hint) => id.or(hint.as_ref().map(|hint| hint.aud.as_str())),
        };

        let Some(uri) = parameters.get("post_logout_redirect_uri")? else {
            return Ok(Self { hint, destination: None, is_self_registered: false });
        };
        let client_id = client_id.ok_or_else(|| {
            Refusal::invalid_request("post_logout_redirect_uri needs id_token_hint or client_id")
        })?;
        let unverified = Refusal::invalid_request(
            "the client is unknown, or has not registered this post_logout_redirect_uri",
        );
        let Some(client) = engine.registry.client(client_id) else {
            return Err(unverified.because(engine.why_no_client(client_id)));
        };
        if let Some(cause) = engine.disabled_cause(client, engine.services.clock.now()) {
            return Err(unverified.caused_by(cause));
        }

        let registered = &client.post_logout_redirect_uris;
        if !registered.iter().any(|registered_uri| redirect_matches(registered_uri, uri)) {
            let reason = format!(
                "{} is not among the `post_logout_redirect_uris` of client {client_id:?}: {:?}",
                loggable_uri(uri),
                registered.0
            );
            return Err(unverified.because(reason).decided_by(client.at_key("post_logout_redirect_uris")));
        }
        if let Some(entry) = Url::parse(uri).ok().and_then(|url| engine.registry.blacklist_entry_for(&url)) {
            let reason = format!("{uri:?} is blacklisted by the entry {:?}", entry.uri);
            return Err(unverified.because(reason).decided_by(&entry.origin));
        }

        let destination = Some(with_query(uri, parameters.get("state")?.map(|state| ("state", state))));
        Ok(Self { hint, destination, is_self_registered: client.origin == Origin::Registration })
    }

    /// Where to send the user after the logout. The URI of a self-registered client is used only if the hint is this
    /// user's. Otherwise a link could send users to a site that they never signed in to (RFC 9700 section 4.11).
    pub fn destination(&self, hint_matches_user: bool) -> Option<&str> {
        if self.is_self_registered && !hint_matches_user { None } else { self.destination.as_deref() }
    }

    /// Whether the hint was issued for this browser's `login`, or to a client that has one of the browser's `grants`.
    /// Any other ID token may be an old one from a client that the user has left, and must not end those grants
    /// without confirmation.
    pub fn hint_matches_browser(
        &self,
        engine: &Engine,
        login: Option<&Login>,
        grants: &[StoredGrant],
    ) -> bool {
        let Some(hint) = &self.hint else { return false };
        if login.is_some_and(|login| hint.auth_time == Some(login.auth_time)) {
            return true;
        }
        let Some(client) = engine.registry.client(&hint.aud) else { return false };
        grants.iter().filter(|grant| grant.client == client.binding).any(|grant| {
            let user_sub = grant.user.as_ref().map(|user| &user.sub);
            grant.terms.pairwise_sub.as_ref().or(user_sub) == Some(&hint.sub)
        })
    }

    /// Whether the hint is an ID token of this user. If not, the user must confirm the logout, or any page could sign
    /// them out (section 2).
    pub async fn hint_matches_user(&self, engine: &Engine, user: &User) -> Result<bool, Refusal> {
        let Some(hint) = &self.hint else { return Ok(false) };
        Ok(match engine.registry.client(&hint.aud) {
            Some(client) => hint.sub == SubjectMapper::for_client(engine, client).await?.sub_for_user(user),
            // The hint's client was removed, so its pairwise `sub` cannot be computed. Only a public `sub` can match.
            None => hint.sub == user.sub(),
        })
    }
}
