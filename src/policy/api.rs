use super::{Catalog, Finding, check_name, check_slug, client::check_scope_names};
use crate::model::{Api, is_reserved_scope};

pub fn check_api(api: &Api, catalog: &Catalog<'_>) -> Vec<Finding> {
    let mut findings = Vec::from_iter(check_slug("name", &api.name));
    findings.extend(check_scope_names("scopes", &api.scopes, catalog));
    findings.extend(api.scopes.iter().filter(|name| is_reserved_scope(name)).map(|name| {
        Finding::error(
            "scopes",
            format!("`{name}` is for Grantry's own APIs"),
            "declare a scope for this one",
        )
        .at(name)
    }));
    findings.extend(api.audience.as_deref().and_then(|audience| check_name("audience", audience)));
    findings.extend(
        api.auth
            .is_empty()
            .then(|| Finding::error("auth", "nobody could call this API", "list bearer, basic or api_key")),
    );
    findings
}
