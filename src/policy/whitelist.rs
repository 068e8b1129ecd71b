//! The checks of a whitelist entry, which lets a client get scopes without the user's consent.

use super::{Catalog, Violation, check_scope_names};
use crate::model::{Client, OFFLINE_ACCESS, Scope, Whitelist, is_reserved_scope};

/// Checks the entry's scopes. `client` is the client that the entry is for.
pub fn check_whitelist(whitelist: &Whitelist, client: &Client, catalog: &Catalog<'_>) -> Vec<Violation> {
    const FIELD: &str = "allowed_scopes";
    let mut violations = check_scope_names(FIELD, &whitelist.allowed_scopes, catalog);
    for name in whitelist.allowed_scopes.iter() {
        let Some(scope) = catalog.scope(name) else { continue };
        if is_reserved_scope(name) {
            let message = format!("`{name}` is only ever given with the user's consent");
            violations.push(Violation::error(FIELD, message, "remove it from the whitelist").at_item(name));
        } else if name != OFFLINE_ACCESS && !has_scope(client, scope, catalog) {
            // `offline_access` is exempt, because a client with the refresh grant can request it without listing it.
            let message = format!("client {:?} cannot ask for `{name}`", client.client_id);
            let remedy = "remove it here, or add it to the client's `scopes`";
            violations.push(Violation::warning(FIELD, message, remedy).at_item(name));
        }
    }
    violations
}

/// Whether the client has `scope`, with any value if it is structured.
fn has_scope(client: &Client, scope: &Scope, catalog: &Catalog<'_>) -> bool {
    client.scopes.iter().filter_map(|name| catalog.scope(name)).any(|listed| listed.name == scope.name)
}
