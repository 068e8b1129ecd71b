//! The endpoints that issue or take tokens. Their work is boxed, so that a wait for a body holds little memory.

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
        self, Dialect, ErrorCode, Parameters,
        endpoints::{introspection::IntrospectionOutcome, token::TokenReply, userinfo::UserInfoResponse},
    },
};

pub async fn token(mut request: Request, dialect: Dialect) -> HandlerResult {
    if request.method == Method::GET {
        return Box::pin(tokeninfo(request)).await;
    }
    let form = request.client_form_with_document().await?;
    let outcome = Box::pin(oauth::endpoints::token::exchange(
        request.engine(),
        &request.client_request(&form)?,
        dialect,
    ))
    .await;
    let answer = outcome.map_err(|refusal| in_dialect(refusal.into(), dialect))?;
    let mut response = reply::json(&answer);
    if let TokenReply::Tokens(tokens) = answer {
        response.extensions_mut().insert(OwningClient(tokens.client));
    }
    Ok(response)
}

fn in_dialect(HttpError { status, refusal }: HttpError, dialect: Dialect) -> HttpError {
    match (&refusal.code, dialect.server_error_name) {
        (ErrorCode::InvalidClient, _) if dialect.invalid_client_is_400 => {
            HttpError { status: StatusCode::BAD_REQUEST, refusal }
        }
        (ErrorCode::ServerError, Some(name)) => {
            HttpError { status, refusal: refusal.with_code(ErrorCode::Other(name.into())) }
        }
        _ => HttpError { status, refusal },
    }
}

pub async fn tokeninfo(request: Request) -> HandlerResult {
    Ok(reply::json(
        &oauth::tokens::bearer::tokeninfo(request.engine(), &request.client_request(&request.query())?)
            .await?,
    ))
}

pub async fn userinfo(mut request: Request) -> HandlerResult {
    // Some clients POST an empty JSON object beside the header.
    let form = if request.method == Method::POST && request.has_form() {
        request.form().await?
    } else {
        Parameters::default()
    };
    let (info, client) =
        Box::pin(oauth::endpoints::userinfo::userinfo(request.engine(), &request.client_request(&form)?))
            .await?;
    let mut response = match info {
        UserInfoResponse::Json(claims) => reply::json(&claims),
        UserInfoResponse::Jwt(token) => reply::no_store(reply::with_header(
            Response::new(token.into()),
            header::CONTENT_TYPE,
            "application/jwt",
        )),
    };
    response.extensions_mut().insert(OwningClient(client));
    Ok(response)
}

pub async fn introspect(mut request: Request) -> HandlerResult {
    let form = request.client_form().await?;
    Ok(
        match Box::pin(oauth::endpoints::introspection::introspect(
            request.engine(),
            &request.client_request(&form)?,
        ))
        .await?
        {
            IntrospectionOutcome::Active(token) => reply::json(&token),
            IntrospectionOutcome::Inactive(reason) => {
                let mut response = reply::json(&json!({"active": false}));
                response.extensions_mut().insert(LogNote(reason));
                response
            }
        },
    )
}

pub async fn revoke(mut request: Request) -> HandlerResult {
    let form = request.client_form().await?;
    Box::pin(oauth::endpoints::revocation::revoke(request.engine(), &request.client_request(&form)?)).await?;
    Ok(reply::empty(StatusCode::OK))
}
