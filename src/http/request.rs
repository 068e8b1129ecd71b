//! A request as handlers get it.

use std::{pin::Pin, sync::Arc};

use bytes::{Buf, Bytes};
use futures_util::{Stream, StreamExt, TryStreamExt};
use http::{HeaderMap, HeaderName, Method, StatusCode, header};
use warp::{Filter, Rejection};

use super::reply::Problem;
use crate::{
    oauth::{Caller, ClientRequest, Engine, Parameters},
    reconcile::Live,
};

const FORM: &str = "application/x-www-form-urlencoded";

/// What the dispatcher settles before routing.
pub struct Exchange {
    pub live: Arc<Live>,
    pub caller: Caller,
    pub is_from_trusted_proxy: bool,
    pub query: String,
}

pub struct Request {
    exchange: Arc<Exchange>,
    engine: Arc<Engine>,
    pub method: Method,
    pub headers: HeaderMap,
    body: Pin<Box<dyn Stream<Item = Result<Bytes, warp::Error>> + Send + Sync>>,
}

/// It takes the body, so it stands after the filters that choose a route.
pub fn request() -> impl Filter<Extract = (Request,), Error = Rejection> + Clone {
    warp::ext::get()
        .and(warp::method())
        .and(warp::header::headers_cloned())
        .and(warp::body::stream())
        .map(Request::new)
}

impl Request {
    fn new<B: Buf>(
        exchange: Arc<Exchange>,
        method: Method,
        headers: HeaderMap,
        body: impl Stream<Item = Result<B, warp::Error>> + Send + Sync + 'static,
    ) -> Self {
        let body = Box::pin(body.map_ok(|mut chunk| chunk.copy_to_bytes(chunk.remaining())));
        Self { engine: exchange.live.engine(), exchange, method, headers, body }
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    pub fn live(&self) -> &Live {
        &self.exchange.live
    }

    pub fn caller(&self) -> &Caller {
        &self.exchange.caller
    }

    pub fn headers_of_trusted_proxy(&self) -> Option<&HeaderMap> {
        self.exchange.is_from_trusted_proxy.then_some(&self.headers)
    }

    pub fn query(&self) -> Parameters {
        Parameters::parse(self.exchange.query.as_bytes())
    }

    fn header(&self, name: HeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn of_client<'r>(&'r self, parameters: &'r Parameters) -> Result<ClientRequest<'r>, Problem> {
        let mut values = self.headers.get_all(header::AUTHORIZATION).iter();
        let authorization = values.next().map(|value| value.as_bytes());
        if values.next().is_some() {
            return Err(Problem::of_request(StatusCode::BAD_REQUEST, "the Authorization header is repeated"));
        }
        Ok(ClientRequest { caller: self.caller(), authorization, parameters })
    }

    pub fn has_form(&self) -> bool {
        let media_type = self.header(header::CONTENT_TYPE).and_then(|value| value.split(';').next());
        media_type.is_some_and(|media_type| media_type.trim().eq_ignore_ascii_case(FORM))
    }

    pub async fn form(&mut self) -> Result<Parameters, Problem> {
        let body = self.body().await?;
        // A caller must not keep an old config alive by holding its body back.
        self.engine = self.exchange.live.engine();
        if !body.is_empty() && !self.has_form() {
            return Err(Problem::of_request(StatusCode::BAD_REQUEST, format!("the body must be {FORM}")));
        }
        Ok(Parameters::parse(&body))
    }

    /// warp's own limit would refuse a chunked body.
    async fn body(&mut self) -> Result<Vec<u8>, Problem> {
        let limits = self.engine().settings().limits;
        let too_large = || {
            let description =
                format!("the body is larger than server.limits.request_body ({})", limits.request_body);
            Problem::of_request(StatusCode::PAYLOAD_TOO_LARGE, description)
        };
        let declared = self.header(header::CONTENT_LENGTH).and_then(|length| length.parse::<usize>().ok());
        if declared.is_some_and(|length| length > limits.request_body.0) {
            return Err(too_large());
        }
        let read = async {
            let mut body = Vec::new();
            while let Some(chunk) = self.body.next().await {
                let chunk = chunk.map_err(|_| {
                    Problem::of_request(StatusCode::BAD_REQUEST, "the body is cut off or malformed")
                })?;
                if body.len() + chunk.len() > limits.request_body.0 {
                    return Err(too_large());
                }
                body.extend_from_slice(&chunk);
            }
            Ok(body)
        };
        tokio::time::timeout(limits.body_time.duration(), read).await.map_err(|_| {
            let description =
                format!("the body took longer than server.limits.body_time ({})", limits.body_time);
            Problem::of_request(StatusCode::REQUEST_TIMEOUT, description)
        })?
    }
}
