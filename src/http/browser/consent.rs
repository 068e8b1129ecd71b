//! The consent page, and the user's decision on it.

use serde_json::json;
use url::Url;
use warp::reply::Response;

use super::{
    AUTHORIZE_PATH, CONSENT_PATH, csrf,
    request::{BrowserRequest, BrowserResult},
    session,
};
use crate::{
    http::{request::Request, route::HandlerResult},
    identity::Login,
    model::{Localized, OPENID, Origin, Scope},
    oauth::{
        Refusal,
        authorize::{AuthorizationRequest, Recipient, with_account_switch},
    },
    pages::{ConsentPage, Page, PageLink, ScopeLine, language_fallbacks},
    policy::redirect_destination,
};

/// Renders the page that asks for `scopes`. `notice` is the id of a message to show on it.
pub fn page(
    request: &BrowserRequest,
    authorization: &AuthorizationRequest,
    login: &Login,
    scopes: &[String],
    notice: Option<&'static str>,
) -> Response {
    let language = request.language();
    let (destination, user_code) = match &authorization.recipient {
        Recipient::Redirect(redirect) => (redirect_destination(&redirect.uri), None),
        Recipient::Device(device) => (String::new(), Some(device.user_code.clone())),
    };

    let client = &authorization.client;
    let links = [
        ("client-home", &client.client_uri),
        ("client-terms", &client.tos_uri),
        ("client-privacy", &client.policy_uri),
    ];
    let document_url =
        if client.record.declared.notes.from_document { Url::parse(&client.client_id).ok() } else { None };
    request.page(&Page::Consent(ConsentPage {
        client: client.display_name().to_owned(),
        username: login.user.username.clone(),
        destination,
        user_code,
        can_remember: authorization.can_be_remembered(),
        description: client.description.clone(),
        publisher: document_url.and_then(|url| url.host_str().map(str::to_owned)),
        // A self-registered client could show another brand's logo, and could track who loads the image.
        logo_url: client
            .logo_uri
            .clone()
            .filter(|url| url.starts_with("https://") && client.origin != Origin::Registration),
        links: links
            .into_iter()
            .filter_map(|(label, url)| Some(PageLink { url: url.clone()?, label: label.into() }))
            .collect(),
        scopes: scopes.iter().map(|name| scope_line(request, name, &language)).collect(),
        form: csrf::protected_form(request, CONSENT_PATH, &csrf_subject(authorization, login, scopes)),
        switch_url: request.link(AUTHORIZE_PATH, &with_account_switch(&request.parameters)),
        notice,
    }))
}

fn scope_line(request: &BrowserRequest, name: &str, language: &str) -> ScopeLine {
    let undeclared = Scope { name: name.to_owned(), ..Scope::default() };
    let scope = request.engine().registry.scope(name).unwrap_or(&undeclared);
    let languages = [language, request.engine().setup.theme.default_language(), "en"];
    let in_language = |text: &Option<Localized>| localize(text.as_ref()?, languages);
    ScopeLine {
        name: name.to_owned(),
        description: in_language(&scope.description).unwrap_or_else(|| scope.name.clone()),
        icon: scope.icon.clone().unwrap_or_default(),
        // A structured scope is requested as `base:value`.
        value: name.get(scope.name.len() + 1..).map(str::to_owned),
        value_description: scope
            .structured
            .as_ref()
            .and_then(|structured| in_language(&structured.description)),
        required: name == OPENID,
    }
}

/// Binds the CSRF token to what the page shows and the form does not send back: the user, the redirect URI and
/// the `openid` scope. The last two can come from the client's defaults, which may change while the page is open.
fn csrf_subject(authorization: &AuthorizationRequest, login: &Login, scopes: &[String]) -> String {
    let uri = authorization.recipient.redirect().map(|redirect| &redirect.uri);
    json!([login.user.sub(), uri, scopes.iter().any(|name| name == OPENID)]).to_string()
}

/// The text in the first of `languages` that it has, or else in any language.
fn localize(text: &Localized, languages: [&str; 3]) -> Option<String> {
    let translations = match text {
        Localized::Text(text) => return Some(text.clone()),
        Localized::ByLanguage(translations) => translations,
    };
    for wanted in languages.into_iter().flat_map(language_fallbacks) {
        for (tag, translation) in translations {
            // The first fallback is the tag itself, normalised.
            if language_fallbacks(tag).next().as_ref() == Some(&wanted) {
                return Some(translation.clone());
            }
        }
    }
    translations.values().next().cloned()
}

/// Handles the consent form.
pub async fn decide(request: Request) -> HandlerResult {
    let request = BrowserRequest::read_with_own_form(request).await?;
    let result = submit(&request).await;
    Ok(request.finish(result))
}

async fn submit(request: &BrowserRequest) -> BrowserResult {
    let engine = request.engine();
    let authorization = request.parse_authorization_request().await?;
    // The login may have ended while the page was open. The authorization endpoint then asks for a new login.
    let Some(login) = session::accepted_login(request, &authorization).await? else {
        return Ok(request.redirect(&request.link(AUTHORIZE_PATH, &request.parameters)));
    };

    let scopes = authorization.scopes_to_ask(engine, &login, request.now)?;
    if let Err(error) = csrf::verify(request, CONSENT_PATH, &csrf_subject(&authorization, &login, &scopes)) {
        return Ok(error.attach_to(page(request, &authorization, &login, &scopes, Some("notice-expired"))));
    }

    match request.received.require("decision")? {
        "allow" => {
            let selected: Vec<_> = request.received.all("scope").collect();
            let remember = request.received.all("remember").next().is_some();
            let delivery =
                authorization.allow(engine, &login, request.http.caller(), &selected, remember).await?;
            Ok(request.deliver_to_client(delivery))
        }
        "deny" => Err(authorization.deny(engine, &login, request.now).await.into()),
        _ => Err(Refusal::invalid_request("decision must be allow or deny").into()),
    }
}
