//! Prints a plan as text, Markdown or JSON.

use clap::ValueEnum;
use serde_json::{Value, json};

use super::{
    CliError, OutputFormat, count_with_noun, escape_unprintable, print_json, print_line, print_stderr,
    value_or_none,
};
use crate::{
    config::Diagnostics,
    model::HeldBackTeam,
    reconcile::{
        HeldBackTeams, PlanAction,
        review::{self, AffectedTokens, FieldChange, Impact, ReviewedChange},
    },
};

const HELD_BACK_EXPLANATION: &str = "These teams have errors, and keep their last good objects:";
/// The most errors of one team that Markdown lists. A comment's size is limited, and the changes must fit in too.
const MAX_ERRORS_IN_MARKDOWN: usize = 5;

/// The choices of `--format` for `plan` and `apply`.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum PlanFormat {
    Text,
    Json,
    /// Markdown, for a comment on a pull request
    Markdown,
}

impl From<PlanFormat> for OutputFormat {
    fn from(format: PlanFormat) -> Self {
        if format == PlanFormat::Json { Self::Json } else { Self::Text }
    }
}

/// What `plan` and `apply` print.
#[derive(Default)]
pub struct PlanReport {
    pub changes: Vec<ReviewedChange>,
    /// Whether applying changes anything. It can be true although `changes` is empty, as for a new revision
    /// in which no object changes.
    pub changed: bool,
    /// The hash of the new revision. It is `None` without a database, because the hash is keyed with the data
    /// key.
    pub revision: Option<String>,
    pub warnings: Diagnostics,
    pub held_back: HeldBackTeams,
}

impl PlanReport {
    /// Prints the report, with the changes that widen access first. `heading` starts the summary line.
    pub fn print(mut self, format: PlanFormat, heading: &str) -> Result<(), CliError> {
        review::sort_widening_first(&mut self.changes);
        self.warnings = self.warnings.sorted();
        match format {
            PlanFormat::Json => self.print_json(),
            PlanFormat::Text => self.print_text(heading),
            PlanFormat::Markdown => self.print_markdown(heading),
        }
    }

    /// The errors of the held-back teams, and then the warnings.
    fn diagnostics(&self) -> Diagnostics {
        self.held_back.errors().chain(self.warnings.iter()).cloned().collect::<Diagnostics>().sorted()
    }

    fn print_json(&self) -> Result<(), CliError> {
        print_json(&json!({
            "ok": self.held_back.is_empty(), "changed": self.changed, "revision": self.revision,
            "changes": self.changes, "held_back": self.held_back.summaries(), "diagnostics": self.diagnostics(),
        }))
    }

    fn print_text(&self, heading: &str) -> Result<(), CliError> {
        for diagnostic in self.diagnostics().iter() {
            print_stderr(format_args!("{diagnostic}\n"));
        }
        for (title, changes) in self.sections() {
            let lines: String = changes.iter().map(as_text).collect();
            print_line(format_args!("{title}:\n{lines}"))?;
        }
        if !self.held_back.is_empty() {
            print_line(format_args!("Held back. {HELD_BACK_EXPLANATION}"))?;
            for HeldBackTeam { team, error_count, .. } in self.held_back.summaries() {
                let errors = count_with_noun(error_count, "error");
                print_line(format_args!("    {} ({errors})", escape_unprintable(&team)))?;
            }
            print_line("")?;
        }
        print_line(self.summary(heading))
    }

    fn print_markdown(&self, heading: &str) -> Result<(), CliError> {
        print_line(format_args!("**{}**", self.summary(heading)))?;
        if !self.held_back.is_empty() {
            print_line(format_args!("\n### Held back\n\n{HELD_BACK_EXPLANATION}\n"))?;
        }
        for (team, errors) in self.held_back.iter() {
            print_line(format_args!("- {}", markdown_code_span(&team.to_string_lossy())))?;
            for error in errors.clone().sorted().iter().take(MAX_ERRORS_IN_MARKDOWN) {
                print_line(format_args!("  - {}", markdown_code_span(&error.headline())))?;
            }
            if errors.len() > MAX_ERRORS_IN_MARKDOWN {
                let more = errors.len() - MAX_ERRORS_IN_MARKDOWN;
                print_line(format_args!("  - and {more} more, which `--format text` prints"))?;
            }
        }
        for (title, changes) in self.sections() {
            let items: String = changes.iter().map(as_markdown).collect();
            print_line(format_args!("\n### {title}\n\n{}", items.trim_end()))?;
        }
        let warnings: String = self
            .warnings
            .iter()
            .map(|warning| format!("\n- {}", markdown_code_span(&warning.headline())))
            .collect();
        if !warnings.is_empty() {
            print_line(format_args!("\n### Warnings\n{warnings}"))?;
        }
        Ok(())
    }

    /// The sorted changes under their titles. An empty section is left out.
    fn sections(&self) -> impl Iterator<Item = (&'static str, &[ReviewedChange])> {
        let (widening, others) = self.changes.split_at(self.changes.partition_point(|change| change.widens));
        let others_title = if widening.is_empty() { "Changes" } else { "Other changes" };
        [("Widens access", widening), (others_title, others)]
            .into_iter()
            .filter(|(_, changes)| !changes.is_empty())
    }

    fn summary(&self, heading: &str) -> String {
        let changes = self.summary_of_changes(heading);
        match self.held_back.names().count() {
            0 => changes,
            1 => format!("{changes} 1 team is held back."),
            count => format!("{changes} {count} teams are held back."),
        }
    }

