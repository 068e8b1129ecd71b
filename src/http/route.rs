//! Joining a path to its handler. A handler always replies: a warp rejection would try the next route.

use http::{HeaderValue, Method, StatusCode, header};
use warp::{Filter, Rejection, filters::BoxedFilter, reply::Response};

use super::{
    reply::{self, HttpError},
    request::{Request, request},
};

pub type Routes = BoxedFilter<(Response,)>;
pub type HandlerResult = Result<Response, HttpError>;

pub const GET_OR_HEAD: &[Method] = &[Method::GET, Method::HEAD];
pub const GET_OR_POST: &[Method] = &[Method::GET, Method::POST];
pub const POST: &[Method] = &[Method::POST];

pub fn route<Handling: Future<Output = HandlerResult> + Send + 'static>(
    path: impl Filter<Extract = (), Error = Rejection> + Clone + Send + Sync + 'static,
    methods: &'static [Method],
    handler: fn(Request) -> Handling,
) -> Routes {
    path.and(request()).then(move |request| answer(request, methods, handler)).boxed()
}

/// `OPTIONS` is answered before any handler, and so before authentication.
pub async fn answer<Handling: Future<Output = HandlerResult>>(
    request: Request,
    methods: &[Method],
    handler: impl FnOnce(Request) -> Handling,
) -> Response {
    if methods.contains(&request.method) {
        return handler(request).await.unwrap_or_else(Response::from);
    }
    other_method(&request, methods, Response::from)
}

pub fn other_method(
    request: &Request,
    methods: &[Method],
    refuse: impl FnOnce(HttpError) -> Response,
) -> Response {
    let allowed = methods.iter().map(Method::as_str).collect::<Vec<_>>().join(", ");
    let mut response = match request.method {
        Method::OPTIONS => reply::empty(StatusCode::NO_CONTENT),
        _ => {
            refuse(HttpError::invalid_request(StatusCode::METHOD_NOT_ALLOWED, format!("use {allowed} here")))
        }
    };
    response
        .headers_mut()
        .extend(HeaderValue::try_from(allowed + ", OPTIONS").map(|value| (header::ALLOW, value)));
    response
}

/// They are tried in order, and nested from the last, so that an early one is reached in few steps.
pub fn any_of<const MORE: usize>(first: Routes, others: [Routes; MORE]) -> Routes {
    let before = |later: Routes, earlier: Routes| earlier.or(later).unify().boxed();
    match others.into_iter().rev().reduce(before) {
        Some(later) => before(later, first),
        None => first,
    }
}
