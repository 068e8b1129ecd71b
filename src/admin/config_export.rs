//! Writes the objects that the APIs created as a config file that adopts them.

use std::{collections::HashSet, sync::Arc};

use serde_yaml::{Mapping, Value};

use super::{
    AdminError, AdminResult,
    clients::client_of,
    config_entries::{file_clients_blacklisted_by, secrets},
};
use crate::{
    config::check_fits_in_file,
    model::{Client, CredentialRole, Declaration, MASK, ObjectKind, Origin, Record, Scope, Whitelist},
    registry::Registry,
};

const HEADER: &str = "\
# What Grantry's APIs made. `adopt: true` lets this file take each object over, with its tokens.
# A client keeps its secret, which `grantry secret show client NAME` prints from then on.
";

/// The sections of a generated file, in order. No API creates users, so only a single user is ever written.
const SECTIONS: [(ObjectKind, &str); 5] = [
    (ObjectKind::Scope, "scopes"),
    (ObjectKind::Client, "clients"),
    (ObjectKind::Whitelist, "whitelists"),
    (ObjectKind::Blacklist, "blacklists"),
    (ObjectKind::User, "users"),
];

/// A generated config file.
pub struct ConfigExport {
    pub yaml: String,
    /// The objects that were left out, each with the reason.
    pub omissions: Vec<String>,
}

/// Exports every scope, client, whitelist entry and blacklist entry that an API created or edited.
pub fn export_config(registry: &Registry) -> AdminResult<ConfigExport> {
    let mut file = ConfigFileWriter::new(registry);
    let self_registered = registry.self_registered_client_count();
    if self_registered > 0 {
        let omission =
            format!("clients that registered themselves, which a file would make trusted: {self_registered}");
        file.omissions.push(omission);
    }

    let is_edited_built_in = |record: &&Record| {
        record.declared.origin == Origin::BuiltIn
            && Scope::built_in().all(|scope| Declaration::Scope(scope.into()) != record.declared.declaration)
    };
    let edited = registry.records.all(ObjectKind::Scope).map(Arc::as_ref).filter(is_edited_built_in);
    let made = SECTIONS.into_iter().flat_map(|(kind, _)| api_records(registry, kind));
    for record in made.chain(edited) {
        if let Err(omission) = file.add_with_dependencies(record) {
            file.omissions.push(omission);
        }
    }
    Ok(ConfigExport { yaml: format!("{HEADER}{}", file.to_yaml()?), omissions: file.omissions })
}

/// Writes one object as a config file that can be applied as it is. So the file also has the objects that it refers to
/// and that no file declares. The text never contains a secret.
pub fn record_as_yaml(registry: &Registry, record: &Record) -> AdminResult<String> {
    if let Declaration::Blacklist(entry) = &record.declared.declaration
        && let Some(client) = file_clients_blacklisted_by(registry, entry).first()
    {
        return Err(AdminError::Invalid(format!(
            "a config with this entry would be refused; first remove the redirect URI that it forbids from client {:?} ({})",
            client.client_id, client.origin
        )));
    }
    let mut file = ConfigFileWriter::new(registry);
    file.add_with_dependencies(record)
        .map_err(|omission| AdminError::Invalid(format!("a config file cannot take over {omission}")))?;

    let yaml = file.to_yaml()?;
    let mut comments: Vec<_> =
        file.omissions.iter().map(|omission| format!("Left out: {omission}.")).collect();
    if file.has_default_scope {
        comments.push(
            "In a file, a scope with `default: true` goes to every client there that has no `scopes` key."
                .into(),
        );
    }
    if secrets::as_config_keys(&record.declared).iter().any(|(_, value)| value.to_string().contains(MASK)) {
        comments.push(format!("Copy each {MASK} from {}.", record.declared.origin));
    }
    let header: String = comments.iter().map(|comment| format!("# {comment}\n")).collect();
    Ok(header + &yaml)
}

/// Collects the objects of a config file.
struct ConfigFileWriter<'r> {
    registry: &'r Registry,
    /// The objects in the file, in the order in which they were added.
    entries: Vec<(ObjectKind, Mapping)>,
    /// The kind and name of each of those objects.
    added: HashSet<(ObjectKind, String)>,
    omissions: Vec<String>,
    has_default_scope: bool,
}

impl<'r> ConfigFileWriter<'r> {
    fn new(registry: &'r Registry) -> Self {
        Self {
            registry,
            entries: Vec::new(),
            added: HashSet::new(),
            omissions: Vec::new(),
            has_default_scope: false,
        }
    }

