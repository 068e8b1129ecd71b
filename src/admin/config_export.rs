//! Writes the objects that the APIs created as a config file that adopts them.

use std::{collections::BTreeSet, sync::Arc};

use serde::Serialize;
use serde_yaml::{Mapping, Value};

use super::{AdminError, AdminResult, clients::client_of};
use crate::{
    model::{CredentialRole, Declaration, ObjectKind, Origin, Record, Scope},
    registry::Registry,
};

const HEADER: &str = "\
# What Grantry's APIs made. `adopt: true` lets this file take each object over, with its tokens.
# A client keeps its secret, which `grantry secret show client NAME` prints from then on.
";

/// A generated config file.
pub struct ConfigExport {
    pub yaml: String,
    /// The objects that were left out, each with the reason.
    pub omissions: Vec<String>,
}

/// Exports every scope, client, whitelist entry and blacklist entry that an API created or edited.
pub fn export_config(registry: &Registry) -> AdminResult<ConfigExport> {
    let mut exporter = ConfigExporter {
        registry,
        omissions: Vec::new(),
        undeclared_scopes: BTreeSet::new(),
        clients_in_files: BTreeSet::new(),
    };
    let clients = exporter.clients()?;
    let whitelists = exporter.whitelists()?;
    let scopes = exporter.scopes()?;
    let blacklists =
        api_records(registry, ObjectKind::Blacklist).map(adopting_entry).collect::<AdminResult<Vec<_>>>()?;

    let sections =
        [("scopes", scopes), ("clients", clients), ("whitelists", whitelists), ("blacklists", blacklists)];
    let sections = sections.into_iter().filter(|(_, items)| !items.is_empty());
    let document: Mapping = sections.map(|(name, items)| (name.into(), items.into())).collect();
    let body = if document.is_empty() {
        String::new()
    } else {
        serde_yaml::to_string(&document).map_err(yaml_error)?
    };
    Ok(ConfigExport { yaml: format!("{HEADER}{body}"), omissions: exporter.omissions })
}

/// Builds the sections of the file. Each method depends on what the methods before it have collected.
struct ConfigExporter<'r> {
    registry: &'r Registry,
    omissions: Vec<String>,
    /// Scopes that the exported objects refer to and that nothing declares.
    undeclared_scopes: BTreeSet<&'r String>,
    /// The ids of the clients in the existing files and in this one.
    clients_in_files: BTreeSet<&'r String>,
}

impl ConfigExporter<'_> {
    fn clients(&mut self) -> AdminResult<Vec<Mapping>> {
        let registry = self.registry;
        let self_registered =
            registry.clients().filter(|client| client.origin == Origin::Registration).count();
        if self_registered > 0 {
            self.omissions.push(format!(
                "clients that registered themselves, which a file would make trusted: {self_registered}"
            ));
        }
        let in_files = registry.clients().filter(|client| client.origin.is_file());
        self.clients_in_files.extend(in_files.map(|client| &client.client_id));

        let mut entries = Vec::new();
        for record in api_records(registry, ObjectKind::Client) {
            let Some(client) = client_of(record) else { continue };
            let id = &client.client_id;
            let has_secret = record.declared.credentials_for(CredentialRole::Secret).next().is_some();
            if client.needs_secret() && !has_secret {
                self.omissions.push(format!("client {id:?}, which has no secret"));
                continue;
            }
            let mut entry = adopting_entry(&without_withheld_scopes(registry, record))?;
            if entry.values().any(would_be_misread) {
                self.omissions
                    .push(format!("client {id:?}, which has a key `<<` or a number too large for a file"));
                continue;
            }

            // A client without the key `scopes` would get the default scopes.
            entry.entry("scopes".into()).or_insert(Value::Sequence(Vec::new()));
            if has_secret {
                entry.insert("secret".into(), generate_true_mapping());
            }
            self.undeclared_scopes.extend(client.scopes.iter().filter(|name| registry.scope(name).is_none()));
            self.clients_in_files.insert(id);
            entries.push(entry);
        }
        Ok(entries)
    }

    fn whitelists(&mut self) -> AdminResult<Vec<Mapping>> {
        let registry = self.registry;
        let mut entries = Vec::new();
        for record in api_records(registry, ObjectKind::Whitelist) {
            let Declaration::Whitelist(whitelist) = &record.declared.declaration else { continue };
            let id = &whitelist.client_id;
            let is_in_force = registry.client(id).and_then(|client| registry.whitelist(client)).is_some();
            if !is_in_force || !self.clients_in_files.contains(id) {
                self.omissions.push(format!("the whitelist entry of {id:?}, whose client is in no file"));
                continue;
            }
            let scopes = whitelist.allowed_scopes.iter();
            self.undeclared_scopes.extend(scopes.filter(|name| registry.scope(name).is_none()));
            entries.push(adopting_entry(&without_withheld_scopes(registry, record))?);
        }
        Ok(entries)
    }

    fn scopes(&mut self) -> AdminResult<Vec<Mapping>> {
        let registry = self.registry;
        let is_edited_built_in = |record: &&Record| {
            record.declared.origin == Origin::BuiltIn
                && Scope::built_in()
                    .all(|scope| Declaration::Scope(scope.into()) != record.declared.declaration)
        };
        let edited = registry.records.all(ObjectKind::Scope).map(Arc::as_ref).filter(is_edited_built_in);
        let records = api_records(registry, ObjectKind::Scope).chain(edited);
        let mut entries = records.map(adopting_entry).collect::<AdminResult<Vec<_>>>()?;

        // The admin API lets a client refer to an undeclared scope, but a file must declare it.
        for &name in &self.undeclared_scopes {
            if registry.withholds_scope(name) {
                // Declaring this scope by its name alone would lift the restrictions that it had.
                self.omissions.push(format!(
                    "the scope {name:?}, which had `roles` or a usage limit and is not declared"
                ));
            } else {
                entries.push(to_mapping(&Scope { name: name.clone(), ..Scope::default() })?);
            }
        }
        Ok(entries)
    }
}

