//! The consent page.

use serde_json::json;
use url::Url;
use warp::reply::Response;

use super::{
    authorize, csrf,
    request::{BrowserRequest, BrowserResult},
};
use crate::{
    http::{request::Request, route::HandlerResult},
    identity::Login,
    model::{Localized, OPENID, Origin, Scope},
    oauth::{
        Refusal,
        authorize::{AuthorizationRequest, Recipient, for_another_user},
    },
    pages::{self, Page, PageLink, ScopeLine, language_fallbacks},
    policy::redirect_destination,
};

const ROUTE: &str = "/consent";

pub fn page(
    visit: &BrowserRequest,
    authorization: &AuthorizationRequest,
    login: &Login,
    scopes: &[String],
    notice: Option<&'static str>,
) -> Response {
    let language = visit.language();
    let languages = [&language, visit.engine().setup.theme.default_language(), "en"];
    let lines = scopes.iter().map(|name| {
        let undeclared = Scope { name: name.clone(), ..Scope::default() };
        let scope = visit.engine().registry.scope(name).unwrap_or(&undeclared);
        let in_language = |text: &Option<Localized>| localize(text.as_ref()?, languages);
        ScopeLine {
            name: name.clone(),
            description: in_language(&scope.description).unwrap_or_else(|| scope.name.clone()),
            icon: scope.icon.clone().unwrap_or_default(),
            value: name.get(scope.name.len() + 1..).map(str::to_owned),
            value_description: scope
                .structured
                .as_ref()
                .and_then(|structured| in_language(&structured.description)),
            required: name == OPENID,
        }
    });
    let (destination, user_code) = match &authorization.recipient {
        Recipient::Redirect(redirect) => (redirect_destination(&redirect.uri), None),
        Recipient::Device(waiting) => (String::new(), Some(waiting.user_code.clone())),
    };
    let client = &authorization.client;
    let pages = [
        ("client-home", &client.client_uri),
        ("client-terms", &client.tos_uri),
        ("client-privacy", &client.policy_uri),
    ];
    let document =
        client.record.declared.notes.from_document.then(|| Url::parse(&client.client_id).ok()).flatten();
    visit.page(&Page::Consent(pages::ConsentPage {
        client: client.display_name().to_owned(),
        username: login.user.username.clone(),
        destination,
        user_code,
        can_remember: authorization.can_be_remembered(),
        description: client.description.clone(),
        publisher: document.and_then(|url| url.host_str().map(str::to_owned)),
        // A stranger's could be anybody's logo, and would tell them who is looking.
        logo_url: client
            .logo_uri
            .clone()
            .filter(|url| url.starts_with("https://") && client.origin != Origin::Registration),
        links: pages
            .into_iter()
            .filter_map(|(label, url)| Some(PageLink { url: url.clone()?, label: label.into() }))
            .collect(),
        scopes: lines.collect(),
        form: visit.form(ROUTE, &csrf_subject(authorization, login, scopes)),
        switch_url: visit.link(authorize::ROUTE, &for_another_user(&visit.parameters)),
        notice,
    }))
}

/// What the page shows and the form does not repeat. A client can change its defaults while the page is open.
fn csrf_subject(authorization: &AuthorizationRequest, login: &Login, scopes: &[String]) -> String {
    let uri = authorization.recipient.redirect().map(|redirect| &redirect.uri);
    json!([login.user.sub(), uri, scopes.iter().any(|name| name == OPENID)]).to_string()
}

fn localize(text: &Localized, languages: [&str; 3]) -> Option<String> {
    match text {
        Localized::Text(text) => Some(text.clone()),
        Localized::ByLanguage(texts) => {
            let find = |wanted: String| {
                texts.iter().find(|(tag, _)| language_fallbacks(tag).next().as_ref() == Some(&wanted))
            };
            languages
                .into_iter()
                .flat_map(language_fallbacks)
                .find_map(find)
                .or(texts.first_key_value())
                .map(|(_, text)| text.clone())
        }
    }
}

pub async fn decide(request: Request) -> HandlerResult {
    let visit = BrowserRequest::read_with_own_form(request).await?;
    let step = submit(&visit).await;
    Ok(visit.finish(step))
}

async fn submit(visit: &BrowserRequest) -> BrowserResult {
    let (engine, caller) = (visit.engine(), visit.http.caller());
    let authorization = visit.authorization().await?;
    let Some(login) = authorize::accepted_session(visit, &authorization).await? else {
        return Ok(visit.redirect(&visit.link(authorize::ROUTE, &visit.parameters)));
    };
    let scopes = authorization.scopes_to_ask(engine, &login, visit.now)?;
    if let Err(problem) = csrf::verify(visit, ROUTE, &csrf_subject(&authorization, &login, &scopes)) {
        return Ok(problem.attach_to(page(visit, &authorization, &login, &scopes, Some("notice-expired"))));
    }
    match visit.received.require("decision")? {
        "allow" => {
            let (ticked, remember) = (
                visit.received.all("scope").collect::<Vec<_>>(),
                visit.received.all("remember").next().is_some(),
            );
            Ok(visit.deliver(authorization.allow(engine, &login, caller, &ticked, remember).await?))
        }
        "deny" => Err(authorization.deny(engine, &login, visit.now).await.into()),
        _ => Err(Refusal::invalid_request("decision must be allow or deny").into()),
    }
}
