//! The report of an import: what was imported, altered and skipped.

use std::{collections::BTreeMap, fmt};

use schemars::JsonSchema;
use serde::Serialize;

use super::spool::Spool;

const MAX_NAMES: usize = 10;
const MAX_REASONS: usize = 200;
/// The most details for one name and reason.
const MAX_DETAILS: usize = 20;
const MORE_DETAILS: &str = "and others";

/// Why an item was altered, and the details.
type DetailedReason = (String, Vec<String>);

/// What an import did.
#[derive(Default, Serialize, JsonSchema)]
#[schemars(rename = "ImportReport")]
pub struct ImportReport {
    pub format: String,
    /// Whether this was a dry run, in which nothing was stored.
    pub dry_run: bool,
    /// The number of items that were added, by section.
    pub imported: BTreeMap<&'static str, usize>,
    /// The items that were not imported, grouped by reason.
    pub skipped: Vec<Remark>,
    /// The items that were changed to be imported, and the existing items that were disabled or revoked to
    /// match the document.
    pub altered: Vec<Remark>,
    /// Alterations by section and name. They move to `altered` only if the item is added.
    #[serde(skip)]
    unconfirmed: BTreeMap<(&'static str, String), Vec<DetailedReason>>,
}

/// The items of one section that were skipped or altered for the same reason.
#[derive(Serialize, JsonSchema)]
pub struct Remark {
    section: &'static str,
    reason: String,
    count: usize,
    /// The names of the first ten items. A token is listed by its client's id.
    names: Vec<String>,
    /// Details, such as which URI was refused and why, by item name.
    details: BTreeMap<String, Vec<String>>,
}

/// Counts an item under its section and reason. Once there are too many different reasons, new ones share one remark.
fn add_remark(
    remarks: &mut Vec<Remark>,
    section: &'static str,
    name: &str,
    reason: &str,
    details: &[String],
) {
    let position_of =
        |reason: &str| remarks.iter().position(|remark| remark.section == section && remark.reason == reason);
    let reason =
        if remarks.len() < MAX_REASONS || position_of(reason).is_some() { reason } else { "other reasons" };
    let index = position_of(reason).unwrap_or(remarks.len());
    if index == remarks.len() {
        let reason = reason.to_owned();
        remarks.push(Remark { section, reason, count: 0, names: Vec::new(), details: BTreeMap::new() });
    }

    let remark = &mut remarks[index];
    remark.count += 1;
    if remark.names.len() < MAX_NAMES && remark.names.iter().all(|listed| listed != name) {
        remark.names.push(name.to_owned());
    }
    if !details.is_empty() {
        remark.details.entry(name.to_owned()).or_default().extend_from_slice(details);
    }
}

impl ImportReport {
    pub(super) fn new(format: String) -> Self {
        Self { format, ..Self::default() }
    }

    pub(super) fn count_imported(&mut self, section: &'static str, count: usize) {
        *self.imported.entry(section).or_default() += count;
    }

    pub(super) fn skip(&mut self, section: &'static str, name: &str, reason: &str) {
        add_remark(&mut self.skipped, section, name, reason, &[]);
    }

    pub(super) fn alter(&mut self, section: &'static str, name: &str, reason: &str) {
        add_remark(&mut self.altered, section, name, reason, &[]);
    }

    /// Records an alteration that is reported only if [`Self::confirm_added`] follows.
    pub(super) fn alter_if_added(&mut self, section: &'static str, name: &str, reason: &str) {
        self.unconfirmed.entry((section, name.to_owned())).or_default().push((reason.to_owned(), Vec::new()));
    }

    /// Like [`Self::alter_if_added`], but collects the details of one reason in one remark.
    pub(super) fn add_detail_if_added(
        &mut self,
        section: &'static str,
        name: &str,
        reason: &str,
        detail: String,
    ) {
        let reasons = self.unconfirmed.entry((section, name.to_owned())).or_default();
        let Some((_, details)) = reasons.iter_mut().find(|(listed, _)| listed == reason) else {
            return reasons.push((reason.to_owned(), vec![detail]));
        };
        if details.len() > MAX_DETAILS || details.contains(&detail) {
            return;
        }
        details.push(if details.len() < MAX_DETAILS { detail } else { MORE_DETAILS.into() });
    }

    /// Reports the recorded alterations of an item that was added.
    pub(super) fn confirm_added(&mut self, section: &'static str, name: &str) {
        for (reason, details) in self.unconfirmed.remove(&(section, name.to_owned())).into_iter().flatten() {
            add_remark(&mut self.altered, section, name, &reason, &details);
        }
    }

    /// Reports the sections of the document that nothing has read.
    pub(super) fn skip_unread(&mut self, spool: &Spool) {
        for name in spool.unread() {
            self.skip("sections", name, "Grantry has no use for it");
        }
    }
}

impl fmt::Display for ImportReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let imported: Vec<_> = self
            .imported
            .iter()
            .filter(|(_, count)| **count > 0)
            .map(|(section, count)| format!("{section}: {count}"))
            .collect();
        write!(
            f,
            "{} from {}: {}",
            if self.dry_run { "Nothing was stored. It would import" } else { "Imported" },
            self.format,
            if imported.is_empty() { "nothing".into() } else { imported.join(", ") }
        )?;
        for (verb, remarks) in [("skipped", &self.skipped), ("altered", &self.altered)] {
            for Remark { section, reason, count, names, details } in remarks {
                write!(
                    f,
                    "\n  {verb} {count} of {section}: {} {names:?}{}",
                    reason.replace(char::is_control, " "),
                    if names.len() == MAX_NAMES && *count > MAX_NAMES { " and perhaps others" } else { "" }
                )?;
                for (name, item_details) in details {
                    for detail in item_details {
                        write!(f, "\n    {name:?}: {}", detail.replace(char::is_control, " "))?;
                    }
                }
            }
        }
        Ok(())
    }
}
