//! From a file's documents to the items of its sections.

use std::sync::Arc;

use super::{skipped::is_kubernetes_object, source_file::SourceFile};
use crate::{
    config::{
        ClientEntry, ConfigTree, Diagnostic, Located, PluginEntry, ProviderEntry, SourceLocation, UserEntry,
        delegation,
        entries::{client::decode_adoptable, rule},
        syntax::{Node, Position, SyntaxError, decode, is_extension_key},
    },
    policy::{Severity, Violation, closest_match, suggest_one_of},
};

pub(in crate::config) const SECTIONS: [&str; 12] = [
    "vars",
    "server",
    "scopes",
    "clients",
    "whitelists",
    "blacklists",
    "users",
    "identity_providers",
    "apis",
    "plugins",
    "rules",
    "tests",
];

const IGNORE_FILE_HINT: &str = "if this file is not Grantry's, name it in a .grantryignore";

impl ConfigTree {
    pub(in crate::config) fn report_syntax_error(&mut self, file: &SourceFile, error: SyntaxError) {
        if error.unknown_var.as_ref().is_some_and(|name| self.unread.may_declare(name)) {
            return;
        }
        let at = error.position.unwrap_or(Position::new(1, 1));
        self.diagnostics.push(Diagnostic::at_position(
            file,
            at,
            Severity::Error,
            error.message,
            error.remedy,
        ));
    }

    pub(in crate::config) fn reject_file(&mut self, file: &Arc<SourceFile>, error: SyntaxError) {
        self.report_syntax_error(file, error);
        self.unread.files.push(file.clone());
    }

    pub(in crate::config) fn read_document(&mut self, file: &Arc<SourceFile>, document: &Node) {
        if document.entries().is_none() && !document.is_null() {
            let remedy = format!("start with one of: {}; {IGNORE_FILE_HINT}", SECTIONS.join(", "));
            return self.reject_file(
                file,
                SyntaxError::new(document.position, "a config file holds sections", remedy),
            );
        }
        if is_kubernetes_object(document) {
            let message = "this is a Kubernetes manifest, but its file also has a key like a section's, \
                or a document of another kind";
            let remedy = format!("keep Grantry's sections in a file of their own; {IGNORE_FILE_HINT}");
            return self.reject_file(file, SyntaxError::new(document.position, message, remedy));
        }
        for section in document.entries().unwrap_or_default() {
            let key = &*section.key;
            let place = |node: &Node| SourceLocation { file: file.clone(), node: node.clone() };
            if is_extension_key(key) || (section.value.is_null() && SECTIONS.contains(&key)) {
                continue;
            }
            if !SECTIONS.contains(&key) {
                let mut remedy = suggest_one_of(key, &SECTIONS);
                if closest_match(key, SECTIONS).is_none() {
                    remedy = format!("{remedy}; {IGNORE_FILE_HINT}");
                }
                // A misspelt `server` holds the settings as surely as a broken one.
                self.unread.names.extend(closest_match(key, ["server"]).map(str::to_owned));
                self.reject_file(
                    file,
                    SyntaxError::new(section.key_position, format!("unknown section {key:?}"), remedy),
                );
            } else if file.team.is_some() && !delegation::TEAM_SECTIONS.contains(&key) {
                let message =
                    format!("a delegated folder holds only clients, whitelists and tests, not `{key}`");
                self.reject_file(
                    file,
                    SyntaxError::new(section.key_position, message, delegation::MOVE_TO_PLATFORM),
                );
            } else if key == "vars" {
                // They were read before all else.
            } else if key == "server" {
                self.server_locations
                    .push(place(&Node { position: section.key_position, ..section.value.clone() }));
            } else if let Some(items) = section.value.items() {
                items.iter().for_each(|item| self.read_item(key, place(item)));
            } else {
                let remedy = format!("start each item with `- ` in YAML, or with [[{key}]] in TOML");
                self.reject_file(
                    file,
                    SyntaxError::new(section.key_position, format!("`{key}` must be a list"), remedy),
                );
            }
        }
    }

    fn read_item(&mut self, section: &str, place: SourceLocation) {
        fn add<T>(list: &mut Vec<Located<T>>, place: &SourceLocation) -> impl FnOnce(T) {
            |value| list.push(Located { value, location: place.clone() })
        }
        let node = &place.node;
        if place.team().is_some() && place.adopts() {
            let message = "a delegated folder cannot `adopt` what the APIs made";
            self.diagnostics.push(place.diagnostic(Violation::error(
                "adopt",
                message,
                delegation::MOVE_TO_PLATFORM,
            )));
        }
        let (outcome, declaring_keys): (_, &[&str]) = match section {
            "scopes" => (decode_adoptable(node).map(add(&mut self.scopes, &place)), &["name"]),
            "clients" => {
                (ClientEntry::decode(&place).map(|entry| self.add_client(entry, &place)), &["client_id"])
            }
            "whitelists" => (decode_adoptable(node).map(add(&mut self.whitelists, &place)), &[]),
            "blacklists" => (decode_adoptable(node).map(add(&mut self.blacklists, &place)), &[]),
            "apis" => (decode(node).map(add(&mut self.apis, &place)), &[]),
            "rules" => (rule::decode(node).map(add(&mut self.rules, &place)), &[]),
            "tests" => (decode(node).map(add(&mut self.tests, &place)), &[]),
            "users" => (UserEntry::decode(&place).map(add(&mut self.users, &place)), &["username"]),
            "identity_providers" => {
                (ProviderEntry::decode(&place).map(add(&mut self.providers, &place)), &["id"])
            }
            _ => {
                let anchored = decode(node).map(|mut plugin: PluginEntry| {
                    plugin.secrets.values_mut().for_each(|secret| secret.resolve_path(place.folder()));
                    plugin
                });
                (anchored.map(add(&mut self.plugins, &place)), &["name", "grant_types", "token_formats"])
            }
        };
        if let Err(error) = outcome {
            self.unread.record_names(node, declaring_keys);
            self.report_syntax_error(&place.file, error);
        }
    }

    /// One that reaches out of its folder is left out, since secrets are resolved even in a tree with errors.
    fn add_client(&mut self, value: ClientEntry, place: &SourceLocation) {
        let faults = delegation::check_client(&value, place);
        if faults.is_empty() {
            return self.clients.push(Located { value, location: place.clone() });
        }
        // Mending a link must prompt a reload.
        value.secret_files().for_each(|path| self.inputs.track(path));
        self.unread.names.insert(value.client.client_id);
        self.diagnostics.extend(faults);
    }
}
