//! Makes one pass over a parsed expression. It checks every name, compiles the regular expressions, and inserts the
//! calls to `meter`.

use std::mem;

use cel::{
    IdedExpr,
    common::ast::{CallExpr, EntryExpr, Expr, LiteralValue, operators},
};
use regex::{Regex, RegexBuilder};

use super::{
    meter::{self, cost_of_text},
    view::{self, ClientKeyNames, VARIABLE},
};
use crate::{
    model::Period,
    policy::{closest_match, suggest_one_of},
};

/// How deeply an expression may be nested. The evaluator recurses, on whichever thread handles the write of a
/// client.
pub const MAX_DEPTH: u16 = 24;
/// The maximum size of a compiled regular expression, in bytes.
const MAX_PATTERN_SIZE: usize = 1 << 20;

/// The functions that a rule may call. The work of each is linear in its operands, so it can be charged in advance.
const FUNCTIONS: &str = "size contains startsWith endsWith matches lowerAscii upperAscii trim split substring \
    duration bool bytes double dyn int string type uint hasValue orValue value";
const MACROS: &str = "has all exists exists_one filter map";
/// CEL's type names, which look like variables in an expression such as `type(x) == string`.
const TYPES: [&str; 9] = ["bool", "bytes", "double", "int", "list", "map", "null_type", "string", "uint"];
/// The operators that only choose between their operands, and so need not be charged for their size.
const BRANCHES: [&str; 5] = [
    operators::CONDITIONAL,
    operators::LOGICAL_AND,
    operators::LOGICAL_OR,
    operators::LOGICAL_NOT,
    operators::NOT_STRICTLY_FALSE,
];

/// Why an expression does not compile. The message follows the name of the key, as in "`require` is too long".
pub struct ExpressionError {
    pub message: String,
    pub remedy: String,
}

impl ExpressionError {
    pub fn new(message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { message: message.into(), remedy: remedy.into() }
    }
}

/// The state of the pass, and what it has collected.
#[derive(Default)]
pub struct Rewriter {
    /// The client keys that the expression reads.
    pub client_keys_read: ClientKeyNames,
    /// The regular expressions of the calls to `matches`.
    pub patterns: Vec<Regex>,
    /// The variables of the enclosing loops.
    loop_variables: Vec<String>,
    depth: u16,
    /// The fixed cost of the nodes visited so far, which does not depend on the client.
    cost: usize,
}

impl Rewriter {
    pub fn rewrite(tree: &mut IdedExpr) -> Result<Self, ExpressionError> {
        let mut rewriter = Self::default();
        rewriter.visit(tree)?;
        Ok(rewriter)
    }

    fn visit(&mut self, node: &mut IdedExpr) -> Result<(), ExpressionError> {
        self.depth += 1;
        self.cost += 1;
        if self.depth > MAX_DEPTH {
            return Err(ExpressionError::new(
                format!("is nested more than {MAX_DEPTH} deep"),
                "split the rule",
            ));
        }

        let path = field_path(&node.expr);
        if let Some(path) = &path {
            self.check_and_record_path(path.variable, &path.steps)?;
        }
        // `resolve` has covered all of a plain path such as `client.tokens.format`. Visiting its `client` alone would
        // count as reading every key.
        if !path.is_some_and(|path| path.is_plain) {
            self.descend(node)?;
        }
        self.depth -= 1;
        Ok(())
    }