fn api_records(registry: &Registry, kind: ObjectKind) -> impl Iterator<Item = &Record> {
    registry.records.all(kind).map(Arc::as_ref).filter(|record| record.declared.origin == Origin::Api)
}

fn without_withheld_scopes(registry: &Registry, record: &Record) -> Record {
    let mut record = record.clone();
    record.declared.declaration = registry.without_withheld_scopes(&record.declared.declaration);
    record
}

/// Writes one object as a config file would declare it. The text never contains a secret.
pub fn record_as_yaml(record: &Record) -> AdminResult<String> {
    if record.declared.origin == Origin::Registration {
        let reason = "it registered itself, and a file would make its URLs trusted; declare a client of your own instead";
        return Err(AdminError::Invalid(reason.into()));
    }
    let kind = record.declared.declaration.key().0;
    let mut entry = adopting_entry(record)?;
    if entry.values().any(would_be_misread) {
        return Err(AdminError::Invalid("it has a key `<<` or a number too large for a file".into()));
    }
    if record.declared.origin.is_file() || record.declared.origin == Origin::BuiltIn {
        entry.shift_remove("adopt");
    }
    // A client without the key `scopes` would get the default scopes.
    if kind == ObjectKind::Client {
        entry.entry("scopes".into()).or_insert(Value::Sequence(Vec::new()));
    }
    if kind == ObjectKind::User || client_of(record).is_some_and(|client| client.needs_secret()) {
        entry.insert(
            if kind == ObjectKind::User { "password" } else { "secret" }.into(),
            generate_true_mapping(),
        );
    }
    serde_yaml::to_string(&Mapping::from_iter([(format!("{kind}s").into(), vec![entry].into())]))
        .map_err(yaml_error)
}

fn generate_true_mapping() -> Value {
    Mapping::from_iter([("generate".into(), true.into())]).into()
}

/// Converts a record to a config entry with `adopt: true`.
fn adopting_entry(record: &Record) -> AdminResult<Mapping> {
    let mut entry = to_mapping(&record.declared.declaration)?;
    for free_form in ["claims", "jwks", "metadata"] {
        entry.get_mut(free_form).into_iter().for_each(escape_templates);
    }
    entry.insert("adopt".into(), true.into());
    Ok(entry)
}

/// Wraps each mapping that looks like a template in a second `template`, so that it is read back as data.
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

/// Whether the config parser would not read `value` back unchanged. The YAML writer does not quote the merge
/// key `<<`, and a config file cannot hold an integer above `i64::MAX`.
fn would_be_misread(value: &Value) -> bool {
    match value {
        Value::Mapping(members) => members.contains_key("<<") || members.values().any(would_be_misread),
        Value::Sequence(items) => items.iter().any(would_be_misread),
        other => other.is_u64() && !other.is_i64(),
    }
}

fn to_mapping(object: &impl Serialize) -> AdminResult<Mapping> {
    serde_yaml::to_value(object).and_then(serde_yaml::from_value).map_err(yaml_error)
}

fn yaml_error(cause: serde_yaml::Error) -> AdminError {
    AdminError::Invalid(format!("cannot write YAML: {cause}"))
}
