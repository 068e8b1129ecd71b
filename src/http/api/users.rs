//! `/api/users`: lists and reads the local users and those of identity providers and plugins.

use http::{HeaderValue, Method};

use super::{
    access::ApiAccess,
    call::ApiCall,
    operation::{ApiOperation, NEWEST_FIRST_PAGING, QueryParameter},
};
use crate::{
    admin::users::{self, UserRow},
    http::{reply, route::HandlerResult},
};

const USERS_QUERY: &[QueryParameter] = &[
    NEWEST_FIRST_PAGING[0],
    ("after", "string", "The last `sub` of the previous page."),
    ("q", "string", "Only users whose names or claims contain this text, ignoring case."),
];

pub fn operations() -> Vec<ApiOperation> {
    const LIST: &str = "List the local users, and then those of providers and plugins; the header `X-Total-Count` has their number";
    vec![
        ApiOperation::new(Method::GET, "/api/users", ApiAccess::Admin, LIST, list)
            .with_response_schema::<Vec<UserRow>>()
            .with_query(USERS_QUERY),
        ApiOperation::new(Method::GET, "/api/users/{sub}", ApiAccess::Admin, "Read a user", read)
            .with_response_schema::<UserRow>(),
    ]
}

async fn list(call: ApiCall) -> HandlerResult {
    // Only `limit` and `q` are taken from this. Users are paged by `after`, which is a `sub`.
    let paging = call.newest_first_paging()?;
    let search = paging.search.unwrap_or_default().to_lowercase();
    let query = call.request.query();
    let after = query.get("after")?.unwrap_or_default();
    let page = users::list_page(call.engine(), &search, after, paging.limit).await?;
    let mut response = reply::json(&page.rows);
    response.headers_mut().insert("x-total-count", HeaderValue::from(page.total));
    Ok(response)
}

async fn read(call: ApiCall) -> HandlerResult {
    Ok(reply::json(&users::find(call.engine(), &call.path_parameter).await?))
}