    /// Visits the children of `node`.
    fn descend(&mut self, node: &mut IdedExpr) -> Result<(), ExpressionError> {
        let unknown =
            || ExpressionError::new("builds a message, and there are no message types", "use a map");
        match &mut node.expr {
            Expr::Literal(LiteralValue::String(text)) => self.cost += cost_of_text(text.len()),
            Expr::Literal(LiteralValue::Bytes(bytes)) => self.cost += cost_of_text(bytes.inner().len()),
            Expr::Literal(_) | Expr::Ident(_) => {}
            Expr::Select(select) => self.visit(&mut select.operand)?,
            Expr::List(list) => {
                list.elements.iter_mut().try_for_each(|item| self.visit_and_meter_operand(item))?
            }
            Expr::Map(map) => {
                for entry in &mut map.entries {
                    let EntryExpr::MapEntry(entry) = &mut entry.expr else { return Err(unknown()) };
                    self.visit_and_meter_operand(&mut entry.key)?;
                    self.visit_and_meter_operand(&mut entry.value)?;
                }
            }
            Expr::Comprehension(comprehension) => {
                self.visit(&mut comprehension.iter_range)?;
                let outer_variables = self.loop_variables.len();
                let cost_before = self.cost;
                self.loop_variables.extend([comprehension.iter_var.clone(), comprehension.accu_var.clone()]);
                self.visit(&mut comprehension.loop_step)?;
                self.loop_variables.truncate(outer_variables);
                wrap(&mut comprehension.iter_range, meter::RANGE, Some(self.cost - cost_before));
            }
            Expr::Call(call) if call.func_name == "duration" => {
                node.expr = duration_to_seconds_literal(call)?
            }
            Expr::Call(call) if call.func_name == "matches" => {
                *node = self.rewrite_matches_call(mem::take(call))?
            }
            Expr::Call(call) => self.visit_call(call)?,
            Expr::Struct(_) | Expr::Unspecified => return Err(unknown()),
        }
        Ok(())
    }

    /// Checks that `variable` and the keys in `path` exist, and records which client keys they read.
    fn check_and_record_path(&mut self, variable: &str, path: &[&str]) -> Result<(), ExpressionError> {
        self.cost += path.iter().map(|step| cost_of_text(step.len())).sum::<usize>();
        if self.loop_variables.iter().any(|name| name == variable)
            || (path.is_empty() && TYPES.contains(&variable))
        {
            return Ok(());
        }
        if variable != VARIABLE {
            let remedy = match closest_match(variable, view::client_key_names()) {
                Some(field) if closest_match(variable, [VARIABLE]).is_none() => {
                    format!("did you mean `client.{field}`?")
                }
                _ => "start from `client`, and put text in quotes".into(),
            };
            return Err(ExpressionError::new(format!("names the unknown variable `{variable}`"), remedy));
        }
        let fields = view::client_keys_read_by(path).map_err(|(step, known)| {
            ExpressionError::new(
                format!("reads `{step}`, which a client does not have"),
                suggest_one_of(step, &known),
            )
        })?;
        self.client_keys_read.extend(fields);
        Ok(())
    }

    fn visit_call(&mut self, call: &mut CallExpr) -> Result<(), ExpressionError> {
        let name = call.func_name.as_str();
        // The parser turns an operator into a call of a function with a name such as `_==_` or `@in`.
        let is_operator =
            name.contains(|character: char| character.is_ascii_punctuation() && !"_.".contains(character));
        if !is_operator && !FUNCTIONS.split(' ').any(|known| known == name) {
            let known: Vec<_> = MACROS.split(' ').chain(FUNCTIONS.split(' ')).collect();
            // The parser expands a macro that is used correctly, so one that remains has the wrong arguments.
            if known.contains(&name) {
                let message = format!("calls `{name}` wrongly");
                return Err(ExpressionError::new(message, "write it as in list.all(x, x != '')"));
            }
            let message = format!("calls the unknown function `{name}`");
            return Err(ExpressionError::new(message, suggest_one_of(name, &known)));
        }

        let is_branch = BRANCHES.contains(&name);
        let mut operands = call.target.as_deref_mut().into_iter().chain(&mut call.args);
        operands.try_for_each(|operand| {
            if is_branch { self.visit(operand) } else { self.visit_and_meter_operand(operand) }
        })
    }

    /// Visits `node`, and wraps it so that its value is charged for.
    fn visit_and_meter_operand(&mut self, node: &mut IdedExpr) -> Result<(), ExpressionError> {
        self.visit(node)?;
        // The parts of a literal are charged already. A loop's accumulator (`@...`) must stay unwrapped, or the
        // evaluator would copy it instead of appending in place.
        match &node.expr {
            Expr::Literal(_) | Expr::List(_) | Expr::Map(_) => {}
            Expr::Ident(name) if name.starts_with('@') => {}
            _ => wrap(node, meter::OPERAND, None),
        }
        Ok(())
    }

