//! `/api/applications`: the clients that have access to the signed-in user's account.

use http::{Method, StatusCode};

use super::{LANGUAGE, language_of_descriptions};
use crate::{
    admin::users::applications::{self, AuthorizedApplication},
    http::{
        api::{access::ApiAccess, call::ApiCall, list, operation::ApiOperation},
        reply,
        route::HandlerResult,
    },
};

pub fn operations() -> Vec<ApiOperation> {
    const LIST: &str = "List the clients that can use the user's account";
    const WITHDRAW: &str = "Withdraw all approvals, grants and tokens from an application";
    vec![
        ApiOperation::new(Method::GET, "/api/applications", ApiAccess::User, LIST, list)
            .with_response_schema::<Vec<AuthorizedApplication>>()
            .with_query(LANGUAGE),
        ApiOperation::new(
            Method::DELETE,
            "/api/applications/{client_id}",
            ApiAccess::User,
            WITHDRAW,
            withdraw,
        ),
    ]
}

async fn list(call: ApiCall) -> HandlerResult {
    let language = language_of_descriptions(&call)?;
    let applications = applications::list(call.engine(), call.user(), &language).await?;
    list::array(call, |_, mut list| async move {
        for application in applications {
            list.push(application).await?;
        }
        Ok(list)
    })
    .await
}

async fn withdraw(call: ApiCall) -> HandlerResult {
    applications::withdraw(call.engine(), call.user(), &call.path_parameter, &call.actor()).await?;
    Ok(reply::empty(StatusCode::OK))
}
