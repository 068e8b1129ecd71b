//! One pass over a parsed expression: it checks every name, compiles the patterns and puts in the meter.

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

/// The evaluator recurses on whichever thread takes the write.
pub const MAX_DEPTH: u16 = 24;
const MAX_PATTERN_SIZE: usize = 1 << 20;

/// The work of each is linear in its operands, or they could not be paid for in advance.
const FUNCTIONS: &str = "size contains startsWith endsWith matches lowerAscii upperAscii trim split substring \
    duration bool bytes double dyn int string type uint hasValue orValue value";
const MACROS: &str = "has all exists exists_one filter map";
const TYPES: [&str; 9] = ["bool", "bytes", "double", "int", "list", "map", "null_type", "string", "uint"];
/// These only choose between their operands.
const BRANCHES: [&str; 5] = [
    operators::CONDITIONAL,
    operators::LOGICAL_AND,
    operators::LOGICAL_OR,
    operators::LOGICAL_NOT,
    operators::NOT_STRICTLY_FALSE,
];

/// Its message goes on from the key's name.
pub struct ExpressionError {
    pub message: String,
    pub remedy: String,
}

impl ExpressionError {
    pub fn new(message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { message: message.into(), remedy: remedy.into() }
    }
}

#[derive(Default)]
pub struct Rewriter {
    pub fields: ClientKeyNames,
    pub patterns: Vec<Regex>,
    /// The variables of the loops around.
    bound: Vec<String>,
    depth: u16,
    /// Of the nodes so far, whatever the client.
    cost: usize,
}

impl Rewriter {
    pub fn rewrite(tree: &mut IdedExpr) -> Result<Self, ExpressionError> {
        let mut rewriter = Self::default();
        rewriter.visit(tree).map(|()| rewriter)
    }

    fn visit(&mut self, node: &mut IdedExpr) -> Result<(), ExpressionError> {
        (self.depth, self.cost) = (self.depth + 1, self.cost + 1);
        if self.depth > MAX_DEPTH {
            return Err(ExpressionError::new(
                format!("is nested more than {MAX_DEPTH} deep"),
                "split the rule",
            ));
        }
        let path = path_of(&node.expr);
        if let Some((variable, steps, _)) = &path {
            self.resolve(variable, steps)?;
        }
        if !path.is_some_and(|(_, _, is_plain)| is_plain) {
            self.descend(node)?;
        }
        self.depth -= 1;
        Ok(())
    }

    fn descend(&mut self, node: &mut IdedExpr) -> Result<(), ExpressionError> {
        let unknown =
            || ExpressionError::new("builds a message, and there are no message types", "use a map");
        match &mut node.expr {
            Expr::Literal(LiteralValue::String(text)) => self.cost += cost_of_text(text.len()),
            Expr::Literal(LiteralValue::Bytes(bytes)) => self.cost += cost_of_text(bytes.inner().len()),
            Expr::Literal(_) | Expr::Ident(_) => {}
            Expr::Select(select) => self.visit(&mut select.operand)?,
            Expr::List(list) => list.elements.iter_mut().try_for_each(|item| self.operand(item))?,
            Expr::Map(map) => {
                for entry in &mut map.entries {
                    let EntryExpr::MapEntry(entry) = &mut entry.expr else { return Err(unknown()) };
                    self.operand(&mut entry.key).and_then(|()| self.operand(&mut entry.value))?;
                }
            }
            Expr::Comprehension(each) => {
                self.visit(&mut each.iter_range)?;
                let (outer, before) = (self.bound.len(), self.cost);
                self.bound.extend([each.iter_var.clone(), each.accu_var.clone()]);
                self.visit(&mut each.loop_step)?;
                self.bound.truncate(outer);
                wrap(&mut each.iter_range, meter::RANGE, Some(self.cost - before));
            }
            Expr::Call(call) if call.func_name == "duration" => node.expr = duration(call)?,
            Expr::Call(call) if call.func_name == "matches" => *node = self.matches(mem::take(call))?,
            Expr::Call(call) => self.call(call)?,
            Expr::Struct(_) | Expr::Unspecified => return Err(unknown()),
        }
        Ok(())
    }

