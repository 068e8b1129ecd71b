//! `/admin` and `/account`. Each is a frame that its script fills from the public APIs.

use http::{StatusCode, header};
use warp::{Filter, path::FullPath, reply::Response};

use super::{
    authorize::signed_in_user,
    error::BrowserError,
    login,
    request::{BrowserRequest, BrowserResult},
};
use crate::{
    http::{
        reply::with_header,
        request::{Request, request},
        route::{GET_OR_HEAD, HandlerResult, Routes, answer, any_of},
        server::dispatch::not_found,
    },
    identity::upstream::{LOGIN, SELECT_ACCOUNT},
    model::{ADMIN_ROLE, ProviderKind},
    oauth::{ErrorCode, Parameters, Refusal},
    pages::{ConsolePage, Page, assets},
};

pub const ACCOUNT: &str = "/account";
const ADMIN: &str = "/admin";

pub fn routes() -> Routes {
    let frames = warp::path("admin").or(warp::path("account")).unify().and(warp::path::full()).and(request());
    let files = warp::path!("assets" / String / String).and(request());
    any_of(
        frames
            .then(|path: FullPath, request| answer(request, GET_OR_HEAD, |request| shell(request, path)))
            .boxed(),
        [files.then(|version, name, request| answer(request, GET_OR_HEAD, |_| asset(version, name))).boxed()],
    )
}

async fn shell(request: Request, path: FullPath) -> HandlerResult {
    let visit = BrowserRequest::read(request).await?;
    let step = show(&visit, path.as_str()).await;
    Ok(visit.finish(step))
}

async fn show(visit: &BrowserRequest, path: &str) -> BrowserResult {
    let query = visit.received.encode();
    let here = if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") };
    let login_url = |prompt| {
        visit.link(login::ROUTE, &[("next", here.as_str()), ("prompt", prompt)].into_iter().collect())
    };
    let sign_in = |prompt| Ok(visit.redirect(&login_url(prompt)));
    let Some(user) = signed_in_user(&visit.http, visit.now).await? else { return sign_in("") };
    let (is_console, has_role) = (path.starts_with(ADMIN), user.roles.contains(ADMIN_ROLE));
    if is_console && !has_role {
        let refusal = Refusal::new(ErrorCode::AccessDenied, "the console takes the role admin")
            .because(format!("{:?} is no admin here", user.sub()));
        let halt = BrowserError::page("not-admin", StatusCode::FORBIDDEN, refusal);
        // A proxy would name the same user again.
        if user.provider.kind == ProviderKind::Header {
            return Err(halt);
        }
        return Err(halt.with_retry(login_url(SELECT_ACCOUNT)));
    }
    // Their provider's word for the role has lapsed.
    if is_console && !user.is_admin(visit.now) {
        return sign_in(LOGIN);
    }
    Ok(visit.page(&Page::Console(ConsolePage {
        script: if is_console { "admin" } else { "account" },
        base: visit.engine().issuer().path().to_owned(),
        assets: visit.link(&format!("/assets/{}", *assets::VERSION), &Parameters::default()),
        issuer: visit.engine().issuer().url(""),
        sub: user.sub().to_owned(),
        username: user.username,
        is_admin: has_role,
        registration: visit.engine().settings().registration.mode.to_string(),
    })))
}

/// Where a login that stands alone leads: only ever to one of these pages.
pub fn next_page(visit: &BrowserRequest) -> Option<String> {
    let next = visit.parameters.all("next").next()?;
    let (path, query) = next.split_once('?').unwrap_or((next, ""));
    let rest = [ADMIN, ACCOUNT].into_iter().find_map(|page| path.strip_prefix(page))?;
    let is_plain =
        |segment: &str| segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let is_own = rest.is_empty() || rest.strip_prefix('/').is_some_and(|rest| rest.split('/').all(is_plain));
    is_own.then(|| visit.link(path, &Parameters::parse(query.as_bytes())))
}

/// During an upgrade, a page may ask for another version's file. That one must not be kept.
async fn asset(version: String, name: String) -> HandlerResult {
    let (contents, media_type) = assets::file(&name).ok_or_else(not_found)?;
    let caching =
        if version == *assets::VERSION { "public, max-age=31536000, immutable" } else { "no-store" };
    Ok(with_header(
        with_header(Response::new(contents.into()), header::CONTENT_TYPE, media_type),
        header::CACHE_CONTROL,
        caching,
    ))
}
