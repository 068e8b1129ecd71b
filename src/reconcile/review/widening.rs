//! Which changes may give somebody more than they had. Where that cannot be told, as of a rule's text, it
//! says that they may.

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use super::{FieldChange, fields::items};
use crate::{model::Period, reconcile::Action};

/// Of an object that comes or goes.
pub fn of_action(kind: &str, action: Action, fields: &[FieldChange]) -> bool {
    let had = |names: &[&str]| fields.iter().any(|field| names.contains(&field.field.as_str()));
    match (action, kind) {
        (Action::Create, "blacklist" | "rule") => false,
        (Action::Create, "identity_provider") => {
            !fields.iter().any(|field| field.field == "enabled" && field.after == false)
        }
        (Action::Create | Action::Revive | Action::Enable, _) | (Action::Remove, "blacklist" | "rule") => {
            true
        }
        // A client of the API keeps the bare name.
        (Action::Remove, "scope") => had(&["roles", "usage_limit"]),
        (Action::Remove, "plugin") => had(&["hooks"]),
        _ => false,
    }
}

pub fn of_field(kind: &str, action: Action, change: &FieldChange, defaults: &Value) -> bool {
    let FieldChange { field, before, after, .. } = change;
    let (gains, loses) = (change.gained().next().is_some(), change.lost().next().is_some());
    // Of a list whose absence admits anyone.
    let loosens = !before.is_null() && (after.is_null() || gains);
    let turns_on = !matches!(after, Value::Null | Value::Bool(false));
    let key = field.split('.').next().unwrap_or_default();
    match (kind, key) {
        ("client" | "server", "tokens") | ("server", "sessions") => lengthens(change, defaults),
        (
            "client",
            "scopes" | "grant_types" | "redirect_uris" | "post_logout_redirect_uris" | "request_uris",
        )
        | ("client", "audience" | "legacy" | "authorities")
        | ("scope", "claims")
        | ("user", "roles")
        | ("whitelist", "allowed_scopes")
        | ("api", "auth") => gains,
        ("client", "secret" | "secrets" | "api_key") | ("user", "password") => {
            change.widens && action != Action::Create
        }
        ("client", "roles" | "identity_providers" | "response_types" | "default_scopes")
        | ("scope", "roles")
        | ("server", "compat") => loosens,
        ("client", "allow_introspection") => before != true && turns_on && gains,
        ("client", "token_endpoint_auth_method") => {
            after == "none" || !(before.is_null() || before == "none")
        }
        ("client", "subject_type") => before == "pairwise",
        ("client", "sector_identifier_uri") => action != Action::Create,
        (
            "client",
            "require_pushed_authorization_requests"
            | "require_signed_request_object"
            | "dpop_bound_access_tokens",
        )
        | ("server", "dpop") => before == true,
        (
            "client",
            "token_endpoint_auth_signing_alg"
            | "request_object_signing_alg"
            | "id_token_encrypted_response_alg"
            | "userinfo_encrypted_response_alg"
            | "backchannel_logout_uri",
        ) => !before.is_null(),
        ("client", "default_acr_values" | "rate_limit") | ("server", "tls" | "metrics") => !before.is_null(),
        ("client", "protected_resource" | "reuse_refresh_token" | "jwks" | "jwks_uri")
        | ("scope", "default" | "dynamic_registration" | "audience") => turns_on,
        // APIs act on a token's claims, and plugins on a client's metadata.
        ("client", "claims" | "metadata") | ("user", "claims") => gains && action != Action::Create,
        ("client", "default_max_age") | ("scope", "usage_limit") => {
            before.as_u64().is_some_and(|old| after.as_u64().is_none_or(|new| new > old))
        }
        ("scope", "structured") => field == "structured" && before.is_null(),
        ("api", "scopes" | "audience") => loses,
        ("server", "delegated") => loses || merges_teams(change),
        ("identity_provider", "enabled") => before == false,
        ("identity_provider", "name") => false,
        ("identity_provider", "require_claims") => loosens,
        ("identity_provider", "reauthenticate_after") => !before.is_null() && lengthens(change, defaults),
        ("identity_provider", "roles") => {
            // A group that is no longer mapped gets the default roles.
            gains || field == "roles.map" || (field.starts_with("roles.map.") && after.is_null())
        }
        ("rule", "when" | "require") => action != Action::Create,
        ("server", "trusted_proxies" | "plugin_path") => gains,
        ("server", "reveal_secrets") => before == false,
        ("server", "registration") => {
            field != "registration.mode" || (turns_on && after != "closed" && before != "open")
        }
        ("server", "reconcile") => field == "reconcile.secret_overlap" && lengthens(change, defaults),
        ("server", "limits") => {
            ["failed", "registrations", "pending", "rate"].iter().any(|word| field.contains(word))
        }
        ("server", "management") => field != "management.listen" || !before.is_null(),
        ("server", "log" | "pages" | "drain") => false,
        ("plugin", "timeout" | "workers" | "isolation" | "watch" | "test_secrets") => false,
        ("plugin", "grant_types" | "token_formats" | "directories") => gains,
        ("plugin", "hooks") => loses,
        ("server" | "plugin" | "identity_provider", _) => action != Action::Create,
        _ => false,
    }
}

/// A pattern of fewer steps may take in the folders of several teams as one.
fn merges_teams(change: &FieldChange) -> bool {
    let depth = |pattern: &Value| pattern.as_str().map(|text| Path::new(text).components().count());
    change.gained().any(|new| items(&change.before).iter().any(|old| depth(new) < depth(old)))
}

fn lengthens(FieldChange { field, before, after, .. }: &FieldChange, defaults: &Value) -> bool {
    let default = field.split('.').fold(defaults, |value, key| &value[key]);
    // Without a default either, there is no limit.
    let [before, after] = [before, after]
        .map(|value| Option::<Period>::deserialize(if value.is_null() { default } else { value }));
    matches!((before, after), (Ok(Some(old)), Ok(new)) if new.is_none_or(|new| new > old))
}
