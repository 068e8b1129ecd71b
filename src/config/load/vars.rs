//! `vars`, and the text that a template makes of them.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use crate::{
    config::{
        Diagnostic, SourceLocation,
        syntax::{Expansion, Node, SyntaxError},
    },
    policy::{Violation, closest_match},
};

/// Vars that are made of vars could otherwise double at each step.
const MAX_EXPANDED_LENGTH: usize = 64 << 10;
const MAX_DEPTH: usize = 16;

#[derive(Default)]
pub struct Vars {
    declared: BTreeMap<Arc<str>, Var>,
    /// `None` while it is being worked out.
    values: HashMap<Arc<str>, Option<Expansion>>,
    used: HashSet<Arc<str>>,
    depth: usize,
}

struct Var {
    /// Of its name.
    place: SourceLocation,
    value: Node,
}

impl Vars {
    /// Sections come in the order of their `--config`.
    pub fn declare(&mut self, section: &SourceLocation) -> Vec<Diagnostic> {
        let Some(entries) = section.node.entries() else {
            let remedy = "write each as `name: value`";
            return vec![section.diagnostic(Violation::error("", "`vars` must be a mapping", remedy))];
        };
        let mut faults = Vec::new();
        for entry in entries.iter().filter(|entry| !entry.value.is_null()) {
            let (name, value) = (&entry.key, entry.value.clone());
            let place = SourceLocation {
                file: section.file.clone(),
                node: Node { position: entry.key_position, ..value.clone() },
            };
            let rival = self.declared.get(name).filter(|var| var.place.file.root == place.file.root);
            let (message, remedy) = if !is_name(name) {
                (format!("{name:?} cannot be a var's name"), "use letters, digits, - and _")
            } else if let Some(first) = rival {
                (
                    format!(
                        "the var {name:?} is declared twice: here and at {}",
                        first.place.file_and_line()
                    ),
                    "keep one; only a later --config overrides a var",
                )
            } else if value.text().is_none() && value.template().is_none() {
                (format!("the var {name:?} is not text"), "write one value, or a {template: ...}")
            } else {
                self.declared.insert(name.clone(), Var { place, value });
                continue;
            };
            faults.push(place.diagnostic(Violation::error("", message, remedy)));
        }
        faults
    }

    /// What is wrong with the vars' own templates.
    pub fn check(&mut self) -> Vec<(SourceLocation, SyntaxError)> {
        let vars: Vec<_> =
            self.declared.iter().map(|(name, var)| (name.clone(), var.place.clone())).collect();
        let faults = vars.into_iter().filter_map(|(name, place)| {
            let fault = self.value_of(&name).err()?.or_position(place.node.position);
            Some((place, fault))
        });
        faults.collect()
    }

    /// A misspelt override would leave the base's value in force.
    pub fn unused_overrides(&self) -> impl Iterator<Item = Diagnostic> {
        let idle =
            self.declared.iter().filter(|(name, var)| var.place.file.root > 0 && !self.used.contains(*name));
        idle.map(|(name, var)| {
            let remedy = suggest(name, self.used.iter(), "remove it");
            var.place.diagnostic(Violation::warning("", format!("no template uses the var {name:?}"), remedy))
        })
    }

    /// `${name}` is a var's value and `$$` is one `$`.
    pub fn expand(&mut self, template: &str) -> Expansion {
        let (mut text, mut rest) = (String::new(), template);
        while let Some((before, after)) = rest.split_once('$') {
            text.push_str(before);
            let named = after.strip_prefix('{').and_then(|inside| inside.split_once('}'));
            if let Some(after) = after.strip_prefix('$') {
                text.push('$');
                rest = after;
            } else if let Some((name, after)) = named.filter(|(name, _)| is_name(name)) {
                text.push_str(&self.look_up(name)?);
                rest = after;
            } else {
                let remedy = "write ${name} for a var, and $$ for a dollar sign";
                return Err(SyntaxError::without_position(
                    "this template has a `$` that names no var",
                    remedy,
                ));
            }
            if text.len() > MAX_EXPANDED_LENGTH {
                return Err(SyntaxError::without_position(
                    "this template expands to more than 64KiB",
                    "shorten it",
                ));
            }
        }
        Ok((text + rest).into())
    }

    fn look_up(&mut self, name: &str) -> Expansion {
        let Some(name) = self.declared.get_key_value(name).map(|(name, _)| name.clone()) else {
            let remedy = suggest(name, self.declared.keys(), "declare it under `vars`");
            return Err(SyntaxError {
                unknown_var: Some(name.into()),
                ..SyntaxError::without_position(format!("unknown var {name:?}"), remedy)
            });
        };
        self.used.insert(name.clone());
        self.value_of(&name)
    }

    fn value_of(&mut self, name: &Arc<str>) -> Expansion {
        match self.values.get(name) {
            Some(Some(value)) => return value.clone(),
            None if self.depth < MAX_DEPTH => {}
            _ => {
                let message =
                    format!("the var {name:?} is made of itself, or of vars more than {MAX_DEPTH} deep");
                return Err(SyntaxError::without_position(message, "give one of them a plain value"));
            }
        }
        let written = self.declared.get(name).map(|var| var.value.clone());
        let Some(template) = written.as_ref().and_then(Node::template) else {
            return Ok(written.as_ref().and_then(Node::text).unwrap_or_default().into());
        };
        self.values.insert(name.clone(), None);
        self.depth += 1;
        let value = self.expand(template);
        self.depth -= 1;
        self.values.insert(name.clone(), Some(value.clone()));
        value
    }
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

fn suggest<'a>(typed: &str, names: impl Iterator<Item = &'a Arc<str>>, otherwise: &str) -> String {
    match closest_match(typed, names.map(|name| &**name)) {
        Some(near) => format!("did you mean `{near}`? Otherwise, {otherwise}"),
        None => otherwise.to_owned(),
    }
}
