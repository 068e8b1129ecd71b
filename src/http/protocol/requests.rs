//! The endpoints at which a client leaves a request for its user.

use http::StatusCode;

use crate::{
    http::{cors::MeantFor, reply, request::Request, route::Outcome},
    oauth::{authorize, device},
};

pub async fn push(mut request: Request) -> Outcome {
    let form = request.client_form().await?;
    let pushed = authorize::push(request.engine(), &request.of_client(&form)?).await?;
    let mut response = reply::json(&pushed);
    *response.status_mut() = StatusCode::CREATED;
    response.extensions_mut().insert(MeantFor(pushed.client));
    Ok(response)
}

pub async fn device(mut request: Request) -> Outcome {
    let form = request.client_form().await?;
    let codes = device::begin(request.engine(), &request.of_client(&form)?).await?;
    let mut response = reply::json(&codes);
    response.extensions_mut().insert(MeantFor(codes.client));
    Ok(response)
}
