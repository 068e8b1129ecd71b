//! What the APIs made, as a config file that adopts it.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_yaml::{Mapping, Value};

use super::{AdminError, Result, clients::client_of};
use crate::{
    model::{CredentialRole, Declaration, ObjectKind, Origin, Record, Scope},
    registry::Registry,
};

const HEADER: &str = "\
# What Grantry's APIs made. `adopt: true` lets this file take each object over, with its tokens.
# A client keeps its secret, which `grantry secret show client NAME` prints from then on.
";

pub struct ConfigExport {
    pub yaml: String,
    /// What was left out, and why.
    pub omissions: Vec<String>,
}

pub fn export_config(registry: &Registry) -> Result<ConfigExport> {
    let of_api = |kind| registry.records.all(kind).filter(|record| record.declared.origin == Origin::Api);
    let (mut omissions, mut clients, mut undeclared) = (Vec::new(), Vec::new(), BTreeSet::new());
    let strangers = registry.clients().filter(|client| client.origin == Origin::Registration).count();
    if strangers > 0 {
        omissions
            .push(format!("clients that registered themselves, which a file would vouch for: {strangers}"));
    }
    let mut in_files: BTreeSet<_> =
        registry.clients().filter(|client| client.origin.is_file()).map(|client| &client.client_id).collect();
    for (record, client) in of_api(ObjectKind::Client).filter_map(|record| Some((record, client_of(record)?)))
    {
        let has_secret = record.declared.credentials_for(CredentialRole::Secret).next().is_some();
        if client.needs_secret() && !has_secret {
            omissions.push(format!("client {:?}, which has no secret", client.client_id));
            continue;
        }
        let mut entry = adopting_entry(&without_withheld_scopes(registry, record))?;
        if entry.values().any(would_be_misread) {
            let id = &client.client_id;
            omissions.push(format!("client {id:?}, which has a key `<<` or a number too large for a file"));
            continue;
        }
        // Without the key, it would get the default scopes.
        entry.entry("scopes".into()).or_insert(Value::Sequence(Vec::new()));
        entry.extend(has_secret.then(|| ("secret".into(), generated_secret())));
        undeclared.extend(client.scopes.iter().filter(|name| registry.scope(name).is_none()));
        in_files.insert(&client.client_id);
        clients.push(entry);
    }
    let mut whitelists = Vec::new();
    for record in of_api(ObjectKind::Whitelist) {
        let Declaration::Whitelist(entry) = &record.declared.declaration else { continue };
        let holds = registry.client(&entry.client_id).and_then(|client| registry.whitelist(client)).is_some();
        if holds && in_files.contains(&entry.client_id) {
            undeclared.extend(entry.allowed_scopes.iter().filter(|name| registry.scope(name).is_none()));
            whitelists.push(adopting_entry(&without_withheld_scopes(registry, record))?);
        } else {
            omissions
                .push(format!("the whitelist entry of {:?}, whose client is in no file", entry.client_id));
        }
    }
    // Declaring one of these bare would lift the restrictions that it had.
    for name in undeclared.extract_if(.., |name| registry.withholds_scope(name)) {
        omissions.push(format!("the scope {name:?}, which had `roles` or a usage limit and is not declared"));
    }
    let is_edited = |record: &&std::sync::Arc<Record>| {
        record.declared.origin == Origin::BuiltIn
            && Scope::built_in().all(|own| Declaration::Scope(own.into()) != record.declared.declaration)
    };
    let scopes = of_api(ObjectKind::Scope)
        .chain(registry.records.all(ObjectKind::Scope).filter(is_edited))
        .map(|record| adopting_entry(record));
    // The admin API lets a client name a scope that nothing declares, and a file does not.
    let bare =
        undeclared.into_iter().map(|name| to_mapping(&Scope { name: name.clone(), ..Scope::default() }));
    let sections = [
        ("scopes", scopes.chain(bare).collect::<Result<Vec<_>>>()?),
        ("clients", clients),
        ("whitelists", whitelists),
        (
            "blacklists",
            of_api(ObjectKind::Blacklist).map(|record| adopting_entry(record)).collect::<Result<_>>()?,
        ),
    ];
    let sections = sections.into_iter().filter(|(_, items)| !items.is_empty());
    let document: Mapping = sections.map(|(name, items)| (name.into(), items.into())).collect();
    let body = if document.is_empty() {
        String::new()
    } else {
        serde_yaml::to_string(&document).map_err(yaml_error)?
    };
    Ok(ConfigExport { yaml: format!("{HEADER}{body}"), omissions })
}

