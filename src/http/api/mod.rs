//! Grantry's own JSON APIs, and the machinery that the vendors' JSON APIs share with them.
//!
//! An `ApiOperation` becomes a route. Before its handler runs, `access` authenticates the caller, and the handler
//! gets an `ApiCall`. `list` streams long lists, and `errors` maps the errors of the `admin` module. The other files
//! each have the operations of one subject.

mod access;
mod account;
mod call;
mod config_entries;
mod config_export;
mod errors;
mod inspector;
pub mod list;
mod operation;
mod registration;
mod status;
mod stops;
mod users;

pub use access::{ApiAccess, Principal};
pub use call::{ApiCall, Paging, ResponseContext};
pub use errors::{ERROR_FORMAT, is_not_found_or_conflict};
pub use operation::{ApiOperation, PAGING, PAGING_AND_REVEAL};

use super::route::Route;

pub fn routes() -> Vec<Route> {
    let groups = [
        status::operations(),
        account::operations(),
        users::operations(),
        stops::operations(),
        inspector::operations(),
        config_export::operations(),
    ];
    let under_api = groups.into_iter().flatten().map(|operation| operation.into_route(ERROR_FORMAT));
    under_api.chain(config_entries::routes()).chain(registration::routes()).collect()
}
