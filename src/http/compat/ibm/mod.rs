//! The grant management API of IBM Security Verify Access, under `/mga`.

mod grants;

use crate::{
    config::Compat,
    http::{api, reply::ErrorFormat, route::Route},
};

pub fn routes() -> Vec<Route> {
    let mut routes = Vec::new();
    for operation in
        grants::operations("/mga/sps/mga/user/mgmt/grant", "/mga/sps/mga/user/mgmt/grant/{grantId}")
    {
        routes.push(operation.into_route(ErrorFormat::OAUTH).enabled_by(Compat::Grants));
    }
    // The account page needs the same operations whatever `server.compat` says, so they are also under `/api`.
    for operation in grants::operations("/api/grants", "/api/grants/{grantId}") {
        routes.push(operation.into_route(api::ERROR_FORMAT));
    }
    routes
}
