//! A plan as text, Markdown or JSON.

use clap::ValueEnum;
use serde_json::{Value, json};

use super::{CliError, OutputFormat, count, escape_unprintable, print_json, print_line, print_stderr};
use crate::{
    config::Diagnostics,
    reconcile::{
        PlanAction,
        review::{self, AffectedTokens, FieldChange, Impact, ReviewedChange},
    },
};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum PlanFormat {
    Text,
    Json,
    /// For a pull request
    Markdown,
}

impl From<PlanFormat> for OutputFormat {
    fn from(style: PlanFormat) -> Self {
        if style == PlanFormat::Json { Self::Json } else { Self::Text }
    }
}

#[derive(Default)]
pub struct PlanReport {
    pub changes: Vec<ReviewedChange>,
    pub changed: bool,
    /// It is keyed, and the key comes with the database.
    pub revision: Option<String>,
    pub warnings: Diagnostics,
}

impl PlanReport {
    pub fn print(mut self, style: PlanFormat, heading: &str) -> Result<(), CliError> {
        review::sort_widening_first(&mut self.changes);
        let (summary, warnings) = (self.summary(heading), self.warnings.sorted());
        let (widening, others) = self.changes.split_at(self.changes.partition_point(|change| change.widens));
        let titles = ["Widens access", if widening.is_empty() { "Changes" } else { "Other changes" }];
        let mut groups =
            titles.into_iter().zip([widening, others]).filter(|(_, changes)| !changes.is_empty());
        match style {
            PlanFormat::Json => print_json(&json!({
                "ok": true, "changed": self.changed, "revision": self.revision, "changes": self.changes,
                "diagnostics": warnings,
            })),
            PlanFormat::Text => {
                warnings.iter().for_each(|warning| print_stderr(format_args!("{warning}\n")));
                groups.try_for_each(|(title, changes)| {
                    print_line(format_args!("{title}:\n{}", changes.iter().map(as_text).collect::<String>()))
                })?;
                print_line(summary)
            }
            PlanFormat::Markdown => {
                print_line(format_args!("**{summary}**"))?;
                groups.try_for_each(|(title, changes)| {
                    print_line(format_args!(
                        "\n### {title}\n\n{}",
                        changes.iter().map(as_markdown).collect::<String>().trim_end()
                    ))
                })?;
                let lines: String =
                    warnings.iter().map(|one| format!("\n- {}", code(&one.headline()))).collect();
                if lines.is_empty() { Ok(()) } else { print_line(format_args!("\n### Warnings\n{lines}")) }
            }
        }
    }

    fn summary(&self, heading: &str) -> String {
        let revision = self.revision.as_ref().map(|hash| format!(" Revision {hash}.")).unwrap_or_default();
        if !self.changed {
            return format!("No changes.{revision}");
        }
        let tallies = WORDS.iter().filter_map(|(action, _, _, outcome)| {
            let number = self.changes.iter().filter(|change| change.action == *action).count();
            (number > 0).then(|| format!("{number} {outcome}"))
        });
        let tallies = Some(tallies.collect::<Vec<_>>().join(", ")).filter(|text| !text.is_empty());
        let widening = match self.changes.iter().filter(|change| change.widens).count() {
            0 => "none widens access".into(),
            1 => "1 widens access".into(),
            number => format!("{number} widen access"),
        };
        match tallies {
            Some(tallies) => format!("{heading}: {tallies}; {widening}.{revision}"),
            None => format!("{heading}: a new revision, in which no object changes.{revision}"),
        }
    }
}

/// With its sign, its verb and its word in the summary.
const WORDS: [(PlanAction, char, &str, &str); 8] = [
    (PlanAction::Create, '+', "create", "new"),
    (PlanAction::Update, '~', "update", "changed"),
    (PlanAction::Adopt, '~', "adopt", "adopted"),
    (PlanAction::Release, '~', "release", "given back to the API"),
    (PlanAction::Remove, '-', "remove", "removed"),
    (PlanAction::Revive, '+', "revive", "revived"),
    (PlanAction::Disable, '-', "disable", "disabled"),
    (PlanAction::Enable, '+', "enable", "enabled"),
];

fn sign_and_verb(change: &ReviewedChange) -> (char, &'static str) {
    WORDS
        .iter()
        .find(|(action, ..)| *action == change.action)
        .map_or((' ', ""), |(_, sign, verb, _)| (*sign, verb))
}

