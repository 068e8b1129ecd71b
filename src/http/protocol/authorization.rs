//! The endpoints at which a client starts an authorization without a browser: pushed authorization requests (RFC
//! 9126) and device authorization (RFC 8628).

use http::StatusCode;

use crate::{
    http::{cors::OwningClient, reply, request::Request, route::HandlerResult},
    oauth::{authorize, endpoints::device},
};

pub async fn pushed_authorization_request(mut request: Request) -> HandlerResult {
    let form = request.client_form_refreshing_metadata_document().await?;
    let pushed = authorize::push(request.engine(), &request.client_request(&form)?).await?;
    let mut response = reply::json(&pushed);
    *response.status_mut() = StatusCode::CREATED;
    response.extensions_mut().insert(OwningClient(pushed.client));
    Ok(response)
}

pub async fn device_authorization(mut request: Request) -> HandlerResult {
    let form = request.client_form_refreshing_metadata_document().await?;
    let codes = device::begin(request.engine(), &request.client_request(&form)?).await?;
    let mut response = reply::json(&codes);
    response.extensions_mut().insert(OwningClient(codes.client));
    Ok(response)
}