    fn summary_of_changes(&self, heading: &str) -> String {
        let revision = self.revision.as_ref().map(|hash| format!(" Revision {hash}.")).unwrap_or_default();
        if !self.changed {
            return format!("No changes.{revision}");
        }

        let mut counts = Vec::new();
        for (action, _, _, outcome) in ACTION_WORDS {
            let number = self.changes.iter().filter(|change| change.action == action).count();
            if number > 0 {
                counts.push(format!("{number} {outcome}"));
            }
        }
        if counts.is_empty() {
            return format!("{heading}: a new revision, in which no object changes.{revision}");
        }

        let widening = match self.changes.iter().filter(|change| change.widens).count() {
            0 => "none widens access".into(),
            1 => "1 widens access".into(),
            number => format!("{number} widen access"),
        };
        format!("{heading}: {}; {widening}.{revision}", counts.join(", "))
    }
}

/// For each action: the sign and the verb that start its line, and the word that counts it in the summary.
const ACTION_WORDS: [(PlanAction, char, &str, &str); 8] = [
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
    ACTION_WORDS
        .iter()
        .find(|(action, ..)| *action == change.action)
        .map_or((' ', ""), |(_, sign, verb, _)| (*sign, verb))
}

fn as_text(change: &ReviewedChange) -> String {
    let ReviewedChange { kind, name, origin, .. } = change;
    let (sign, verb) = sign_and_verb(change);
    let mark = |widens| if widens { '!' } else { ' ' };

    let mut lines = vec![format!("{} {sign} {verb} {kind} {name} ({origin})", mark(change.widens))];
    for field in shown_fields(change) {
        let mut line = format!("    {} {}: {}", mark(field.widens), field.field, difference(field));
        if let Some(field_origin) = field_origin_if_different(field, change) {
            line += &format!("  ({field_origin})");
        }
        lines.push(line);
    }
    lines.extend(notes(change, &str::to_owned).iter().map(|note| format!("      {note}")));
    lines.iter().map(|line| escape_unprintable(line) + "\n").collect()
}

fn as_markdown(change: &ReviewedChange) -> String {
    let ReviewedChange { kind, name, origin, .. } = change;
    let (_, verb) = sign_and_verb(change);
    let mark = |widens| if widens { "⚠️ " } else { "" };
    let kind = kind.replace('_', " ");

    let mut text = format!(
        "- {}**{verb} {kind}** {} in {}\n",
        mark(change.widens),
        markdown_code_span(name),
        markdown_code_span(origin)
    );
    for field in shown_fields(change) {
        text += &format!(
            "  - {}{}: {}",
            mark(field.widens),
            markdown_code_span(&field.field),
            markdown_code_span(&difference(field))
        );
        if let Some(field_origin) = field_origin_if_different(field, change) {
            text += &format!(" in {}", markdown_code_span(field_origin));
        }
        text.push('\n');
    }
    for note in notes(change, &markdown_code_span) {
        text += &format!("  - {note}\n");
    }
    text
}

/// The changed fields to list. Those of a removed object appear only in the JSON.
fn shown_fields(change: &ReviewedChange) -> &[FieldChange] {
    if change.action == PlanAction::Remove { &[] } else { &change.fields }
}

/// Where a field is declared, if that differs from where its object is.
fn field_origin_if_different<'f>(field: &'f FieldChange, change: &ReviewedChange) -> Option<&'f str> {
    field.origin.as_deref().filter(|origin| *origin != change.origin)
}

/// How a field changes: the added and removed items of a list, or else the old and new values.
fn difference(change: &FieldChange) -> String {
    let FieldChange { before, after, .. } = change;
    let items = change
        .added_items()
        .map(|item| format!("+ {item}"))
        .chain(change.removed_items().map(|item| format!("- {item}")));
    let items = items.collect::<Vec<_>>().join(", ");
    match (before, after) {
        (Value::Array(_), Value::Array(_)) if !items.is_empty() => items,
        (Value::Null, _) => format!("+ {after}"),
        // Both values are masked, as the parameters of a test are.
        _ if before == after => "another value".into(),
        _ => format!("{} -> {}", value_or_none(before), value_or_none(after)),
    }
}

/// The remarks below a change: its reason and its effect on tokens. `quote` formats text that came from the
/// config files.
fn notes(change: &ReviewedChange, quote: &dyn Fn(&str) -> String) -> Vec<String> {
    let mut notes = Vec::new();
    if change.gives_admin {
        notes.push("gives the right to administer this server".into());
    }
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
        .filter(|(_, affected)| affected.tokens > 0)
        .map(|(verb, affected)| format!("{verb} {}", describe_affected(affected)))
        .collect();
    if effects.is_empty() {
        effects.push("touches no stored token".into());
    }
    if *uncounted_jwts {
        effects.push("the client's own JWTs are not stored, and not counted".into());
    }
    notes.push(effects.join("; "));
    if change.kind == "client" {
        notes.push(last_used.map_or("no use is on record".into(), |time| format!("last used at {time}")));
    }
    if let Some(time) = removed_secret_last_used {
        notes.push(format!("removes a secret that was last used at {time}"));
    }
    notes
}

fn describe_affected(affected: &AffectedTokens) -> String {
    format!(
        "{}, in {} of {}",
        count_with_noun(affected.tokens, "stored token"),
        count_with_noun(affected.grants(), "grant"),
        count_with_noun(affected.users(), "user")
    )
}

/// Formats text as a Markdown code span, in which nothing is markup (CommonMark section 6.1).
fn markdown_code_span(text: &str) -> String {
    let longest = text.split(|character| character != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest + 1);
    let pad = if longest > 0 { " " } else { "" };
    format!("{fence}{pad}{}{pad}{fence}", escape_unprintable(text))
}
