//! The results of a config's tests as text.

use super::value_or_none;
use crate::scenario::suite::{Mismatch, TestResult};

/// One test's verdict, followed by its mismatches.
pub fn describe(result: &TestResult) -> String {
    let headline = if result.passed {
        format!("ok   {}", result.name)
    } else {
        format!("FAIL {} ({})", result.name, result.at)
    };
    let details = result.failures.iter().flat_map(mismatch_lines).map(|line| format!("     {line}"));
    let lines = [headline].into_iter().chain(details).map(|line| line.replace(char::is_control, " "));
    lines.collect::<Vec<_>>().join("\n")
}

/// The lines that explain one mismatch. The JUnit report uses them too.
pub fn mismatch_lines(Mismatch { key, expected, actual, reason, decided_by }: &Mismatch) -> Vec<String> {
    let mut lines = vec![
        key.clone(),
        format!("  expected:   {}", value_or_none(expected)),
        format!("  actual:     {}", value_or_none(actual)),
    ];
    if let Some(reason) = reason {
        lines.push(format!("  because:    {reason}"));
    }
    if let Some(line) = decided_by {
        lines.push(format!("  decided by: {line}"));
    }
    lines
}