fn without_withheld_scopes(registry: &Registry, record: &Record) -> Record {
    let mut record = record.clone();
    record.declared.declaration = registry.without_withheld_scopes(&record.declared.declaration);
    record
}

/// One object as a file would declare it. A secret is never in it.
pub fn record_as_yaml(record: &Record) -> Result<String> {
    if record.declared.origin == Origin::Registration {
        let reason =
            "it registered itself, and a file would vouch for its URLs; declare a client of your own instead";
        return Err(AdminError::Invalid(reason.into()));
    }
    let (kind, mut entry) = (record.declared.declaration.key().0, adopting_entry(record)?);
    if entry.values().any(would_be_misread) {
        return Err(AdminError::Invalid("it has a key `<<` or a number too large for a file".into()));
    }
    if record.declared.origin.is_file() || record.declared.origin == Origin::BuiltIn {
        entry.shift_remove("adopt");
    }
    if kind == ObjectKind::Client {
        entry.entry("scopes".into()).or_insert(Value::Sequence(Vec::new()));
    }
    if kind == ObjectKind::User || client_of(record).is_some_and(|client| client.needs_secret()) {
        entry.insert(if kind == ObjectKind::User { "password" } else { "secret" }.into(), generated_secret());
    }
    serde_yaml::to_string(&Mapping::from_iter([(format!("{kind}s").into(), vec![entry].into())]))
        .map_err(yaml_error)
}

fn generated_secret() -> Value {
    Mapping::from_iter([("generate".into(), true.into())]).into()
}

fn adopting_entry(record: &Record) -> Result<Mapping> {
    let mut entry = to_mapping(&record.declared.declaration)?;
    for free_form in ["claims", "metadata"] {
        entry.get_mut(free_form).into_iter().for_each(escape_templates);
    }
    entry.insert("adopt".into(), true.into());
    Ok(entry)
}

/// A mapping that looks like a template is written doubled, so that it stays data.
fn escape_templates(value: &mut Value) {
    match value {
        Value::Mapping(members)
            if members.len() == 1 && members.get("template").is_some_and(is_template_value) =>
        {
            *value = Mapping::from_iter([("template".into(), value.clone())]).into();
        }
        Value::Mapping(members) => members.values_mut().for_each(escape_templates),
        Value::Sequence(items) => items.iter_mut().for_each(escape_templates),
        _ => {}
    }
}

fn is_template_value(value: &Value) -> bool {
    match value {
        Value::Mapping(members) => members.len() == 1 && members.contains_key("template"),
        other => !other.is_sequence() && !other.is_null(),
    }
}

/// The writer does not quote the key that merges.
fn would_be_misread(value: &Value) -> bool {
    match value {
        Value::Mapping(members) => members.contains_key("<<") || members.values().any(would_be_misread),
        Value::Sequence(items) => items.iter().any(would_be_misread),
        other => other.is_u64() && !other.is_i64(),
    }
}

fn to_mapping(object: &impl Serialize) -> Result<Mapping> {
    serde_yaml::to_value(object).and_then(serde_yaml::from_value).map_err(yaml_error)
}

fn yaml_error(cause: serde_yaml::Error) -> AdminError {
    AdminError::Invalid(format!("cannot write YAML: {cause}"))
}