    /// Adds the object, and those that a file with it must also declare. An error names the object, and says why no
    /// file can have it.
    fn add_with_dependencies(&mut self, record: &Record) -> Result<(), String> {
        let registry = self.registry;
        let (kind, name) = record.declared.declaration.key();
        if self.added.contains(&(kind, name.to_owned())) {
            return Ok(());
        }
        let entry = to_entry(registry, record)?;

        let scopes = match &record.declared.declaration {
            Declaration::Client(client) => Some(&client.scopes),
            Declaration::Whitelist(whitelist) => {
                self.add_client_of(whitelist)?;
                Some(&whitelist.allowed_scopes)
            }
            Declaration::Scope(scope) => {
                self.has_default_scope |= scope.default && !record.declared.origin.is_file();
                None
            }
            _ => None,
        };
        for scope in scopes.into_iter().flat_map(|names| names.iter()) {
            self.add_scope_named(scope)?;
        }
        self.added.insert((kind, name.to_owned()));
        self.entries.push((kind, entry));
        Ok(())
    }

    fn add_client_of(&mut self, whitelist: &Whitelist) -> Result<(), String> {
        let id = &whitelist.client_id;
        let omission = || format!("the whitelist entry of {id:?}, whose client no file can declare");
        let registry = self.registry;
        let client =
            registry.client(id).filter(|client| registry.whitelist(client).is_some()).ok_or_else(omission)?;
        if client.origin.is_file() {
            return Ok(());
        }
        self.add_with_dependencies(&client.record).map_err(|_| omission())
    }

    /// Adds the scope that an object refers to as `name`, unless it is built in or a file declares it.
    fn add_scope_named(&mut self, name: &str) -> Result<(), String> {
        let registry = self.registry;
        let declared =
            registry.scope(name).and_then(|scope| registry.records.named(ObjectKind::Scope, &scope.name));
        if let Some(record) = declared {
            return if record.declared.origin == Origin::Api {
                self.add_with_dependencies(record)
            } else {
                Ok(())
            };
        }
        if !self.added.insert((ObjectKind::Scope, name.to_owned())) {
            return Ok(());
        }
        // The vendors' APIs let a client refer to an undeclared scope, but a file must declare it.
        if registry.withholds_scope(name) {
            // Declaring this scope by its name alone would lift the restrictions that it had.
            self.omissions
                .push(format!("the scope {name:?}, which had `roles` or a usage limit and is not declared"));
        } else {
            self.entries.push((ObjectKind::Scope, Mapping::from_iter([("name".into(), name.into())])));
        }
        Ok(())
    }

    fn to_yaml(&self) -> AdminResult<String> {
        let mut document = Mapping::new();
        for (kind, section) in SECTIONS {
            let of_kind = self.entries.iter().filter(|(entry_kind, _)| *entry_kind == kind);
            let items: Vec<_> = of_kind.map(|(_, entry)| entry.clone()).collect();
            if !items.is_empty() {
                document.insert(section.into(), items.into());
            }
        }
        if document.is_empty() {
            return Ok(String::new());
        }
        serde_yaml::to_string(&document)
            .map_err(|cause| AdminError::Invalid(format!("cannot write YAML: {cause}")))
    }
}

fn api_records(registry: &Registry, kind: ObjectKind) -> impl Iterator<Item = &Record> {
    registry.records.all(kind).map(Arc::as_ref).filter(|record| record.declared.origin == Origin::Api)
}

/// Converts a record to an item of its section. An error names the object, and says why no file can have it.
fn to_entry(registry: &Registry, record: &Record) -> Result<Mapping, String> {
    let declared = &record.declared;
    let (kind, name) = declared.declaration.key();
    let omission = |reason: &str| format!("{kind} {name:?}, which {reason}");
    if declared.origin == Origin::Registration {
        return Err(omission(
            "registered itself; a file would make its URLs trusted, so declare a client of your own",
        ));
    }
    // In a file, the client would either fail the config, or escape a blacklist entry of the API.
    if let Some(ban) = registry.client_by_record_id(record.id).and_then(|client| client.ban()) {
        return Err(omission(&format!("is disabled while {ban}")));
    }
    let has_secret = declared.credentials_for(CredentialRole::Secret).next().is_some();
    if client_of(record).is_some_and(Client::needs_secret) && !has_secret {
        return Err(omission("has no secret"));
    }

    let unwritable = |cause: serde_yaml::Error| omission(&format!("cannot be written as YAML: {cause}"));
    let declaration = registry.without_withheld_scopes(&declared.declaration);
    check_fits_in_file(&serde_json::json!(declaration)).map_err(|problem| {
        omission(&format!("has an unsuitable value in `{}`: {}", problem.field, problem.message))
    })?;
    let mut entry: Mapping =
        serde_yaml::to_value(declaration).and_then(serde_yaml::from_value).map_err(unwritable)?;
    for free_form in ["claims", "jwks", "metadata", "description", "structured"] {
        entry.get_mut(free_form).into_iter().for_each(escape_templates);
    }
    // A client without the key `scopes` would get the default scopes.
    if kind == ObjectKind::Client {
        entry.entry("scopes".into()).or_insert(Value::Sequence(Vec::new()));
    }
    for (key, value) in secrets::as_config_keys(declared) {
        entry.insert(key.into(), serde_yaml::to_value(value).map_err(unwritable)?);
    }
    if declared.origin == Origin::Api {
        entry.insert("adopt".into(), true.into());
    }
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
