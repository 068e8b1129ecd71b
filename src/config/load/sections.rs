//! Decodes the sections of a document into the tree. Each item of a list is decoded on its own, so that one invalid
//! item does not hide the errors of the next. `file_entries` decodes the clients, whitelist entries and tests.

use std::sync::Arc;

use super::{SECTIONS, SourceFile, manifest::is_kubernetes_object, vars::Vars};
use crate::{
    config::{
        ConfigTree, Diagnostic, Located, PluginEntry, ProviderEntry, SourceLocation, UserEntry,
        delegation::{MOVE_TO_PLATFORM, TEAM_SECTIONS},
        entries::{RuleEntry, decode_adoptable},
        syntax::{MapEntry, Node, Position, SyntaxError, decode, is_extension_key},
    },
    policy::{Severity, closest_match, suggest_one_of},
};

const IGNORE_FILE_HINT: &str = "if this file is not Grantry's, name it in a .grantryignore";

impl ConfigTree {
    pub(super) fn report_syntax_error(&mut self, file: &SourceFile, error: SyntaxError) {
        let diagnostic = syntax_diagnostic(self, file, error);
        self.diagnostics.extend(diagnostic);
    }

    /// Reports the error, and records that the file may declare names that the tree lacks.
    pub(super) fn reject_file(&mut self, file: &Arc<SourceFile>, error: SyntaxError) {
        self.report_syntax_error(file, error);
        self.unread_parts_of(file.team_name()).files.push(file.clone());
    }

    pub(super) fn read_document(&mut self, file: &Arc<SourceFile>, document: &Node, vars: &mut Vars) {
        if let Err(error) = check_is_config(document) {
            self.reject_file(file, error);
            return;
        }
        for section in document.entries().unwrap_or_default() {
            if let Err(error) = self.read_section(file, section, vars) {
                self.reject_file(file, error);
            }
        }
    }

    fn read_section(
        &mut self,
        file: &Arc<SourceFile>,
        section: &MapEntry,
        vars: &mut Vars,
    ) -> Result<(), SyntaxError> {
        let name = &*section.key;
        if is_extension_key(name) {
            return Ok(());
        }
        if !SECTIONS.contains(&name) {
            // A misspelt `server` may contain the real settings, so the defaults must not be used.
            let unread = self.unread_parts_of(file.team_name());
            unread.names.extend(closest_match(name, ["server"]).map(str::to_owned));
            return Err(unknown_section(section));
        }
        if section.value.is_null() {
            return Ok(());
        }
        if file.team.is_some() && !TEAM_SECTIONS.contains(&name) {
            let message =
                format!("a delegated folder holds only clients, whitelists and tests, not `{name}`");
            return Err(SyntaxError::new(section.key_position, message, MOVE_TO_PLATFORM));
        }

        if TEAM_SECTIONS.contains(&name) && section.value.items().is_some() {
            return Ok(());
        }

        let expanded = section.value.expanded(&mut |template| vars.expand(template));
        let section =
            &MapEntry { value: expanded.unwrap_or_else(|| section.value.clone()), ..section.clone() };
        match (name, section.value.items()) {
            // `read_vars` has read this section already.
            ("vars", _) => {}
            ("server", _) => self.server_locations.push(SourceLocation::of_entry(file, section)),
            (_, Some(items)) => {
                for item in items {
                    self.read_item(name, SourceLocation::new(file, item.clone()));
                }
            }
            (_, None) => {
                let remedy = format!("start each item with `- ` in YAML, or with [[{name}]] in TOML");
                return Err(SyntaxError::new(
                    section.key_position,
                    format!("`{name}` must be a list"),
                    remedy,
                ));
            }
        }
        Ok(())
    }

    fn read_item(&mut self, section: &str, location: SourceLocation) {
        if let Err(error) = self.decode_item(section, &location) {
            self.report_syntax_error(&location.file, error);
            let names = referable_name_keys(section).iter().flat_map(|key| location.node.texts_at(key));
            self.unread.names.extend(names.map(str::to_owned));
        }
    }

    fn decode_item(&mut self, section: &str, location: &SourceLocation) -> Result<(), SyntaxError> {
        let node = &location.node;
        match section {
            "scopes" => self.scopes.push(Located::new(decode_adoptable(node)?, location)),
            "blacklists" => self.blacklists.push(Located::new(decode_adoptable(node)?, location)),
            "users" => self.users.push(Located::new(UserEntry::decode(location)?, location)),
            "identity_providers" => {
                self.providers.push(Located::new(ProviderEntry::decode(location)?, location))
            }
            "apis" => self.apis.push(Located::new(decode(node)?, location)),
            "rules" => self.rules.push(Located::new(RuleEntry::decode(node)?, location)),
            // The only list that remains in `SECTIONS` is `plugins`.
            _ => self.plugins.push(Located::new(PluginEntry::decode(location)?, location)),
        }
        Ok(())
    }
}

/// The diagnostic for a syntax error. `None` if the error is about a var that a broken file may declare.
pub(super) fn syntax_diagnostic(
    tree: &ConfigTree,
    file: &SourceFile,
    error: SyntaxError,
) -> Option<Diagnostic> {
    if error.unknown_var.as_ref().is_some_and(|name| tree.unread.may_declare(name)) {
        return None;
    }
    let position = error.position.unwrap_or(Position::START);
    Some(Diagnostic::at_position(file, position, Severity::Error, error.message, error.remedy))
}

/// Checks that a document is empty or a mapping, and that it is not a Kubernetes object.
pub(super) fn check_is_config(document: &Node) -> Result<(), SyntaxError> {
    if document.entries().is_none() && !document.is_null() {
        let message = "the top level of a config file must be a mapping of sections";
        let remedy = format!("start with one of: {}; {IGNORE_FILE_HINT}", SECTIONS.join(", "));
        return Err(SyntaxError::new(document.position, message, remedy));
    }
    if is_kubernetes_object(document) {
        let message = "this is a Kubernetes manifest, but the file is not skipped: it also has a key that is \
                       named like a Grantry section, or a document that is not a Kubernetes object";
        let remedy = format!("keep Grantry's sections in a file of their own; {IGNORE_FILE_HINT}");
        return Err(SyntaxError::new(document.position, message, remedy));
    }
    Ok(())
}

fn unknown_section(section: &MapEntry) -> SyntaxError {
    let name = &*section.key;
    let mut remedy = suggest_one_of(name, &SECTIONS);
    if closest_match(name, SECTIONS).is_none() {
        remedy = format!("{remedy}; {IGNORE_FILE_HINT}");
    }
    SyntaxError::new(section.key_position, format!("unknown section {name:?}"), remedy)
}

/// The keys of an item in `section` whose values other objects can refer to.
fn referable_name_keys(section: &str) -> &'static [&'static str] {
    match section {
        "scopes" => &["name"],
        "users" => &["username"],
        "identity_providers" => &["id"],
        "plugins" => &["name", "grant_types", "token_formats"],
        _ => &[],
    }
}
