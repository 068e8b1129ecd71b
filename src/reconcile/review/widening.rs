//! Decides whether a change widens access, that is, may give a client or user something that it did not have.
//!
//! When that cannot be decided, as for the text of a rule, the change counts as widening. So does a change to
//! any kind or key that is not listed here, which makes it safe to forget one.
//!
//! In this file, a *key* is a config key. Each `*_key_widens` function returns `None` for a key that it does not list.

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use super::{FieldChange, fields::items};
use crate::{
    model::{Period, grant_type, token_format},
    reconcile::PlanAction,
};

/// Whether the action itself widens access, whatever the fields are.
pub fn action_widens(kind: &str, action: PlanAction, fields: &[FieldChange]) -> bool {
    let field = |name: &str| fields.iter().find(|field| field.field == name);
    match action {
        PlanAction::Create => match kind {
            "blacklist" | "rule" => false,
            "identity_provider" => field("enabled").is_none_or(|enabled| enabled.after != false),
            _ => true,
        },
        PlanAction::Remove => match kind {
            "client" | "user" | "scope" | "whitelist" | "api" | "identity_provider" | "test" => false,
            // A claims hook can deny a token, so removing it widens access.
            "plugin" => field("hooks").is_some() || field("grant_types").is_some_and(restores_built_in_grant),
            _ => true,
        },
        PlanAction::Revive | PlanAction::Enable => true,
        // For these actions, only the changed fields can widen access.
        PlanAction::Update | PlanAction::Adopt | PlanAction::Release | PlanAction::Disable => false,
    }
}

/// Whether the change to one field widens access. `defaults` has the values of the fields that are left out.
pub fn field_widens(kind: &str, action: PlanAction, change: &FieldChange, defaults: &Value) -> bool {
    let edit = FieldEdit { change, defaults, is_new_object: action == PlanAction::Create };
    let key = change.field.split('.').next().unwrap_or_default();
    let verdict = match kind {
        "client" => client_key_widens(key, &edit),
        "scope" => scope_key_widens(key, &edit),
        "user" => user_key_widens(key, &edit),
        "whitelist" if key == "allowed_scopes" => Some(edit.adds_item()),
        "api" => api_entry_key_widens(key, &edit),
        "identity_provider" => provider_key_widens(key, &edit),
        "server" => server_key_widens(key, &edit),
        "plugin" => plugin_key_widens(key, &edit),
        // A stored rule has copies of `server.tokens` and `server.limits.rule_cost`, which are judged under `server`.
        "rule" if key == "tokens" || key == "cost_limit" => Some(false),
        "test" => Some(false),
        _ => None,
    };
    // A new object is marked as a whole, so its unlisted keys are not marked again.
    verdict.unwrap_or(!edit.is_new_object)
}

fn client_key_widens(key: &str, edit: &FieldEdit<'_>) -> Option<bool> {
    // For a secret, `fields::credential_change` has already set `widens`, because only it sees the unmasked values.
    let FieldChange { before, after, widens: has_new_secret, .. } = edit.change;
    Some(match key {
        "client_name"
        | "description"
        | "client_uri"
        | "logo_uri"
        | "tos_uri"
        | "policy_uri"
        | "contacts"
        | "software_id"
        | "software_version"
        | "initiate_login_uri"
        | "application_type"
        | "require_auth_time"
        | "backchannel_logout_session_required"
        | "id_token_signed_response_alg"
        | "userinfo_signed_response_alg"
        | "id_token_encrypted_response_enc"
        | "userinfo_encrypted_response_enc" => false,
        "tokens" => return tokens_key_widens(edit),
        "scopes"
        | "grant_types"
        | "redirect_uris"
        | "post_logout_redirect_uris"
        | "request_uris"
        | "audience"
        | "legacy"
        | "authorities" => edit.adds_item(),
        "secret" | "secrets" | "api_key" => *has_new_secret && !edit.is_new_object,
        "roles" | "identity_providers" | "response_types" | "default_scopes" => {
            edit.extends_or_drops_allow_list()
        }
        // The value is `true` for every token, or a list of audiences. Nothing is wider than `true`.
        "allow_introspection" => *before != true && edit.new_value_is_on() && edit.adds_item(),
        // Only a change from `none` or from the default to a method with a credential is known not to widen.
        "token_endpoint_auth_method" => after == "none" || !(before.is_null() || before == "none"),
        "subject_type" => before == "pairwise",
        "require_pushed_authorization_requests"
        | "require_signed_request_object"
        | "dpop_bound_access_tokens" => *before == true,
        // Setting one of these keys adds a restriction or a protection. Changing or removing it may take that away.
        "token_endpoint_auth_signing_alg"
        | "request_object_signing_alg"
        | "id_token_encrypted_response_alg"
        | "userinfo_encrypted_response_alg"
        | "backchannel_logout_uri"
        | "default_acr_values"
        | "rate_limit" => !before.is_null(),
        "protected_resource" | "reuse_refresh_token" | "jwks" | "jwks_uri" => edit.new_value_is_on(),
        "default_max_age" => edit.raises_limit(),
        // APIs act on a token's claims, and plugins on a client's metadata.
        "claims" | "metadata" | "grant_attributes" | "app" => edit.adds_item() && !edit.is_new_object,
        _ => return None,
    })
}

