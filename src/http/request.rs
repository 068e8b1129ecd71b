//! `Request`, which handlers receive: its parameters, its body with the size limits, and the engine that serves it.

use std::{
    fs::File,
    io::{Seek, Write},
    pin::Pin,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
};

use bytes::{Buf, Bytes};
use futures_util::{Stream, StreamExt, TryStreamExt};
use http::{HeaderMap, HeaderName, Method, StatusCode, header};
use percent_encoding::percent_decode_str;
use warp::{Filter, Rejection, path::FullPath};

use super::{
    dpop, path_pattern,
    reply::HttpError,
    server::load::{Load, LoadPermit, shed_request},
};
use crate::{
    admin::clients::metadata_documents,
    config::Limits,
    model::{ByteSize, Period},
    oauth::{Caller, ClientRequest, Engine, Parameters, Refusal, claimed_client_id, client_auth::basic},
    reconcile::LiveEngine,
};

const FORM: &str = "application/x-www-form-urlencoded";

/// The facts about a request that the dispatcher and the handler share.
pub struct RequestContext {
    pub live: Arc<LiveEngine>,
    pub load: Arc<Load>,
    /// The request's share of `limits.concurrent_requests`. `None` for a probe, or if the limit was reached.
    pub permit: Option<LoadPermit>,
    pub caller: Caller,
    pub is_from_trusted_proxy: bool,
    /// Whether the body was read to its end, or is empty. If not, the response closes the connection.
    pub body_was_read: AtomicBool,
    /// The client id that the request's form claims, for the refusal log.
    pub form_client_id: OnceLock<String>,
    /// The path pattern of the request's route.
    pub path_pattern: &'static str,
    /// The request's URL with the issuer's origin, and without the query.
    pub url: String,
    pub query: String,
}

/// An HTTP request, with the engine that serves it.
///
/// The engine changes only at defined points: after the body is read, and when the request waits for a client that
/// this replica does not have yet.
pub struct Request {
    context: Arc<RequestContext>,
    engine: Arc<Engine>,
    path: FullPath,
    pub method: Method,
    pub headers: HeaderMap,
    body: Pin<Box<dyn Stream<Item = Result<Bytes, warp::Error>> + Send + Sync>>,
}

/// The warp filter that builds a `Request`. The dispatcher has put the context in the request's extensions.
pub fn filter() -> impl Filter<Extract = (Request,), Error = Rejection> + Clone {
    warp::ext::get()
        .and(warp::path::full())
        .and(warp::method())
        .and(warp::header::headers_cloned())
        .and(warp::body::stream())
        .map(Request::new)
}

