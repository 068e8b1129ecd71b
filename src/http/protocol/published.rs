//! What anybody may read: metadata and public keys.

use http::header;
use percent_encoding::percent_decode_str;

use crate::{
    http::{dispatch::not_found, reply, request::Request, route::Outcome},
    oauth::{PluginHost, Refusal, discovery},
    plugin::{CallError, RpcError},
};

/// A reload can add a key or a grant type at any moment.
const ALWAYS_ASK_AGAIN: &str = "no-cache";

pub async fn metadata(request: Request) -> Outcome {
    Ok(published(&discovery::metadata(request.engine())))
}

pub async fn jwks(request: Request) -> Outcome {
    Ok(published(&request.engine().keys.jwks()))
}

pub async fn plugin_keys(request: Request, name: String, format: String) -> Outcome {
    let format = percent_decode_str(&format).decode_utf8_lossy();
    let engine = request.engine();
    let plugin = engine.setup.plugins.named(&name).filter(|plugin| plugin.token_formats.contains(&*format));
    let host = PluginHost::new(engine, request.caller(), engine.services.clock.now());
    match plugin.ok_or_else(not_found)?.public_keys(&host, &format).await {
        Ok(keys) => Ok(published(&keys)),
        Err(CallError::Failed(RpcError { code: RpcError::METHOD_NOT_FOUND, .. })) => Err(not_found()),
        Err(error) => Err(Refusal::of_plugin(&name, &error).into()),
    }
}

fn published(body: &impl serde::Serialize) -> warp::reply::Response {
    reply::with_header(reply::public_json(body), header::CACHE_CONTROL, ALWAYS_ASK_AGAIN)
}
