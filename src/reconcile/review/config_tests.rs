//! Lists the items of `tests` that a change removes or rewrites. A test may be the only guard against the
//! access that the change widens.

use std::collections::HashMap;

use serde_json::Value;

use super::{FieldChange, ReviewedChange, fields::for_each_difference};
use crate::{
    config::{ConfigTree, Located, TestEntry},
    model::MASK,
    reconcile::PlanAction,
};

type Test = Located<TestEntry>;

/// Compares the tests of two trees. A new test is not listed, nor is one that only moves to another file.
pub fn test_changes(before: &ConfigTree, after: &ConfigTree) -> Vec<ReviewedChange> {
    let mut by_name = HashMap::<&str, Vec<(&Test, Value)>>::new();
    for test in &after.tests {
        by_name.entry(&test.value.name).or_default().push((test, test.location.to_json()));
    }
    // Names are unique only within a file, so the tests that stay as they were are paired off first.
    let mut unpaired = Vec::new();
    for old in before.tests.iter().map(AsRef::as_ref) {
        let same_name = by_name.entry(&old.value.name).or_default();
        let written = old.location.to_json();
        match same_name.iter().position(|(_, json)| *json == written) {
            Some(index) => drop(same_name.remove(index)),
            None => unpaired.push(old),
        }
    }
    let change = |old: &Test| {
        let successor = by_name.get_mut(old.value.name.as_str()).and_then(Vec::pop);
        compare(old, successor.map(|(new, _)| new))
    };
    unpaired.into_iter().map(change).collect()
}

fn compare(old: &Test, new: Option<&Test>) -> ReviewedChange {
    let before = old.location.to_json();
    let after = new.map(|new| new.location.to_json()).unwrap_or_default();
    let mut fields = Vec::new();
    for_each_difference("", (&before, &after), &|_| false, &mut |field, before, after| {
        // A parameter may be a password or a token.
        let is_sensitive = field.contains(".parameters.");
        let [before, after] = [before, after]
            .map(|value| if is_sensitive && !value.is_null() { MASK.into() } else { value.clone() });
        // The heading of the change already shows the name.
        if field != "name" {
            fields.push(FieldChange::new(field, before, after, new.map(|new| &new.location)));
        }
    });
    let action = if new.is_some() { PlanAction::Update } else { PlanAction::Remove };
    let origin = new.unwrap_or(old).location.first_line().to_string();
    ReviewedChange::new(action, "test".into(), &old.value.name, origin, fields, &Value::Null)
}