    fn resolve(&mut self, variable: &str, path: &[&str]) -> Result<(), ExpressionError> {
        self.cost += path.iter().map(|step| cost_of_text(step.len())).sum::<usize>();
        if self.bound.iter().any(|own| own == variable) || (path.is_empty() && TYPES.contains(&variable)) {
            return Ok(());
        }
        if variable != VARIABLE {
            let remedy = match closest_match(variable, view::fields()) {
                Some(field) if closest_match(variable, [VARIABLE]).is_none() => {
                    format!("did you mean `client.{field}`?")
                }
                _ => "start from `client`, and put text in quotes".into(),
            };
            return Err(ExpressionError::new(format!("names the unknown variable `{variable}`"), remedy));
        }
        let fields = view::fields_read_by(path).map_err(|(step, known)| {
            ExpressionError::new(
                format!("reads `{step}`, which a client does not have"),
                suggest_one_of(step, &known),
            )
        })?;
        self.fields.extend(fields);
        Ok(())
    }

    fn call(&mut self, call: &mut CallExpr) -> Result<(), ExpressionError> {
        let name = call.func_name.as_str();
        let is_operator = name.contains(|one: char| one.is_ascii_punctuation() && !"_.".contains(one));
        if !is_operator && !FUNCTIONS.split(' ').any(|known| known == name) {
            let known: Vec<_> = MACROS.split(' ').chain(FUNCTIONS.split(' ')).collect();
            return Err(match known.contains(&name) {
                true => ExpressionError::new(
                    format!("calls `{name}` wrongly"),
                    "write it as in list.all(x, x != '')",
                ),
                false => ExpressionError::new(
                    format!("calls the unknown function `{name}`"),
                    suggest_one_of(name, &known),
                ),
            });
        }
        let is_branch = BRANCHES.contains(&name);
        let mut operands = call.target.as_deref_mut().into_iter().chain(&mut call.args);
        operands.try_for_each(|operand| if is_branch { self.visit(operand) } else { self.operand(operand) })
    }

    fn operand(&mut self, node: &mut IdedExpr) -> Result<(), ExpressionError> {
        self.visit(node)?;
        // Their parts are paid for, and the evaluator appends in place only to an accumulator that it can see.
        match &node.expr {
            Expr::Literal(_) | Expr::List(_) | Expr::Map(_) => {}
            Expr::Ident(name) if name.starts_with('@') => {}
            _ => wrap(node, meter::OPERAND, None),
        }
        Ok(())
    }

    /// The evaluator would compile the pattern at every call, and take one from a stranger.
    fn matches(&mut self, call: CallExpr) -> Result<IdedExpr, ExpressionError> {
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

/// Lifetimes are seconds, and so is this.
fn duration(call: &CallExpr) -> Result<Expr, ExpressionError> {
    let period = match (&call.target, call.args.as_slice()) {
        (None, [IdedExpr { expr: Expr::Literal(LiteralValue::String(text)), .. }]) => text.parse::<Period>(),
        _ => Err("it takes one text in quotes".into()),
    };
    let period = period.map_err(|cause| {
        ExpressionError::new(format!("has a bad `duration`: {cause}"), "write it as in duration('1h')")
    })?;
    Ok(Expr::Literal(LiteralValue::Int(period.seconds().into())))
}

/// Of `a.b.c` or `has(a.b.c)`, which are plain, and of `a.?b["c"]`, in which a typo would go unnoticed.
fn path_of(mut node: &Expr) -> Option<(&str, Vec<&str>, bool)> {
    const LOOKUPS: [&str; 3] = [operators::OPT_SELECT, operators::OPT_INDEX, operators::INDEX];
    let (mut path, mut is_plain) = (Vec::new(), true);
    loop {
        let (operand, step) = match node {
            Expr::Ident(variable) => return Some((variable, path, is_plain)),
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
        path.insert(0, step);
        node = &operand.expr;
    }
}

fn wrap(node: &mut IdedExpr, function: &str, number: Option<usize>) {
    let number = number.map(|number| LiteralValue::Int(i64::try_from(number).unwrap_or(i64::MAX).into()));
    let number = number.map(|number| IdedExpr { id: node.id, expr: Expr::Literal(number) });
    let args = [mem::take(node)].into_iter().chain(number).collect();
    node.expr = Expr::Call(CallExpr { func_name: function.into(), target: None, args });
}
