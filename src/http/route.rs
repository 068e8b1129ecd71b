//! `Route`, one entry of the route table.

use futures_util::future::BoxFuture;
use http::Method;
use serde_json::Value;
use warp::reply::Response;

use super::{
    cors::CorsPolicy,
    openapi::{DescribeFn, SchemaGenerators},
    path_pattern,
    reply::{ErrorFormat, HttpError},
    request::Request,
};
use crate::config::{Compat, ServerSettings};

/// What a handler returns. An error is sent in the [`ErrorFormat`] of the handler's route.
pub type HandlerResult = Result<Response, HttpError>;

type Handler = Box<dyn Fn(Request) -> BoxFuture<'static, HandlerResult> + Send + Sync>;

pub const GET: &[Method] = &[Method::GET];
pub const GET_OR_HEAD: &[Method] = &[Method::GET, Method::HEAD];
pub const GET_OR_POST: &[Method] = &[Method::GET, Method::POST];
pub const POST: &[Method] = &[Method::POST];

/// The `route` label of requests that belong to no route.
pub const OTHER_LABEL: &str = "other";

/// A path, its methods and its handler, with all that the server needs to know about them.
///
/// Several routes may have the same path and different methods.
pub struct Route {
    /// A pattern as in [`path_pattern`], relative to the issuer's path.
    pub path: &'static str,
    /// `None` accepts every method, including `OPTIONS`.
    pub methods: Option<Vec<Method>>,
    pub handler: Handler,
    /// The `route` label in metrics and traces. It is a prefix of the path, by default the first segment.
    pub label: &'static str,
    /// Which origins may read the response. `None` sends no CORS headers.
    pub cors: Option<CorsPolicy>,
    pub error_format: ErrorFormat,
    /// The entry of `server.compat` that enables the route. `None` if the route is always enabled.
    pub compat: Option<Compat>,
    /// A probe is exempt from the load limits, and is also served on the management listener.
    pub is_probe: bool,
    /// Users visit the route, so a browser gets its errors as pages and not as JSON.
    pub is_page: bool,
    /// Describes the route's first method in the OpenAPI document. `None` leaves the route out.
    pub describe: Option<DescribeFn>,
}

impl Route {
    pub fn new<Handling: Future<Output = HandlerResult> + Send + 'static>(
        path: &'static str,
        methods: &[Method],
        handler: impl Fn(Request) -> Handling + Send + Sync + 'static,
    ) -> Self {
        Self { methods: Some(methods.to_vec()), ..Self::any_method(path, handler) }
    }

    /// A route whose handler gets requests of every method, including `OPTIONS`.
    pub fn any_method<Handling: Future<Output = HandlerResult> + Send + 'static>(
        path: &'static str,
        handler: impl Fn(Request) -> Handling + Send + Sync + 'static,
    ) -> Self {
        Self {
            path,
            methods: None,
            handler: Box::new(move |request| Box::pin(handler(request))),
            label: path_pattern::first_segment(path),
            cors: None,
            error_format: ErrorFormat::OAUTH,
            compat: None,
            is_probe: false,
            is_page: false,
            describe: None,
        }
    }

    pub fn with_metric_label(self, label: &'static str) -> Self {
        Self { label, ..self }
    }

    pub fn with_cors(self, policy: CorsPolicy) -> Self {
        Self { cors: Some(policy), ..self }
    }

    /// Adds the route to the OpenAPI document. `describe` returns its operation object.
    pub fn with_openapi(
        self,
        describe: impl Fn(&mut SchemaGenerators) -> Value + Send + Sync + 'static,
    ) -> Self {
        Self { describe: Some(Box::new(describe)), ..self }
    }

    /// Serves the route only while `server.compat` lists `api`.
    pub fn enabled_by(self, api: Compat) -> Self {
        Self { compat: Some(api), ..self }
    }

    pub fn into_probe(self) -> Self {
        Self { is_probe: true, ..self }
    }

    pub fn into_page(self) -> Self {
        Self { is_page: true, ..self }
    }

    pub fn accepts_method(&self, method: &Method) -> bool {
        self.methods.as_ref().is_none_or(|methods| methods.contains(method))
    }

    pub fn is_enabled(&self, settings: &ServerSettings) -> bool {
        self.compat.is_none_or(|api| settings.compat.contains(&api))
    }

    /// The method under which the OpenAPI document lists the route.
    pub fn documented_method(&self) -> Method {
        self.methods.iter().flatten().next().cloned().unwrap_or(Method::GET)
    }
}
