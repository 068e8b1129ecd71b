//! `/api/scopes`: the declared scopes, which MITREid calls system scopes.

use std::{num::NonZero, sync::Arc};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    resource::{RestResource, declare_new_or_replacement},
    settings_patch,
};
use crate::{
    admin::{AdminError, clients::disclosure::Disclosure},
    http::api::Principal,
    model::{
        Declaration, DeclaredObject, JsonObject, Localized, NameSet, ObjectKind, Record, Scope,
        StructuredScope,
    },
    oauth::Engine,
};

/// Scopes as a `RestResource`.
pub struct ScopeResource;

/// A scope in MITREid Connect's format.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "SystemScope")]
pub struct SystemScopeBody {
    #[serde(skip_deserializing)]
    id: i64,
    value: String,
    description: Option<String>,
    icon: Option<String>,
    allow_dyn_reg: Option<bool>,
    default_scope: Option<bool>,
    structured: Option<bool>,
    structured_param_description: Option<String>,
    /// Always null.
    #[serde(skip_deserializing)]
    structured_value: Option<String>,
    /// The settings that only Grantry has. Only admins see them. A PUT keeps each key that it omits, and null resets
    /// a key to its default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<ScopeSettings>")]
    grantry: Option<JsonObject>,
}

/// The settings of a scope for which MITREid Connect has no field. They are named as in the config.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct ScopeSettings {
    /// Where the scope comes from, such as a file and line. Read-only.
    origin: String,
    audience: Option<String>,
    claims: NameSet,
    roles: Option<NameSet>,
    usage_limit: Option<NonZero<u32>>,
}

impl ScopeSettings {
    fn from_scope(scope: &Scope) -> Self {
        Self {
            origin: String::new(),
            audience: scope.audience.clone(),
            claims: scope.claims.clone(),
            roles: scope.roles.clone(),
            usage_limit: scope.usage_limit,
        }
    }
}

fn scope_of(record: &Record) -> Option<&Scope> {
    match &record.declared.declaration {
        Declaration::Scope(scope) => Some(scope),
        _ => None,
    }
}

fn text_in_one_language(text: Option<&Localized>) -> Option<String> {
    text?.default_text().map(str::to_owned)
}

/// The text after a PUT. The API shows only one language, so a text that the caller sent back unchanged keeps its
/// translations.
fn updated_text(old: Option<&Localized>, body: &Option<String>) -> Option<Localized> {
    if text_in_one_language(old) == *body { old.cloned() } else { body.clone().map(Localized::Text) }
}

impl RestResource for ScopeResource {
    const KIND: ObjectKind = ObjectKind::Scope;
    type RequestBody = SystemScopeBody;
    type ResponseBody = SystemScopeBody;

    fn declare(
        _: &Engine,
        _: &Principal,
        body: &SystemScopeBody,
        old: Option<&Record>,
    ) -> Result<DeclaredObject, AdminError> {
        let before = old.and_then(scope_of).cloned().unwrap_or_default();
        let parameter = before.structured.as_ref().and_then(|structured| structured.description.as_ref());
        let settings = settings_patch::apply(&ScopeSettings::from_scope(&before), body.grantry.as_ref())?;
        let scope = Scope {
            name: body.value.clone(),
            description: updated_text(before.description.as_ref(), &body.description),
            icon: body.icon.clone(),
            dynamic_registration: body.allow_dyn_reg == Some(true),
            default: body.default_scope == Some(true),
            structured: (body.structured == Some(true)).then(|| StructuredScope {
                description: updated_text(parameter, &body.structured_param_description),
            }),
            audience: settings.audience,
            claims: settings.claims,
            roles: settings.roles,
            usage_limit: settings.usage_limit,
            ..before.clone()
        };
        Ok(declare_new_or_replacement(old, Declaration::Scope(Arc::new(scope))))
    }

    fn to_response_body(
        _: &Engine,
        principal: &Principal,
        record: &Record,
        _: Disclosure,
    ) -> Result<SystemScopeBody, AdminError> {
        let scope = scope_of(record).ok_or(AdminError::not_found(Self::KIND))?.clone();
        let settings =
            ScopeSettings { origin: record.declared.origin.to_string(), ..ScopeSettings::from_scope(&scope) };
        Ok(SystemScopeBody {
            id: record.id.0,
            value: scope.name,
            description: text_in_one_language(scope.description.as_ref()),
            icon: scope.icon,
            allow_dyn_reg: Some(scope.dynamic_registration),
            default_scope: Some(scope.default),
            structured: Some(scope.structured.is_some()),
            structured_param_description: scope
                .structured
                .and_then(|structured| text_in_one_language(structured.description.as_ref())),
            structured_value: None,
            grantry: principal.is_admin.then(|| settings_patch::to_object(&settings)),
        })
    }
}
