//! The `vars` section, and the expansion of `${name}` in templates.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use crate::{
    config::{
        Diagnostic, SourceLocation,
        syntax::{Expansion, MapEntry, Node, SyntaxError},
    },
    policy::{Violation, suggest_or},
};

/// The longest text that a template may expand to. Vars that use other vars could otherwise double at each level.
const MAX_EXPANDED_LENGTH: usize = 64 << 10;
/// The longest chain of vars that use other vars.
const MAX_DEPTH: usize = 16;

/// The vars of all platform files.
#[derive(Default)]
pub struct Vars {
    declared: BTreeMap<Arc<str>, Var>,
    /// The values of the vars that are templates. A value is `None` during its own expansion, which reveals a cycle.
    expanded: HashMap<Arc<str>, Option<Expansion>>,
    /// The vars that some template refers to.
    used: HashSet<Arc<str>>,
    /// How many vars are being expanded at this moment.
    depth: usize,
}

struct Var {
    /// The location of the var's name.
    location: SourceLocation,
    value: Node,
}

impl Vars {
    /// Adds the vars of one section. Call it in the order of the `--config` paths, since a later one overrides.
    pub fn declare(&mut self, section: &SourceLocation) -> Vec<Diagnostic> {
        let Some(entries) = section.node.entries() else {
            let remedy = "write each var as `name: value`";
            return vec![section.diagnostic(Violation::error("", "`vars` must be a mapping", remedy))];
        };

        let mut errors = Vec::new();
        for entry in entries.iter().filter(|entry| !entry.value.is_null()) {
            let location = SourceLocation::of_entry(&section.file, entry);
            if let Some(violation) = self.check_declaration(entry, &location) {
                errors.push(location.diagnostic(violation));
            } else {
                self.declared.insert(entry.key.clone(), Var { location, value: entry.value.clone() });
            }
        }
        errors
    }

    fn check_declaration(&self, entry: &MapEntry, location: &SourceLocation) -> Option<Violation> {
        let name = &entry.key;
        if !is_var_name(name) {
            let message = format!("{name:?} cannot be a var's name");
            return Some(Violation::error("", message, "use letters, digits, - and _"));
        }
        if let Some(first) = self.declared.get(name)
            && first.location.file.root_index == location.file.root_index
        {
            let message =
                format!("the var {name:?} is declared twice: here and at {}", first.location.file_and_line());
            return Some(Violation::error(
                "",
                message,
                "remove one; only a later --config can override a var",
            ));
        }
        if entry.value.text().is_none() && entry.value.template().is_none() {
            let message = format!("the var {name:?} is not text");
            return Some(Violation::error("", message, "write a single value, or {template: ...}"));
        }
        None
    }

    /// Expands every var, and returns the errors in their templates.
    pub fn check(&mut self) -> Vec<(SourceLocation, SyntaxError)> {
        let vars: Vec<_> =
            self.declared.iter().map(|(name, var)| (name.clone(), var.location.clone())).collect();
        let mut errors = Vec::new();
        for (name, location) in vars {
            if let Err(error) = self.value_of(&name) {
                let error = error.or_position(location.node.position);
                errors.push((location, error));
            }
        }
        errors
    }

    /// Warns of each var that no template uses, unless it is under the first `--config`. The var may be a misspelt
    /// override, which would leave the earlier value in force.
    pub fn unused_override_warnings(&self) -> impl Iterator<Item = Diagnostic> {
        let overrides = self.declared.iter().filter(|(_, var)| var.location.file.root_index > 0);
        overrides.filter(|(name, _)| !self.used.contains(*name)).map(|(name, var)| {
            let remedy = suggest_or(name, self.used.iter().map(|used| &**used), "remove it");
            var.location.diagnostic(Violation::warning(
                "",
                format!("no template uses the var {name:?}"),
                remedy,
            ))
        })
    }

    /// A copy of `node` with its templates expanded. The vars that they use are added to `used`.
    pub fn expand_node(&mut self, node: &Node, used: &mut HashSet<Arc<str>>) -> Node {
        let used_elsewhere = std::mem::take(&mut self.used);
        let expanded = node.expanded(&mut |template| self.expand(template));
        let used_here = std::mem::replace(&mut self.used, used_elsewhere);
        self.mark_as_used(&used_here);
        used.extend(used_here);
        expanded.unwrap_or_else(|| node.clone())
    }

    pub fn mark_as_used(&mut self, names: &HashSet<Arc<str>>) {
        self.used.extend(names.iter().cloned());
    }

    /// Replaces each `${name}` in `template` with the var's value, and each `$$` with `$`.
    pub fn expand(&mut self, template: &str) -> Expansion {
        let mut text = String::new();
        let mut rest = template;
        while let Some((before, after)) = rest.split_once('$') {
            text.push_str(before);
            if let Some(after) = after.strip_prefix('$') {
                text.push('$');
                rest = after;
            } else if let Some((name, after)) = split_var_reference(after) {
                text.push_str(&self.look_up(name)?);
                rest = after;
            } else {
                let message = "this template has a `$` that names no var";
                let remedy = "write ${name} for a var, and $$ for a dollar sign";
                return Err(SyntaxError::without_position(message, remedy));
            }

            if text.len() > MAX_EXPANDED_LENGTH {
                let message = "this template expands to more than 64KiB";
                return Err(SyntaxError::without_position(message, "shorten it, or the vars that it uses"));
            }
        }
        Ok((text + rest).into())
    }

    /// The value of the var that a template refers to. It marks the var as used.
    fn look_up(&mut self, name: &str) -> Expansion {
        let Some((name, _)) = self.declared.get_key_value(name) else {
            let remedy = suggest_or(name, self.declared.keys().map(|key| &**key), "declare it under `vars`");
            let error = SyntaxError::without_position(format!("unknown var {name:?}"), remedy);
            return Err(SyntaxError { unknown_var: Some(name.into()), ..error });
        };
        let name = name.clone();
        self.used.insert(name.clone());
        self.value_of(&name)
    }

    fn value_of(&mut self, name: &Arc<str>) -> Expansion {
        let cached = self.expanded.get(name);
        if let Some(Some(value)) = cached {
            return value.clone();
        }
        let is_cycle = cached.is_some();
        if is_cycle || self.depth >= MAX_DEPTH {
            let message =
                format!("the var {name:?} refers to itself, or to vars nested more than {MAX_DEPTH} deep");
            return Err(SyntaxError::without_position(message, "give one of those vars a plain value"));
        }

        let node = self.declared.get(name).map(|var| var.value.clone());
        let Some(template) = node.as_ref().and_then(Node::template) else {
            return Ok(node.as_ref().and_then(Node::text).unwrap_or_default().into());
        };
        self.expanded.insert(name.clone(), None);
        self.depth += 1;
        let value = self.expand(template);
        self.depth -= 1;
        self.expanded.insert(name.clone(), Some(value.clone()));
        value
    }
}

/// Splits `{name}rest` into the name and the rest.
fn split_var_reference(text: &str) -> Option<(&str, &str)> {
    text.strip_prefix('{')?.split_once('}').filter(|(name, _)| is_var_name(name))
}

fn is_var_name(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}
