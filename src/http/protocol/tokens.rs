//! The token, UserInfo, introspection and revocation endpoints.
//!
//! Each handler boxes its call into `oauth`, so that a request uses little memory while it waits for its body.

use http::{Method, StatusCode, header};
use serde_json::json;
use warp::reply::Response;

use crate::{
    http::{
        cors::OwningClient,
        reply::{self, HttpError, LogNote},
        request::Request,
        route::HandlerResult,
    },
    oauth::{
        Dialect, ErrorCode, Parameters, Refusal,
        endpoints::{
            introspection::{self, IntrospectionOutcome},
            revocation,
            token::{self, TokenReply},
            userinfo::{self, UserInfoResponse},
        },
    },
};

/// RFC 6749 section 3.2.
pub async fn token(mut request: Request, dialect: Dialect) -> HandlerResult {
    let form = request.client_form_refreshing_metadata_document().await?;
    let result =
        Box::pin(token::answer_token_request(request.engine(), &request.client_request(&form)?, dialect))
            .await;
    let token_reply = result.map_err(|refusal| error_in_dialect(refusal, dialect))?;

    let mut response = reply::json(&token_reply);
    if let TokenReply::Tokens(tokens) = token_reply {
        response.extensions_mut().insert(OwningClient(tokens.client));
    }
    Ok(response)
}

fn error_in_dialect(refusal: Refusal, dialect: Dialect) -> HttpError {
    let mut error = HttpError::from(refusal);
    if error.refusal.code == ErrorCode::InvalidClient && dialect.invalid_client_is_400 {
        error.status = StatusCode::BAD_REQUEST;
    }
    if error.refusal.code == ErrorCode::ServerError
        && let Some(name) = dialect.server_error_name
    {
        error.refusal = error.refusal.with_code(ErrorCode::Other(name.into()));
    }
    error
}

/// OpenID Connect Core section 5.3.
pub async fn userinfo(mut request: Request) -> HandlerResult {
    // A body that is not a form is ignored: some clients POST an empty JSON object with the Authorization header.
    let form = if request.method == Method::POST && request.has_form_content_type() {
        request.form().await?
    } else {
        Parameters::default()
    };
    let (info, client) =
        Box::pin(userinfo::userinfo(request.engine(), &request.client_request(&form)?)).await?;

    let mut response = match info {
        UserInfoResponse::Json(claims) => reply::json(&claims),
        UserInfoResponse::Jwt(token) => {
            let response = Response::new(token.into());
            reply::no_store(reply::with_header(response, header::CONTENT_TYPE, "application/jwt"))
        }
    };
    response.extensions_mut().insert(OwningClient(client));
    Ok(response)
}

/// RFC 7662.
pub async fn introspect(mut request: Request) -> HandlerResult {
    let form = request.client_form().await?;
    let outcome =
        Box::pin(introspection::introspect(request.engine(), &request.client_request(&form)?)).await?;
    match outcome {
        IntrospectionOutcome::Active(token) => Ok(reply::json(&token)),
        IntrospectionOutcome::Inactive(reason) => {
            let mut response = reply::json(&json!({"active": false}));
            response.extensions_mut().insert(LogNote(reason));
            Ok(response)
        }
    }
}

/// RFC 7009.
pub async fn revoke(mut request: Request) -> HandlerResult {
    let form = request.client_form().await?;
    Box::pin(revocation::revoke(request.engine(), &request.client_request(&form)?)).await?;
    Ok(reply::empty(StatusCode::OK))
}
