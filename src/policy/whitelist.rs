use super::{Catalog, Violation, client::check_scope_names};
use crate::model::{Client, OFFLINE_ACCESS, Whitelist, is_reserved_scope};

pub fn check_whitelist(whitelist: &Whitelist, client: &Client, catalog: &Catalog<'_>) -> Vec<Violation> {
    const FIELD: &str = "allowed_scopes";
    let mut findings = check_scope_names(FIELD, &whitelist.allowed_scopes, catalog);
    for name in whitelist.allowed_scopes.iter() {
        let Some(scope) = catalog.scope(name) else { continue };
        let reachable = name == OFFLINE_ACCESS
            || client.scopes.iter().any(|own| catalog.scope(own).is_some_and(|own| own.name == scope.name));
        if is_reserved_scope(name) {
            let message = format!("`{name}` is only ever given with the user's consent");
            findings.push(Violation::error(FIELD, message, "remove it from the whitelist").at_item(name));
        } else if !reachable {
            let message = format!("client {:?} cannot ask for `{name}`", client.client_id);
            findings.push(
                Violation::warning(FIELD, message, "remove it here, or add it to the client's `scopes`")
                    .at_item(name),
            );
        }
    }
    findings
}
