use url::Url;

use super::{AuthorizationError, ResponseDelivery};
use crate::{
    model::{Issuer, OPENID, Origin},
    oauth::{Engine, Parameters, Refusal, claims::scopes, loggable_uri},
    policy::{OUT_OF_BAND, redirect_matches},
    registry::RegisteredClient,
};

/// A URI that the client registered. Only this can be sent a response, or an error.
pub struct VerifiedRedirect {
    pub uri: String,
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

/// Refuses a request whose client or redirect URI is not known. What the caller is told depends on the request alone,
/// so that a stranger learns nothing of which clients there are.
pub fn unverified_redirect(parameters: &Parameters, reason: String) -> Refusal {
    let has = |name: &str| parameters.all(name).next().is_some();
    let stands_alone = has("response_type") && !has("request") && !has("request_uri");
    let description = match (parameters.all("redirect_uri").next(), parameters.hint_for_missing("redirect_uri")) {
        (Some(uri), _) if uri.starts_with(OUT_OF_BAND) => {
            "the out-of-band redirect_uri is not supported; use a redirect_uri on loopback, or the device grant".into()
        }
        (None, Some(mistake)) => mistake,
        (None, None) if stands_alone && is_openid(parameters) => {
            "the parameter redirect_uri is missing, and the scope openid requires it".into()
        }
        (None, None) if stands_alone => {
            "the parameter redirect_uri is missing, and only a known client with one redirect URI may leave it out".into()
        }
        _ => "the client is unknown, or has not registered this redirect_uri".into(),
    };
    Refusal::invalid_request(description).because(reason)
}

fn is_openid(parameters: &Parameters) -> bool {
    parameters.all("scope").flat_map(scopes::split).any(|name| name == OPENID)
}

/// Whether an error may go to the client's redirect URI before the user has seen where that is. A faulty link must
/// not send people on to a stranger's site (RFC 9700 section 4.11.2). A silent request should show no page, so it is
/// the exception, once a user or an admin's whitelist entry has approved the client.
pub async fn may_redirect_errors(
    engine: &Engine,
    client: &RegisteredClient,
    parameters: &Parameters,
) -> bool {
    if client.origin != Origin::Registration {
        return true;
    }
    if !parameters.all("prompt").any(|own| own == "none") {
        return false;
    }
    // Without the database nobody is known to have approved it.
    engine.registry.whitelist(client).is_some()
        || engine.services.store.has_any_user_approved(client.binding).await.unwrap_or(false)
}

/// A query that was registered is kept as it is (RFC 6749 section 3.1.2).
pub fn with_query<'p>(uri: &str, parameters: impl IntoIterator<Item = (&'p str, &'p str)>) -> String {
    let query = encode(parameters);
    let joint = match uri.contains('?') {
        _ if query.is_empty() || uri.ends_with(['?', '&']) && uri.contains('?') => "",
        true => "&",
        false => "?",
    };
    format!("{uri}{joint}{query}")
}

/// With `%20` for a space, which clients that only percent-decode also get right.
fn encode<'p>(parameters: impl IntoIterator<Item = (&'p str, &'p str)>) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish().replace('+', "%20")
}

fn accepts_form_post(uri: &str) -> bool {
    Url::parse(uri).is_ok_and(|url| matches!(url.scheme(), "http" | "https"))
}

impl VerifiedRedirect {
    pub fn verify(
        engine: &Engine,
        client: &RegisteredClient,
        parameters: &Parameters,
    ) -> Result<Self, Refusal> {
        let (id, registered) = (&client.client_id, &client.redirect_uris.0);
        let named = parameters.get("redirect_uri")?;
        let uri = match (named, registered.as_slice()) {
            (Some(uri), _) if registered.iter().any(|own| redirect_matches(own, uri)) => Ok(uri),
            (Some(uri), _) => Err(format!(
                "{} is not among the `redirect_uris` of client {id:?}: {registered:?}",
                loggable_uri(uri)
            )),
            (None, [only]) if !is_openid(parameters) => Ok(only.as_str()),
            (None, _) => Err(format!(
                "client {id:?} left out redirect_uri, which it may only with one URI and without openid"
            )),
        };
        let uri = uri.map_err(|reason| unverified_redirect(parameters, reason).decided_by(&client.origin))?;
        if let Some(entry) = Url::parse(uri).ok().and_then(|url| engine.registry.blacklist_entry_for(&url)) {
            return Err(unverified_redirect(parameters, format!("{uri:?} of client {id:?} is blacklisted"))
                .decided_by(entry));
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
            was_in_request: named.is_some(),
            state: parameters.get("state").ok().flatten().map(str::to_owned),
            mode,
            issuer: engine.issuer().clone(),
        })
    }

    pub fn deliver(&self, response: &[(&'static str, &str)]) -> ResponseDelivery {
        // RFC 9207.
        let always = self
            .state
            .as_deref()
            .map(|state| ("state", state))
            .into_iter()
            .chain([("iss", self.issuer.as_str())]);
        let parameters = response.iter().copied().filter(|(_, value)| !value.is_empty()).chain(always);
        let fields: Vec<_> = parameters.map(|(name, value)| (name, value.to_owned())).collect();
        let pairs = fields.iter().map(|(name, value)| (*name, value.as_str()));
        match self.mode {
            ResponseMode::Query => ResponseDelivery::Redirect(with_query(&self.uri, pairs)),
            ResponseMode::Fragment => ResponseDelivery::Redirect(format!("{}#{}", self.uri, encode(pairs))),
            ResponseMode::FormPost => ResponseDelivery::FormPost { action: self.uri.clone(), fields },
        }
    }

    pub fn reject(&self, refusal: Refusal) -> AuthorizationError {
        let error = [("error", refusal.code.as_str()), ("error_description", &refusal.description)];
        AuthorizationError::Delivered(self.deliver(&error), refusal)
    }

    pub(super) fn check_mode(&self, parameters: &Parameters, has_tokens: bool) -> Result<(), Refusal> {
        Err(Refusal::invalid_request(match parameters.get("response_mode")? {
            Some("query") if has_tokens => "tokens are never sent in a query",
            Some("form_post") if !accepts_form_post(&self.uri) => {
                "form_post takes an http or https redirect_uri"
            }
            None | Some("query" | "fragment" | "form_post") => return Ok(()),
            Some(_) => "response_mode must be query, fragment or form_post",
        }))
    }
}
