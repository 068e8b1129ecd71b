use std::{num::NonZero, sync::Arc};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    resource::{RestResource, declare_replacing},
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

pub struct ScopeResource;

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
    /// Shown to admins. A key that a PUT leaves out stays as it is, and null sets it back to its default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<ScopeSettings>")]
    grantry: Option<JsonObject>,
}

/// The keys of a scope in the config that MITREid has no field for.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct ScopeSettings {
    /// Only shown.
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

fn plain_text(text: Option<&Localized>) -> Option<String> {
    text?.default_text().map(str::to_owned)
}

/// A text that comes back as it was shown keeps its translations.
fn updated_text(old: Option<&Localized>, sent: &Option<String>) -> Option<Localized> {
    if plain_text(old) == *sent { old.cloned() } else { sent.clone().map(Localized::Text) }
}

impl RestResource for ScopeResource {
    const KIND: ObjectKind = ObjectKind::Scope;
    type Sent = SystemScopeBody;
    type Shown = SystemScopeBody;

    fn declare(
        _: &Engine,
        _: &Principal,
        sent: &SystemScopeBody,
        old: Option<&Record>,
    ) -> Result<DeclaredObject, AdminError> {
        let before = old.and_then(scope_of).cloned().unwrap_or_default();
        let parameter = before.structured.as_ref().and_then(|structured| structured.description.as_ref());
        let settings = settings_patch::apply(&ScopeSettings::from_scope(&before), sent.grantry.as_ref())?;
        let scope = Scope {
            name: sent.value.clone(),
            description: updated_text(before.description.as_ref(), &sent.description),
            icon: sent.icon.clone(),
            dynamic_registration: sent.allow_dyn_reg == Some(true),
            default: sent.default_scope == Some(true),
            structured: (sent.structured == Some(true)).then(|| StructuredScope {
                description: updated_text(parameter, &sent.structured_param_description),
            }),
            audience: settings.audience,
            claims: settings.claims,
            roles: settings.roles,
            usage_limit: settings.usage_limit,
            ..before.clone()
        };
        Ok(declare_replacing(old, Declaration::Scope(Arc::new(scope))))
    }

    fn show(
        _: &Engine,
        to: &Principal,
        record: &Record,
        _: Disclosure,
    ) -> Result<SystemScopeBody, AdminError> {
        let scope = scope_of(record).ok_or(AdminError::not_found(Self::KIND))?.clone();
        let settings =
            ScopeSettings { origin: record.declared.origin.to_string(), ..ScopeSettings::from_scope(&scope) };
        Ok(SystemScopeBody {
            id: record.id.0,
            value: scope.name,
            description: plain_text(scope.description.as_ref()),
            icon: scope.icon,
            allow_dyn_reg: Some(scope.dynamic_registration),
            default_scope: Some(scope.default),
            structured: Some(scope.structured.is_some()),
            structured_param_description: scope
                .structured
                .and_then(|structured| plain_text(structured.description.as_ref())),
            structured_value: None,
            grantry: to.is_admin.then(|| settings_patch::to_object(&settings)),
        })
    }
}
