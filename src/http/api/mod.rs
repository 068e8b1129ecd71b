//! The JSON APIs. One table of operations routes them, guards them and describes them.

pub(super) mod access;
pub(super) mod account;
pub(super) mod call;
mod errors;
pub(super) mod inspector;
pub(super) mod list;
pub(super) mod openapi;
pub(super) mod operation;
mod registration;
pub(super) mod status;
pub(super) mod stops;

use std::sync::LazyLock;

use http::Method;
use warp::{Filter, path::FullPath, reply::Response};

use super::{
    cors::{self, CorsPolicy},
    request::{Request, request},
    route::{HandlerResult, Routes, other_method},
    server::dispatch::not_found,
};
use call::ApiCall;
use errors::Family;
use operation::ApiOperation;

static OPERATIONS: LazyLock<Vec<ApiOperation>> = LazyLock::new(|| {
    [
        super::compat::mitreid::operations(),
        super::compat::mediationzone::clients::operations(),
        super::compat::ibm::grants::operations(),
        registration::operations(),
    ]
    .into_iter()
    .flatten()
    .collect()
});

/// It answers every path, so it comes last.
pub fn routes() -> Routes {
    warp::path::full()
        .and(request())
        .then(|path: FullPath, request| async move {
            match Family::of(path.as_str()) {
                // Applications in a browser register themselves too. No cookie counts there.
                Some(family @ Family::Registration) => {
                    cors::permit(request, CorsPolicy::AnyOrigin, |request| respond(family, path, request))
                        .await
                }
                Some(family) => respond(family, path, request).await,
                None => not_found().into(),
            }
        })
        .boxed()
}

async fn respond(family: Family, path: FullPath, request: Request) -> Response {
    let on_path: Vec<_> = OPERATIONS
        .iter()
        .filter_map(|operation| Some((operation, operation.value_in(path.as_str())?)))
        .collect();
    let outcome = match on_path.iter().find(|(operation, _)| operation.method == request.method) {
        Some((operation, value)) => perform(operation, value.clone(), request).await,
        None if on_path.is_empty() => Err(not_found()),
        None => {
            let methods: Vec<Method> =
                on_path.iter().map(|(operation, _)| operation.method.clone()).collect();
            return other_method(&request, &methods, |problem| family.reply(problem));
        }
    };
    outcome.unwrap_or_else(|problem| family.reply(problem))
}

async fn perform(operation: &ApiOperation, value: String, request: Request) -> HandlerResult {
    let principal = access::authorize(&request, operation.access).await?;
    (operation.handler)(ApiCall { request, path_parameter: value, principal }).await
}
