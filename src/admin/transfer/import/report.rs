use std::{collections::BTreeMap, fmt};

use schemars::JsonSchema;
use serde::Serialize;

use super::spool::Spool;

const MAX_NAMES: usize = 10;
const MAX_REASONS: usize = 200;
/// For one name and reason.
const MAX_DETAILS: usize = 20;
const MORE_DETAILS: &str = "and others";

/// Why something was altered, with the details of that.
type DetailedReason = (String, Vec<String>);

/// What an import did.
#[derive(Default, Serialize, JsonSchema)]
#[schemars(rename = "ImportReport")]
pub struct ImportReport {
    pub format: String,
    /// With true, nothing was stored.
    pub dry_run: bool,
    /// How many of each section were added.
    pub imported: BTreeMap<&'static str, usize>,
    pub skipped: Vec<Remark>,
    /// What was added, but not as it was; and what was disabled or revoked here because it is there.
    pub altered: Vec<Remark>,
    /// Reasons with their details, by section and name. They count once it is added.
    #[serde(skip)]
    unconfirmed: BTreeMap<(&'static str, String), Vec<DetailedReason>>,
}

#[derive(Serialize, JsonSchema)]
pub struct Remark {
    section: &'static str,
    reason: String,
    count: usize,
    /// The first few. A token is named by its client.
    names: Vec<String>,
    /// The URIs that it is about, for every name that has some.
    details: BTreeMap<String, Vec<String>>,
}

fn add_remark(
    remarks: &mut Vec<Remark>,
    section: &'static str,
    name: &str,
    reason: &str,
    details: &[String],
) {
    let is_it = |remark: &Remark, reason: &str| remark.section == section && remark.reason == reason;
    let reason = if remarks.len() < MAX_REASONS || remarks.iter().any(|known| is_it(known, reason)) {
        reason
    } else {
        "other reasons"
    };
    if !remarks.iter().any(|known| is_it(known, reason)) {
        let reason = reason.to_owned();
        remarks.push(Remark { section, reason, count: 0, names: Vec::new(), details: BTreeMap::new() });
    }
    for known in remarks.iter_mut().filter(|known| is_it(known, reason)) {
        known.count += 1;
        if known.names.len() < MAX_NAMES && known.names.iter().all(|own| own != name) {
            known.names.push(name.to_owned());
        }
        if !details.is_empty() {
            known.details.entry(name.to_owned()).or_default().extend_from_slice(details);
        }
    }
}

impl ImportReport {
    pub(in crate::admin) fn new(format: String) -> Self {
        Self { format, ..Self::default() }
    }

    pub(in crate::admin) fn count_imported(&mut self, section: &'static str, count: usize) {
        *self.imported.entry(section).or_default() += count;
    }

    pub(in crate::admin) fn skip(&mut self, section: &'static str, name: &str, reason: &str) {
        add_remark(&mut self.skipped, section, name, reason, &[]);
    }

    pub(in crate::admin) fn alter(&mut self, section: &'static str, name: &str, reason: &str) {
        add_remark(&mut self.altered, section, name, reason, &[]);
    }

    pub(in crate::admin) fn alter_if_added(&mut self, section: &'static str, name: &str, reason: &str) {
        self.unconfirmed.entry((section, name.to_owned())).or_default().push((reason.to_owned(), Vec::new()));
    }

    /// Likewise, but the details of one reason are gathered in one remark.
    pub(in crate::admin) fn add_detail_if_added(
        &mut self,
        section: &'static str,
        name: &str,
        reason: &str,
        detail: String,
    ) {
        let reasons = self.unconfirmed.entry((section, name.to_owned())).or_default();
        let Some((_, details)) = reasons.iter_mut().find(|(known, _)| known == reason) else {
            return reasons.push((reason.to_owned(), vec![detail]));
        };
        if details.len() > MAX_DETAILS || details.contains(&detail) {
            return;
        }
        details.push(if details.len() < MAX_DETAILS { detail } else { MORE_DETAILS.into() });
    }

    pub(in crate::admin) fn confirm_added(&mut self, section: &'static str, name: &str) {
        for (reason, details) in self.unconfirmed.remove(&(section, name.to_owned())).into_iter().flatten() {
            add_remark(&mut self.altered, section, name, &reason, &details);
        }
    }

    pub(in crate::admin) fn skip_unread(&mut self, spool: &Spool) {
        for name in spool.unread() {
            self.skip("sections", name, "Grantry has no use for it");
        }
    }
}

impl fmt::Display for ImportReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let taken: Vec<_> = self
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
            if taken.is_empty() { "nothing".into() } else { taken.join(", ") }
        )?;
        for (verb, remarks) in [("skipped", &self.skipped), ("altered", &self.altered)] {
            for Remark { section, reason, count, names, details } in remarks {
                write!(
                    f,
                    "\n  {verb} {count} of {section}: {} {names:?}{}",
                    reason.replace(char::is_control, " "),
                    if names.len() == MAX_NAMES && *count > MAX_NAMES { " and perhaps others" } else { "" }
                )?;
                for (name, own) in details {
                    for detail in own {
                        write!(f, "\n    {name:?}: {}", detail.replace(char::is_control, " "))?;
                    }
                }
            }
        }
        Ok(())
    }
}