    /// Replaces a call to `matches` with one that uses a compiled pattern. The evaluator would otherwise compile
    /// the pattern at every call, and would accept one from a client's data.
    fn rewrite_matches_call(&mut self, call: CallExpr) -> Result<IdedExpr, ExpressionError> {
        let operands: Vec<_> = call.target.map(|target| *target).into_iter().chain(call.args).collect();
        let Ok([mut text, IdedExpr { expr: Expr::Literal(LiteralValue::String(pattern)), .. }]) =
            <[_; 2]>::try_from(operands)
        else {
            return Err(ExpressionError::new(
                "calls `matches` without a pattern in quotes",
                "write text.matches('^a.*$')",
            ));
        };
        let compiled = RegexBuilder::new(&pattern).size_limit(MAX_PATTERN_SIZE).build().map_err(|cause| {
            let cause = cause.to_string();
            let cause = cause.lines().last().unwrap_or_default().trim_start_matches("error: ");
            ExpressionError::new(
                format!("has a bad pattern: {cause}"),
                "use RE2 syntax, in a raw string such as r'a\\.b'",
            )
        })?;
        self.visit(&mut text)?;
        wrap(&mut text, meter::MATCHES, Some(self.patterns.len()));
        self.patterns.push(compiled);
        Ok(text)
    }
}

/// Replaces `duration('1h')` with its number of seconds, which is how rules see lifetimes.
fn duration_to_seconds_literal(call: &CallExpr) -> Result<Expr, ExpressionError> {
    let period = match (&call.target, call.args.as_slice()) {
        (None, [IdedExpr { expr: Expr::Literal(LiteralValue::String(text)), .. }]) => text.parse::<Period>(),
        _ => Err("it takes one text in quotes".into()),
    };
    let period = period.map_err(|cause| {
        ExpressionError::new(format!("has a bad `duration`: {cause}"), "write it as in duration('1h')")
    })?;
    Ok(Expr::Literal(LiteralValue::Int(period.seconds().into())))
}

/// A variable and the chain of constant keys that an expression looks up in it.
struct FieldPath<'e> {
    variable: &'e str,
    steps: Vec<&'e str>,
    /// True for `a.b.c` and `has(a.b.c)`. False if the chain has a lookup such as `a.?b` or `a["b"]`, which is a call
    /// and must be metered.
    is_plain: bool,
}

/// The path that `node` reads, if it is one. Optional and indexed lookups count too, because a typo in one of those
/// would otherwise go unnoticed.
fn field_path(mut node: &Expr) -> Option<FieldPath<'_>> {
    const LOOKUPS: [&str; 3] = [operators::OPT_SELECT, operators::OPT_INDEX, operators::INDEX];
    let mut steps = Vec::new();
    let mut is_plain = true;
    loop {
        let (operand, step) = match node {
            Expr::Ident(variable) => return Some(FieldPath { variable, steps, is_plain }),
            Expr::Select(select) => (&*select.operand, select.field.as_str()),
            Expr::Call(call) if LOOKUPS.contains(&call.func_name.as_str()) => {
                let [operand, IdedExpr { expr: Expr::Literal(LiteralValue::String(key)), .. }] =
                    &call.args[..]
                else {
                    return None;
                };
                is_plain = false;
                (operand, &**key)
            }
            _ => return None,
        };
        steps.insert(0, step);
        node = &operand.expr;
    }
}

/// Replaces `node` with `function(node)` or `function(node, number)`.
fn wrap(node: &mut IdedExpr, function: &str, number: Option<usize>) {
    let number = number.map(|number| LiteralValue::Int(i64::try_from(number).unwrap_or(i64::MAX).into()));
    let number = number.map(|number| IdedExpr { id: node.id, expr: Expr::Literal(number) });
    let args = [mem::take(node)].into_iter().chain(number).collect();
    node.expr = Expr::Call(CallExpr { func_name: function.into(), target: None, args });
}
