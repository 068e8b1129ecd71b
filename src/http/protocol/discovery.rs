//! What anybody may read: metadata and public keys.

use http::header;
use percent_encoding::percent_decode_str;

use crate::{
    http::{reply, request::Request, route::HandlerResult, server::dispatch::not_found},
    oauth::{PluginHost, Refusal, endpoints::discovery},
    plugin::{PluginCallError, RpcError},
};

/// A reload can add a key or a grant type at any moment.
const ALWAYS_REVALIDATE: &str = "no-cache";

pub async fn metadata(request: Request) -> HandlerResult {
    Ok(public_document(&discovery::metadata(request.engine())))
}

pub async fn jwks(request: Request) -> HandlerResult {
    Ok(public_document(&request.engine().keys.jwks()))
}

pub async fn plugin_keys(request: Request, name: String, format: String) -> HandlerResult {
    let format = percent_decode_str(&format).decode_utf8_lossy();
    let engine = request.engine();
    let plugin = engine.setup.plugins.named(&name).filter(|plugin| plugin.token_formats.contains(&*format));
    let host = PluginHost::new(engine, request.caller(), engine.services.clock.now());
    match plugin.ok_or_else(not_found)?.public_keys(&host, &format).await {
        Ok(keys) => Ok(public_document(&keys)),
        Err(PluginCallError::ErrorReply(RpcError { code: RpcError::METHOD_NOT_FOUND, .. })) => {
            Err(not_found())
        }
        Err(error) => Err(Refusal::from_plugin_error(&name, &error).into()),
    }
}

fn public_document(body: &impl serde::Serialize) -> warp::reply::Response {
    reply::with_header(reply::public_json(body), header::CACHE_CONTROL, ALWAYS_REVALIDATE)
}
