//! A request as handlers get it.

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
    server::load::{Load, LoadPermit, overloaded},
};
use crate::{
    admin::clients::metadata_documents,
    model::{ByteSize, Period},
    oauth::{Caller, ClientRequest, Engine, Parameters, Refusal, claimed_client_id, client_auth::basic},
    reconcile::LiveEngine,
};

const FORM: &str = "application/x-www-form-urlencoded";

/// What the dispatcher settles before routing.
pub struct RequestContext {
    pub live: Arc<LiveEngine>,
    pub load: Arc<Load>,
    /// Of `limits.concurrent_requests`.
    pub permit: Option<LoadPermit>,
    pub caller: Caller,
    pub is_from_trusted_proxy: bool,
    pub body_was_read: AtomicBool,
    /// By its form.
    pub form_client_id: OnceLock<String>,
    /// The path pattern of the request's route.
    pub path_pattern: &'static str,
    /// At the issuer, without the query.
    pub url: String,
    pub query: String,
}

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

    /// For work that goes on after the reply has begun.
    pub fn into_engine(self) -> Arc<Engine> {
        self.engine
    }

    pub fn live(&self) -> &LiveEngine {
        &self.context.live
    }

    pub fn load(&self) -> &Load {
        &self.context.load
    }

    pub fn caller(&self) -> &Caller {
        &self.context.caller
    }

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

    /// Whether the query has this name without a value, which `query` leaves out.
    pub fn query_has_bare(&self, name: &str) -> bool {
        form_urlencoded::parse(self.context.query.as_bytes())
            .any(|(sent, value)| sent == name && value.is_empty())
    }

    fn header(&self, name: HeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn client_request<'r>(&'r self, parameters: &'r Parameters) -> Result<ClientRequest<'r>, HttpError> {
        let mut values = self.headers.get_all(header::AUTHORIZATION).iter();
        let authorization = values.next().map(|value| value.as_bytes());
        if values.next().is_some() {
            return Err(HttpError::invalid_request(
                StatusCode::BAD_REQUEST,
                "the Authorization header is repeated",
            ));
        }
        let mut proofs = self.headers.get_all(dpop::PROOF_HEADER).iter();
        let proof = proofs.next().map(|first| if proofs.next().is_none() { first.as_bytes() } else { &[] });
        let (caller, method, url) = (self.caller(), self.method.as_str(), self.context.url.as_str());
        Ok(ClientRequest { caller, method, url, authorization, dpop_proof: proof, parameters })
    }

    /// If the client's id is the URL of its metadata, the engine is then one that has what is published there.
    pub async fn refresh_client_document(&mut self, parameters: &Parameters) -> Result<(), Refusal> {
        if metadata_documents::refresh(self.live(), self.engine(), self.caller(), parameters).await? {
            self.engine = self.context.live.engine();
        }
        Ok(())
    }

    /// If the client is unknown here, the engine is then one that has all that was stored before this request.
    pub async fn catch_up_for_client(&mut self, client_id: &str) {
        if self.engine.registry.client(client_id).is_some() {
            return;
        }
        // Requests for unknown clients must not take the places of others.
        let _aside = self.context.permit.as_ref().map(LoadPermit::suspend);
        if let Some(newest) = self.engine.services.catch_up.newest_engine().await {
            self.engine = newest;
        }
    }

    /// The same, for the client that these parameters name.
    pub async fn catch_up_for_claimed_client(&mut self, parameters: &Parameters) {
        if let Some(id) = claimed_client_id(parameters) {
            self.catch_up_for_client(&id).await;
        }
    }

    /// The id in its Basic credentials. Of the ways to read them, one that names a known client wins.
    fn basic_client_id(&self) -> Option<String> {
        let encoded = basic::strip_scheme("Basic", self.headers.get(header::AUTHORIZATION)?.as_bytes())?;
        let readings = basic::client_credentials(encoded).ok()?;
        let known = readings.iter().find(|login| self.engine.registry.client(&login.id).is_some());
        known.or(readings.first()).map(|login| login.id.clone())
    }

    /// The form of a client that authenticates.
    pub async fn client_form(&mut self) -> Result<Parameters, HttpError> {
        let form = self.form().await?;
        if let Some(id) = claimed_client_id(&form).or_else(|| self.basic_client_id()) {
            self.catch_up_for_client(&id).await;
        }
        Ok(form)
    }

    /// The form of a client that authenticates to be given something, for which its metadata must be current.
    pub async fn client_form_with_document(&mut self) -> Result<Parameters, HttpError> {
        let form = self.client_form().await?;
        self.refresh_client_document(&form).await?;
        Ok(form)
    }

    pub fn has_form(&self) -> bool {
        let media_type = self.header(header::CONTENT_TYPE).and_then(|value| value.split(';').next());
        media_type.is_some_and(|media_type| media_type.trim().eq_ignore_ascii_case(FORM))
    }

    pub async fn form(&mut self) -> Result<Parameters, HttpError> {
        let body = self.body("request_body", self.engine().settings().limits.request_body).await?;
        if !body.is_empty() && !self.has_form() {
            return Err(HttpError::invalid_request(
                StatusCode::BAD_REQUEST,
                format!("the body must be {FORM}"),
            ));
        }
        if body.starts_with(b"{") {
            return Err(HttpError::invalid_request(
                StatusCode::BAD_REQUEST,
                format!("the body is JSON, and must be {FORM}"),
            ));
        }
        let form = Parameters::parse(&body).posted_to(&self.query());
        self.record_claimed_client(&form);
        Ok(form)
    }

    pub fn record_claimed_client(&self, parameters: &Parameters) {
        if let Some(id) = claimed_client_id(parameters) {
            self.context.form_client_id.get_or_init(|| id);
        }
    }

    /// `key` names the limit. warp's own would refuse a chunked body.
    pub async fn body(&mut self, key: &str, limit: ByteSize) -> Result<Vec<u8>, HttpError> {
        let (mut body, time) = (Vec::new(), self.engine().settings().limits.body_time);
        tokio::time::timeout(time.duration(), self.copy_body(&mut body, key, limit))
            .await
            .map_err(|_| body_timeout(time))??;
        Ok(body)
    }

    /// For an import, which may take any time as long as it does not stall.
    pub async fn body_as_file(&mut self) -> Result<File, HttpError> {
        let mut file = tempfile::tempfile().map_err(Refusal::server_error)?;
        self.copy_body(&mut file, "import_body", self.engine().settings().limits.import_body).await?;
        file.rewind().map_err(Refusal::server_error)?;
        Ok(file)
    }

    async fn copy_body(&mut self, to: &mut impl Write, key: &str, limit: ByteSize) -> Result<(), HttpError> {
        let too_large = || {
            HttpError::invalid_request(
                StatusCode::PAYLOAD_TOO_LARGE,
                format!("the body is larger than server.limits.{key} ({limit})"),
            )
        };
        let declared = self.header(header::CONTENT_LENGTH).and_then(|length| length.parse::<usize>().ok());
        if declared.is_some_and(|length| length > limit.0) {
            return Err(too_large());
        }
        let (load, limits, mut room) = (&self.context.load, self.engine.settings().limits, None);
        // The others are an admin's, who has authenticated by now.
        let is_of_stranger = key == "request_body";
        let counted = |size| if is_of_stranger { size } else { 0 };
        let no_room = || overloaded("buffered_requests", limits.buffered_requests);
        if !load.has_buffer_space(counted(declared.unwrap_or(0)), limits.buffered_requests) {
            return Err(no_room());
        }
        // Slow senders must not take the places of those who are ready.
        let aside = self.context.permit.as_ref().map(LoadPermit::suspend);
        let (mut left, silence) = (limit.0, limits.body_time);
        while let Some(chunk) = tokio::time::timeout(silence.duration(), self.body.next())
            .await
            .map_err(|_| body_timeout(silence))?
        {
            let chunk = chunk.map_err(|_| {
                HttpError::invalid_request(StatusCode::BAD_REQUEST, "the body is cut off or malformed")
            })?;
            left = left.checked_sub(chunk.len()).ok_or_else(too_large)?;
            load.reserve_buffer(&mut room, counted(limit.0 - left), limits.buffered_requests)
                .ok_or_else(no_room)?;
            to.write_all(&chunk).map_err(Refusal::server_error)?;
        }
        self.context.body_was_read.store(true, Ordering::Relaxed);
        if is_of_stranger && load.requests.count() >= limits.concurrent_requests.get() {
            return Err(overloaded("concurrent_requests", limits.concurrent_requests));
        }
        drop(aside);
        // A caller must not keep an old config alive by holding its body back.
        self.engine = self.context.live.engine();
        Ok(())
    }
}

fn body_timeout(time: Period) -> HttpError {
    HttpError::invalid_request(
        StatusCode::REQUEST_TIMEOUT,
        format!("the body took longer than server.limits.body_time ({time})"),
    )
}