/// Judges a key of `server.tokens` or of a client's `tokens`.
fn tokens_key_widens(edit: &FieldEdit<'_>) -> Option<bool> {
    match edit.change.field.strip_prefix("tokens.")? {
        "access_lifetime" | "id_lifetime" | "refresh_lifetime" | "refresh_idle" | "refresh_grace" => {
            Some(edit.lengthens_duration())
        }
        // Revoking an opaque token takes effect everywhere, which is not so for other formats.
        "format" => Some(*edit.or_default(&edit.change.before) == token_format::OPAQUE),
        "algorithm" | "typ" => Some(false),
        _ => None,
    }
}

fn scope_key_widens(key: &str, edit: &FieldEdit<'_>) -> Option<bool> {
    Some(match key {
        "description" | "icon" => false,
        "claims" => edit.adds_item(),
        // Without the key, a plain scope is open to every team.
        "teams" => edit.adds_item() || edit.change.after.is_null(),
        "roles" => edit.extends_or_drops_allow_list(),
        "default" | "dynamic_registration" => edit.new_value_is_on(),
        // Without an audience, a scope is open to every team, and its tokens get the client's own audience.
        "audience" => true,
        "usage_limit" => edit.raises_limit(),
        // Only becoming structured widens access: clients with the scope can then request any of its values.
        "structured" => edit.change.field == "structured" && edit.change.before.is_null(),
        _ => return None,
    })
}

fn user_key_widens(key: &str, edit: &FieldEdit<'_>) -> Option<bool> {
    match key {
        "roles" => Some(edit.adds_item()),
        "claims" => Some(edit.adds_item() && !edit.is_new_object),
        "password" => Some(edit.change.widens && !edit.is_new_object),
        _ => None,
    }
}

/// Judges a config key of an item of `apis`.
fn api_entry_key_widens(key: &str, edit: &FieldEdit<'_>) -> Option<bool> {
    match key {
        "auth" => Some(edit.adds_item()),
        "scopes" | "audience" => Some(edit.removes_item()),
        "any_token" => Some(edit.new_value_is_on()),
        "roles" => Some(edit.extends_or_drops_allow_list()),
        _ => None,
    }
}

fn provider_key_widens(key: &str, edit: &FieldEdit<'_>) -> Option<bool> {
    let FieldChange { field, before, after, .. } = edit.change;
    Some(match key {
        "name" => false,
        "enabled" => *before == false,
        "require_claims" => edit.extends_or_drops_allow_list(),
        "trust_unverified_email" | "allow_anyone" => edit.new_value_is_on(),
        "reauthenticate_after" => edit.lengthens_duration(),
        // A group that is no longer mapped gets the default roles.
        "roles" => {
            edit.adds_item() || field == "roles.map" || (field.starts_with("roles.map.") && after.is_null())
        }
        _ => return None,
    })
}

fn server_key_widens(key: &str, edit: &FieldEdit<'_>) -> Option<bool> {
    let FieldChange { field, before, after, .. } = edit.change;
    Some(match (key, field.as_str()) {
        ("log" | "pages" | "drain", _) => false,
        ("tokens", _) => return tokens_key_widens(edit),
        (_, "sessions.lifetime" | "reconcile.secret_overlap" | "reconcile.undo_window") => {
            edit.lengthens_duration()
        }
        (_, "reconcile.max_removals" | "reconcile.revert_delay" | "reconcile.commit") => false,
        (_, "reconcile.mode") => before == "manual",
        (_, "dpop.require_nonce") => *before == true,
        (_, "registration.mode") => edit.new_value_is_on() && after != "closed" && before != "open",
        (_, "registration.allow_client_credentials") => edit.new_value_is_on(),
        ("tls", _) | (_, "metrics.token" | "management.listen") => !before.is_null(),
        // Without the key, every other vendor's API is served.
        ("compat", _) => edit.extends_or_drops_allow_list(),
        ("delegated", _) => edit.removes_item() || merges_teams(edit.change),
        ("trusted_proxies" | "plugin_path" | "team_networks", _) => edit.adds_item(),
        ("reveal_secrets", _) => *before == false,
        ("limits", _) if only_bounds_cost(field) => false,
        _ => return None,
    })
}

