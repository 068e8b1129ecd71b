//! Rules that every client must satisfy.

mod rule_expressions;
mod rules;
