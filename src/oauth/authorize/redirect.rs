//! Verifies the redirect URI of an authorization request (RFC 6749 section 3.1.2), and sends responses to it.

use url::Url;

use super::{AuthorizationError, ResponseDelivery};
use crate::{
    model::{Issuer, OPENID, Origin},
    oauth::{Engine, Parameters, Refusal, claims::scopes, loggable_uri},
    policy::{OUT_OF_BAND_REDIRECT_URI, redirect_matches},
    registry::RegisteredClient,
};

/// A redirect URI that the client registered. A response or an error can be sent only through this type.
pub struct VerifiedRedirect {
    pub uri: String,
    /// `false` if the request left the URI out, and the client's only one is used.
    pub was_in_request: bool,
    state: Option<String>,
    mode: ResponseMode,
    issuer: Issuer,
}

#[derive(Clone, Copy)]
enum ResponseMode {
    Query,
    Fragment,
    FormPost,
}

/// The refusal for an unknown client or redirect URI. The description depends only on the request, so that an
/// unauthenticated caller cannot learn which clients exist.
pub fn unverified_redirect_refusal(parameters: &Parameters, reason: String) -> Refusal {
    let has = |name: &str| parameters.all(name).next().is_some();
    let is_plain_request = has("response_type") && !has("request") && !has("request_uri");
    let description = match (parameters.all("redirect_uri").next(), parameters.hint_for_missing("redirect_uri")) {
        (Some(uri), _) if uri.starts_with(OUT_OF_BAND_REDIRECT_URI) => {
            "the out-of-band redirect_uri is not supported; use a redirect_uri on loopback, or the device grant".into()
        }
        (None, Some(hint)) => hint,
        (None, None) if is_plain_request && is_openid(parameters) => {
            "the parameter redirect_uri is missing, and the scope openid requires it".into()
        }
        (None, None) if is_plain_request => {
            "the parameter redirect_uri is missing, and only a known client with one redirect URI may leave it out".into()
        }
        _ => "the client is unknown, or has not registered this redirect_uri".into(),
    };
    Refusal::invalid_request(description).because(reason)
}

fn is_openid(parameters: &Parameters) -> bool {
    parameters.all("scope").flat_map(scopes::split).any(|name| name == OPENID)
}

/// Whether an error may be sent to the client's redirect URI before the user has seen where that URI leads.
///
/// A self-registered client gets no such errors, or a faulty link would be an open redirect (RFC 9700 section 4.11.2).
/// The exception is `prompt=none`, which should show no page, once a user or a whitelist entry has approved the client.
pub async fn may_redirect_errors(
    engine: &Engine,
    client: &RegisteredClient,
    parameters: &Parameters,
) -> bool {
    if client.origin != Origin::Registration {
        return true;
    }
    if !parameters.all("prompt").any(|value| value == "none") {
        return false;
    }
    // If the database is down, the client counts as not approved.
    engine.registry.whitelist(client).is_some()
        || engine.services.store.has_any_user_approved(client.binding).await.unwrap_or(false)
}

/// Appends parameters to a URI, keeping the query that it has (RFC 6749 section 3.1.2).
pub fn with_query<'p>(uri: &str, parameters: impl IntoIterator<Item = (&'p str, &'p str)>) -> String {
    let query = encode(parameters);
    let separator = if query.is_empty() {
        ""
    } else if !uri.contains('?') {
        "?"
    } else if uri.ends_with(['?', '&']) {
        ""
    } else {
        "&"
    };
    format!("{uri}{separator}{query}")
}

/// Form-encodes parameters, with `%20` for a space. Some clients only percent-decode, and would keep a `+`.
fn encode<'p>(parameters: impl IntoIterator<Item = (&'p str, &'p str)>) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish().replace('+', "%20")
}

fn accepts_form_post(uri: &str) -> bool {
    Url::parse(uri).is_ok_and(|url| matches!(url.scheme(), "http" | "https"))
}

