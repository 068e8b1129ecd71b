//! The endpoints that issue or take tokens.

use http::{Method, StatusCode};
use serde_json::json;

use crate::{
    http::{
        cors::MeantFor,
        reply::{self, Note},
        request::Request,
        route::Outcome,
    },
    oauth::{self, Parameters, introspect::Answer},
};

pub async fn token(mut request: Request) -> Outcome {
    let form = request.form().await?;
    let tokens = oauth::token::exchange(request.engine(), &request.of_client(&form)?).await?;
    let mut response = reply::json(&tokens);
    response.extensions_mut().insert(MeantFor(tokens.client));
    Ok(response)
}

pub async fn userinfo(mut request: Request) -> Outcome {
    // Some clients POST an empty JSON object beside the header.
    let form = if request.method == Method::POST && request.has_form() {
        request.form().await?
    } else {
        Parameters::default()
    };
    let (claims, client) = oauth::userinfo::userinfo(request.engine(), &request.of_client(&form)?).await?;
    let mut response = reply::json(&claims);
    response.extensions_mut().insert(MeantFor(client));
    Ok(response)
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