/// Whether `field` is a limit that only bounds resource use. Other limits stop the guessing of passwords and
/// codes, or restrict registration.
fn only_bounds_cost(field: &str) -> bool {
    const LIMITS: [&str; 17] = [
        "connections",
        "concurrent_requests",
        "buffered_requests",
        "request_body",
        "admin_body",
        "import_body",
        "request_headers",
        "header_time",
        "body_time",
        "idle_time",
        "config_file",
        "yaml_nodes",
        "rule_cost",
        "plugin_reply",
        "outbound_time",
        "outbound_body",
        "client_document",
    ];
    field.strip_prefix("limits.").is_some_and(|name| LIMITS.contains(&name))
}

fn plugin_key_widens(key: &str, edit: &FieldEdit<'_>) -> Option<bool> {
    match key {
        "timeout" | "workers" | "isolation" | "watch" | "test_secrets" => Some(false),
        "grant_types" => Some(edit.adds_item() || restores_built_in_grant(edit.change)),
        "token_formats" | "directories" | "teams" => Some(edit.adds_item()),
        "hooks" => Some(edit.removes_item()),
        _ => None,
    }
}

/// Whether a plugin stops replacing a built-in grant. The built-in grant may accept requests that the plugin
/// refused.
fn restores_built_in_grant(change: &FieldChange) -> bool {
    let mut removed = change.removed_items().filter_map(Value::as_str).flat_map(str::split_whitespace);
    removed.any(|name| grant_type::BUILT_IN.contains(&name))
}

/// Whether `delegated` gets a pattern with fewer path components, which may make several teams' folders one
/// team.
fn merges_teams(change: &FieldChange) -> bool {
    let depth = |pattern: &Value| pattern.as_str().map(|text| Path::new(text).components().count());
    change.added_items().any(|new| items(&change.before).iter().any(|old| depth(new) < depth(old)))
}

/// A changed field, with the predicates that the functions above use.
struct FieldEdit<'e> {
    change: &'e FieldChange,
    defaults: &'e Value,
    is_new_object: bool,
}

impl FieldEdit<'_> {
    /// Whether a list gets an item.
    fn adds_item(&self) -> bool {
        self.change.added_items().next().is_some()
    }

    /// Whether a list loses an item.
    fn removes_item(&self) -> bool {
        self.change.removed_items().next().is_some()
    }

    /// Whether an allow list is extended or removed. Use it for lists whose absence allows everything.
    fn extends_or_drops_allow_list(&self) -> bool {
        !self.change.before.is_null() && (self.change.after.is_null() || self.adds_item())
    }

    /// Whether the new value is anything but absent or `false`.
    fn new_value_is_on(&self) -> bool {
        !matches!(self.change.after, Value::Null | Value::Bool(false))
    }

    /// Whether a number is raised or removed. Use it for numbers whose absence means no limit.
    fn raises_limit(&self) -> bool {
        let FieldChange { before, after, .. } = self.change;
        before.as_u64().is_some_and(|old| after.as_u64().is_none_or(|new| new > old))
    }

    /// Returns `value`, or the field's default if `value` is null.
    fn or_default<'v>(&'v self, value: &'v Value) -> &'v Value {
        let default = || self.change.field.split('.').fold(self.defaults, |value, key| &value[key]);
        if value.is_null() { default() } else { value }
    }

    /// Whether a duration gets longer. A duration without a value or a default is unlimited.
    fn lengthens_duration(&self) -> bool {
        let sides = [&self.change.before, &self.change.after];
        match sides.map(|value| Option::<Period>::deserialize(self.or_default(value))) {
            [Ok(None), _] => false,
            [Ok(Some(old)), Ok(Some(new))] => new > old,
            _ => true,
        }
    }
}