impl VerifiedRedirect {
    /// Checks that the client registered the request's redirect URI, and that the URI is not blacklisted.
    pub fn verify(
        engine: &Engine,
        client: &RegisteredClient,
        parameters: &Parameters,
    ) -> Result<Self, Refusal> {
        let id = &client.client_id;
        let registered = &client.redirect_uris.0;
        let requested = parameters.get("redirect_uri")?;
        let uri = match (requested, registered.as_slice()) {
            (Some(uri), _) if registered.iter().any(|value| redirect_matches(value, uri)) => Ok(uri),
            (Some(uri), _) => Err(format!(
                "{} is not among the `redirect_uris` of client {id:?}: {registered:?}",
                loggable_uri(uri)
            )),
            (None, [only]) if !is_openid(parameters) => Ok(only.as_str()),
            (None, _) => Err(format!(
                "client {id:?} left out redirect_uri, which it may only with one URI and without openid"
            )),
        };
        let uri = uri.map_err(|reason| {
            unverified_redirect_refusal(parameters, reason).decided_by(client.at_key("redirect_uris"))
        })?;
        if let Some(entry) = Url::parse(uri).ok().and_then(|url| engine.registry.blacklist_entry_for(&url)) {
            return Err(unverified_redirect_refusal(
                parameters,
                format!("{uri:?} of client {id:?} is blacklisted by the entry {:?}", entry.uri),
            )
            .decided_by(&entry.origin));
        }

        // An error goes where the response would have gone (OAuth 2.0 Multiple Response Types section 5).
        let asks_for_tokens = parameters
            .all("response_type")
            .flat_map(scopes::split)
            .any(|word| word == "token" || word == "id_token");
        let mode = match parameters.all("response_mode").next() {
            Some("form_post") if accepts_form_post(uri) => ResponseMode::FormPost,
            Some("fragment") => ResponseMode::Fragment,
            _ if asks_for_tokens => ResponseMode::Fragment,
            _ => ResponseMode::Query,
        };
        Ok(Self {
            uri: uri.to_owned(),
            was_in_request: requested.is_some(),
            // A repeated `state` is refused later, by an error response that has no `state`.
            state: parameters.get("state").ok().flatten().map(str::to_owned),
            mode,
            issuer: engine.issuer().clone(),
        })
    }

    /// Builds the response to the client. Empty values are left out.
    pub fn build_response(&self, response: &[(&'static str, &str)]) -> ResponseDelivery {
        let present = response.iter().filter(|(_, value)| !value.is_empty());
        let mut fields: Vec<_> = present.map(|&(name, value)| (name, value.to_owned())).collect();
        if let Some(state) = &self.state {
            fields.push(("state", state.clone()));
        }
        // RFC 9207 section 2.
        fields.push(("iss", self.issuer.as_str().to_owned()));

        let pairs = fields.iter().map(|(name, value)| (*name, value.as_str()));
        match self.mode {
            ResponseMode::Query => ResponseDelivery::Redirect(with_query(&self.uri, pairs)),
            ResponseMode::Fragment => ResponseDelivery::Redirect(format!("{}#{}", self.uri, encode(pairs))),
            ResponseMode::FormPost => ResponseDelivery::FormPost {
                action: self.uri.clone(),
                fields: pairs.map(|(name, value)| (name.to_owned(), value.to_owned())).collect(),
            },
        }
    }

    /// Builds the error response to the client (RFC 6749 section 4.1.2.1).
    pub fn reject(&self, refusal: Refusal) -> AuthorizationError {
        let error = [("error", refusal.code.as_str()), ("error_description", &refusal.description)];
        AuthorizationError::Delivered(self.build_response(&error), refusal)
    }

    /// Checks that `response_mode` is supported and suits the response type and the URI.
    pub(super) fn check_mode(&self, parameters: &Parameters, has_tokens: bool) -> Result<(), Refusal> {
        Err(Refusal::invalid_request(match parameters.get("response_mode")? {
            Some("query") if has_tokens => "tokens are never sent in a query",
            Some("form_post") if !accepts_form_post(&self.uri) => {
                "form_post needs an http or https redirect_uri"
            }
            None | Some("query" | "fragment" | "form_post") => return Ok(()),
            Some(_) => "response_mode must be query, fragment or form_post",
        }))
    }
}