fn as_text(change: &ReviewedChange) -> String {
    let ((sign, verb), ReviewedChange { kind, name, origin, .. }) = (sign_and_verb(change), change);
    let head = format!("{} {sign} {verb} {kind} {name} ({origin})", if change.widens { '!' } else { ' ' });
    let fields = shown_fields(change).map(|field| {
        let place = field.origin.as_ref().filter(|own| *own != origin).map(|own| format!("  ({own})"));
        format!(
            "    {} {}: {}{}",
            if field.widens { '!' } else { ' ' },
            field.field,
            difference(field),
            place.unwrap_or_default()
        )
    });
    let notes = notes(change, &|text| text.into()).into_iter().map(|note| format!("      {note}"));
    [head].into_iter().chain(fields).chain(notes).map(|line| escape_unprintable(&line) + "\n").collect()
}

fn as_markdown(change: &ReviewedChange) -> String {
    let ((_, verb), ReviewedChange { kind, name, origin, .. }) = (sign_and_verb(change), change);
    let mark = |widens| if widens { "⚠️ " } else { "" };
    let head = format!(
        "- {}**{verb} {}** {} in {}\n",
        mark(change.widens),
        kind.replace('_', " "),
        code(name),
        code(origin)
    );
    let fields = shown_fields(change).map(|field| {
        let place =
            field.origin.as_ref().filter(|own| *own != origin).map(|own| format!(" in {}", code(own)));
        format!(
            "{}{}: {}{}",
            mark(field.widens),
            code(&field.field),
            code(&difference(field)),
            place.unwrap_or_default()
        )
    });
    head + &fields.chain(notes(change, &code)).map(|line| format!("  - {line}\n")).collect::<String>()
}

/// What a removed object held is in the JSON.
fn shown_fields(change: &ReviewedChange) -> impl Iterator<Item = &FieldChange> {
    change.fields.iter().filter(|_| change.action != PlanAction::Remove)
}

fn difference(change: &FieldChange) -> String {
    let FieldChange { before, after, .. } = change;
    let items = change
        .added_items()
        .map(|item| format!("+ {item}"))
        .chain(change.removed_items().map(|item| format!("- {item}")));
    let items = items.collect::<Vec<_>>().join(", ");
    let shown = |value: &Value| if value.is_null() { "(none)".into() } else { value.to_string() };
    match (before, after) {
        (Value::Array(_), Value::Array(_)) if !items.is_empty() => items,
        (Value::Null, _) => format!("+ {after}"),
        _ if before == after => "another value".into(),
        _ => format!("{} -> {}", shown(before), shown(after)),
    }
}

/// `quote` is for what the files wrote.
fn notes(change: &ReviewedChange, quote: &dyn Fn(&str) -> String) -> Vec<String> {
    let mut notes =
        Vec::from_iter(change.gives_admin.then(|| "gives the right to administer this server".into()));
    let lead = if change.action == PlanAction::Enable { "it was disabled because" } else { "because" };
    notes.extend(change.reason.iter().map(|reason| format!("{lead} {}", quote(reason))));
    let Some(Impact {
        cuts_off,
        revives,
        narrows,
        restores,
        uncounted_jwts,
        last_used,
        removed_secret_last_used,
    }) = &change.impact
    else {
        return notes;
    };
    let effects = [
        ("cuts off", cuts_off),
        ("brings back", revives),
        ("takes scopes from", narrows),
        ("gives scopes back to", restores),
    ];
    let mut effects: Vec<_> = effects
        .into_iter()
        .filter(|(_, reach)| reach.tokens > 0)
        .map(|(verb, reach)| format!("{verb} {}", extent(reach)))
        .collect();
    if effects.is_empty() {
        effects.push("touches no stored token".into());
    }
    effects.extend(uncounted_jwts.then(|| "the client's own JWTs are not stored, and not counted".into()));
    notes.push(effects.join("; "));
    if change.kind == "client" {
        notes.push(last_used.map_or("no use is on record".into(), |time| format!("last used at {time}")));
    }
    notes.extend(
        removed_secret_last_used.map(|time| format!("removes a secret that was last used at {time}")),
    );
    notes
}

fn extent(reach: &AffectedTokens) -> String {
    format!(
        "{}, in {} of {}",
        count(reach.tokens, "stored token"),
        count(reach.grants(), "grant"),
        count(reach.users(), "user")
    )
}

/// A code span, in which nothing is markup (CommonMark section 6.1).
fn code(text: &str) -> String {
    let longest = text.split(|character| character != '`').map(str::len).max().unwrap_or(0);
    let (fence, pad) = ("`".repeat(longest + 1), if longest > 0 { " " } else { "" });
    format!("{fence}{pad}{}{pad}{fence}", escape_unprintable(text))
}
