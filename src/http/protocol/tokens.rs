//! Issuing, introspecting and revoking.

use http::StatusCode;
use serde_json::json;

use crate::{
    http::{
        reply::{self, Note},
        request::Request,
        route::Outcome,
    },
    oauth::{self, introspect::Answer},
};

pub async fn token(mut request: Request) -> Outcome {
    let form = request.form().await?;
    Ok(reply::json(&oauth::token::exchange(request.engine(), &request.of_client(&form)?).await?))
}

pub async fn introspect(mut request: Request) -> Outcome {
    let form = request.form().await?;
    Ok(match oauth::introspect::introspect(request.engine(), &request.of_client(&form)?).await? {
        Answer::Active(token) => reply::json(&token),
        Answer::Inactive(reason) => {
            let mut response = reply::json(&json!({"active": false}));
            response.extensions_mut().insert(Note(reason));
            response
        }
    })
}

pub async fn revoke(mut request: Request) -> Outcome {
    let form = request.form().await?;
    oauth::revoke::revoke(request.engine(), &request.of_client(&form)?).await?;
    Ok(reply::empty(StatusCode::OK))
}
