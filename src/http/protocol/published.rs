//! What anybody may read: metadata and public keys.

use http::header;
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use crate::{
    http::{dispatch::not_found, reply, request::Request, route::Outcome},
    oauth::{Refusal, discovery},
    plugin::{CallError, LogHost, message::RpcError},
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
    let mut plugins = request.engine().setup.plugins.iter();
    let plugin =
        plugins.find(|plugin| plugin.name == name && plugin.token_formats.contains(&*format)).cloned();
    drop(plugins);
    let host = LogHost { request_id: Some(request.caller().request_id.clone()) };
    match plugin.ok_or_else(not_found)?.call::<Value>(host, c"public_keys", &json!({"format": format})).await
    {
        Ok(keys) => Ok(published(&keys)),
        Err(CallError::Failed(RpcError { code: RpcError::METHOD_NOT_FOUND, .. })) => Err(not_found()),
        Err(error) => Err(Refusal::of_plugin(&name, &error).into()),
    }
}

fn published(body: &impl serde::Serialize) -> warp::reply::Response {
    reply::with_header(reply::public_json(body), header::CACHE_CONTROL, ALWAYS_ASK_AGAIN)
}
