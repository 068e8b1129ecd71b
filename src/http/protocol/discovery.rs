//! The public documents: the server's metadata (RFC 8414, OpenID Connect Discovery) and public keys.

use http::header;

use crate::{
    http::{
        reply::{self, HttpError},
        request::Request,
        route::HandlerResult,
    },
    oauth::{PluginHost, Refusal, endpoints::discovery},
    plugin::{PluginCallError, RpcError},
};

/// Caches must revalidate, because a reload can add a key or a grant type at any moment.
const ALWAYS_REVALIDATE: &str = "no-cache";

pub async fn metadata(request: Request) -> HandlerResult {
    Ok(public_document(&discovery::metadata(request.engine())))
}

pub async fn jwks(request: Request) -> HandlerResult {
    Ok(public_document(&request.engine().keys.jwks()))
}

/// The public keys that verify the tokens of a plugin's token format.
pub async fn plugin_keys(request: Request) -> HandlerResult {
    let name = request.path_parameter("plugin");
    let format = request.decoded_path_parameter("format");
    let engine = request.engine();
    let plugin = engine.setup.plugins.named(name).filter(|plugin| plugin.token_formats.contains(&*format));
    let plugin = plugin.ok_or_else(HttpError::not_found)?;

    let host = PluginHost::new(engine, request.caller(), engine.services.clock.now());
    match plugin.public_keys(&host, &format).await {
        Ok(keys) => Ok(public_document(&keys)),
        // A plugin need not publish keys.
        Err(PluginCallError::ErrorReply(RpcError { code: RpcError::METHOD_NOT_FOUND, .. })) => {
            Err(HttpError::not_found())
        }
        Err(error) => Err(Refusal::from_plugin_error(name, &error).into()),
    }
}

fn public_document(body: &impl serde::Serialize) -> warp::reply::Response {
    reply::with_header(reply::public_json(body), header::CACHE_CONTROL, ALWAYS_REVALIDATE)
}