impl Request {
    fn new<B: Buf>(
        context: Arc<RequestContext>,
        path: FullPath,
        method: Method,
        headers: HeaderMap,
        body: impl Stream<Item = Result<B, warp::Error>> + Send + Sync + 'static,
    ) -> Self {
        let body = Box::pin(body.map_ok(|mut chunk| chunk.copy_to_bytes(chunk.remaining())));
        Self { engine: context.live.engine(), context, path, method, headers, body }
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// Keeps only the engine, for work that continues after the response has begun.
    pub fn into_engine(self) -> Arc<Engine> {
        self.engine
    }

    pub fn live(&self) -> &LiveEngine {
        &self.context.live
    }

    pub fn server_load(&self) -> &Load {
        &self.context.load
    }

    pub fn caller(&self) -> &Caller {
        &self.context.caller
    }

    /// The request's headers, if it comes from one of `server.trusted_proxies`.
    pub fn trusted_proxy_headers(&self) -> Option<&HeaderMap> {
        self.context.is_from_trusted_proxy.then_some(&self.headers)
    }

    /// The path as the route table writes it, without the issuer's path.
    pub fn path(&self) -> &str {
        self.path.as_str()
    }

    /// The path segment that matched the route's placeholder `{name}`, still percent-encoded. It is empty if the
    /// route has no such placeholder.
    pub fn path_parameter(&self, name: &str) -> &str {
        path_pattern::parameter(self.context.path_pattern, self.path(), name).unwrap_or_default()
    }

    pub fn decoded_path_parameter(&self, name: &str) -> String {
        percent_decode_str(self.path_parameter(name)).decode_utf8_lossy().into_owned()
    }

    pub fn query(&self) -> Parameters {
        Parameters::parse(self.context.query.as_bytes())
    }

    /// Whether the query has this parameter without a value. `query` leaves such parameters out.
    pub fn query_has_valueless(&self, name: &str) -> bool {
        form_urlencoded::parse(self.context.query.as_bytes())
            .any(|(sent, value)| sent == name && value.is_empty())
    }

    fn header(&self, name: HeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// The request as the `oauth` module takes it, without HTTP types.
    pub fn client_request<'r>(&'r self, parameters: &'r Parameters) -> Result<ClientRequest<'r>, HttpError> {
        let mut values = self.headers.get_all(header::AUTHORIZATION).iter();
        let authorization = values.next().map(|value| value.as_bytes());
        if values.next().is_some() {
            return Err(HttpError::invalid_request(
                StatusCode::BAD_REQUEST,
                "the Authorization header is repeated",
            ));
        }

        // A repeated DPoP header becomes an empty proof, which fails validation (RFC 9449 section 4.3).
        let mut proofs = self.headers.get_all(dpop::PROOF_HEADER).iter();
        let dpop_proof =
            proofs.next().map(|first| if proofs.next().is_none() { first.as_bytes() } else { &[] });
        Ok(ClientRequest {
            caller: self.caller(),
            method: self.method.as_str(),
            url: &self.context.url,
            authorization,
            dpop_proof,
            parameters,
        })
    }

    /// If the client id is the URL of a metadata document, refreshes that document when needed, and switches to an
    /// engine that has it.
    pub async fn refresh_metadata_document(&mut self, parameters: &Parameters) -> Result<(), Refusal> {
        if metadata_documents::refresh(self.live(), self.engine(), self.caller(), parameters).await? {
            self.engine = self.context.live.engine();
        }
        Ok(())
    }

    /// If this replica does not have the client, switches to an engine with everything that was stored before this
    /// request. Another replica may have just created the client.
    pub async fn catch_up_if_client_unknown(&mut self, client_id: &str) {
        if self.engine.registry.client(client_id).is_some() {
            return;
        }
        // The wait does not count as a concurrent request, so requests for unknown clients cannot block others.
        let _suspended = self.context.permit.as_ref().map(LoadPermit::suspend);
        if let Some(newest) = self.engine.services.catch_up.wait_for_next_read().await {
            self.engine = newest;
        }
    }

    /// `catch_up_if_client_unknown` for the client id in these parameters.
    pub async fn catch_up_for_claimed_client(&mut self, parameters: &Parameters) {
        if let Some(id) = claimed_client_id(parameters) {
            self.catch_up_if_client_unknown(&id).await;
        }
    }

    /// The client id in the Basic credentials. They can be decoded in several ways, and a registered id is preferred.
    fn basic_client_id(&self) -> Option<String> {
        let encoded = basic::strip_scheme("Basic", self.headers.get(header::AUTHORIZATION)?.as_bytes())?;
        let candidates = basic::client_credential_candidates(encoded).ok()?;
        let registered =
            candidates.iter().find(|candidate| self.engine.registry.client(&candidate.id).is_some());
        registered.or(candidates.first()).map(|candidate| candidate.id.clone())
    }

    /// Reads the form of a request with client authentication, and calls `catch_up_if_client_unknown` for its client.
    pub async fn client_form(&mut self) -> Result<Parameters, HttpError> {
        let form = self.form().await?;
        if let Some(id) = claimed_client_id(&form).or_else(|| self.basic_client_id()) {
            self.catch_up_if_client_unknown(&id).await;
        }
        Ok(form)
    }

    /// `client_form` that also refreshes the client's metadata document. For endpoints that issue tokens or codes.
    pub async fn client_form_refreshing_metadata_document(&mut self) -> Result<Parameters, HttpError> {
        let form = self.client_form().await?;
        self.refresh_metadata_document(&form).await?;
        Ok(form)
    }

    /// Whether the `Content-Type` is that of a form.
    pub fn has_form_content_type(&self) -> bool {
        let media_type = self.header(header::CONTENT_TYPE).and_then(|value| value.split(';').next());
        media_type.is_some_and(|media_type| media_type.trim().eq_ignore_ascii_case(FORM))
    }

    pub async fn form(&mut self) -> Result<Parameters, HttpError> {
        let body = self.body(BodyLimit::Request).await?;
        if !body.is_empty() && !self.has_form_content_type() {
            return Err(HttpError::invalid_request(
                StatusCode::BAD_REQUEST,
                format!("the body must be {FORM}"),
            ));
        }
        // JSON that is labelled as a form would parse, and then fail with a confusing error about a missing parameter.
        if body.starts_with(b"{") {
            return Err(HttpError::invalid_request(
                StatusCode::BAD_REQUEST,
                format!("the body is JSON, and must be {FORM}"),
            ));
        }
        let form = Parameters::parse(&body).with_url_query_for_hints(&self.query());
        self.record_claimed_client(&form);
        Ok(form)
    }

    /// Notes the client id in these parameters for the refusal log, unless an id is already noted.
    pub fn record_claimed_client(&self, parameters: &Parameters) {
        if let Some(id) = claimed_client_id(parameters) {
            self.context.form_client_id.get_or_init(|| id);
        }
    }

    /// Reads the whole body into memory, within `limits.body_time`.
    pub async fn body(&mut self, limit: BodyLimit) -> Result<Vec<u8>, HttpError> {
        let time = self.engine().settings().limits.body_time;
        let mut body = Vec::new();
        tokio::time::timeout(time.duration(), self.copy_body(&mut body, limit))
            .await
            .map_err(|_| body_timeout(time))??;
        Ok(body)
    }

    /// Reads the body of an import into a temporary file. The upload may take any time, as long as it does not stall.
    pub async fn body_as_file(&mut self) -> Result<File, HttpError> {
        let mut file = tempfile::tempfile().map_err(Refusal::server_error)?;
        self.copy_body(&mut file, BodyLimit::Import).await?;
        file.rewind().map_err(Refusal::server_error)?;
        Ok(file)
    }

    /// Copies the body to `output`. It enforces the size limit itself, because warp's limit refuses every chunked body.
    async fn copy_body(&mut self, output: &mut impl Write, limit: BodyLimit) -> Result<(), HttpError> {
        let limits = self.engine.settings().limits;
        let (key, max_size) = limit.key_and_size(&limits);
        let too_large = || {
            let description = format!("the body is larger than server.limits.{key} ({max_size})");
            HttpError::invalid_request(StatusCode::PAYLOAD_TOO_LARGE, description)
        };
        let declared_size =
            self.header(header::CONTENT_LENGTH).and_then(|length| length.parse().ok()).unwrap_or(0);
        if declared_size > max_size.0 {
            return Err(too_large());
        }

        // `BodyLimit::Admin` and `Import` are for admins, who have authenticated by now. Their bodies do not count as
        // load.
        let is_untrusted = limit == BodyLimit::Request;
        let load = &self.context.load;
        let buffers_full = || shed_request("buffered_requests", limits.buffered_requests);
        if is_untrusted && !load.has_buffer_space(declared_size, limits.buffered_requests) {
            return Err(buffers_full());
        }

        // A request does not count as concurrent while its body arrives, so slow senders cannot block others.
        let suspended = self.context.permit.as_ref().map(LoadPermit::suspend);
        let mut buffer_permit = None;
        let mut size = 0;
        while let Some(chunk) = tokio::time::timeout(limits.body_time.duration(), self.body.next())
            .await
            .map_err(|_| body_timeout(limits.body_time))?
        {
            let chunk = chunk.map_err(|_| {
                HttpError::invalid_request(StatusCode::BAD_REQUEST, "the body is cut off or malformed")
            })?;
            size += chunk.len();
            if size > max_size.0 {
                return Err(too_large());
            }
            if is_untrusted && !load.reserve_buffer(&mut buffer_permit, size, limits.buffered_requests) {
                return Err(buffers_full());
            }
            output.write_all(&chunk).map_err(Refusal::server_error)?;
        }
        self.context.body_was_read.store(true, Ordering::Relaxed);

        // The request is about to count again, and other requests may have reached the limit in the meantime.
        if is_untrusted && load.requests.count() >= limits.concurrent_requests.get() {
            return Err(shed_request("concurrent_requests", limits.concurrent_requests));
        }
        drop(suspended);
        // Switch to the current engine, so that a caller cannot keep an old config in force by delaying its body.
        self.engine = self.context.live.engine();
        Ok(())
    }
}

/// Which key of `server.limits` limits the size of a body.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BodyLimit {
    /// For any caller, including an unauthenticated one.
    Request,
    /// For an admin's API call.
    Admin,
    /// For an admin's import.
    Import,
}

impl BodyLimit {
    fn key_and_size(self, limits: &Limits) -> (&'static str, ByteSize) {
        match self {
            Self::Request => ("request_body", limits.request_body),
            Self::Admin => ("admin_body", limits.admin_body),
            Self::Import => ("import_body", limits.import_body),
        }
    }
}

fn body_timeout(time: Period) -> HttpError {
    HttpError::invalid_request(
        StatusCode::REQUEST_TIMEOUT,
        format!("the body took longer than server.limits.body_time ({time})"),
    )
}
