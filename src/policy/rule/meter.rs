//! Limits the cost of evaluating an expression, which the CEL library cannot do itself.
//!
//! `rewrite` wraps every operand and loop in a call to one of the functions here. They charge for the work before
//! it is done.

use std::{cell::Cell, num::NonZero, sync::Arc};

use cel::{
    Context, DeclarationError, Env, ExecutionError, FunctionContext,
    common::{
        types::{CelBool, CelBytes, CelInt, CelList, CelMap, CelOptional, CelString},
        value::{CowVal, Val},
    },
};
use regex::Regex;

/// Charges for its argument, and returns it. These three function names start with `@` so that the author of a rule
/// cannot call them.
pub const OPERAND: &str = "@operand";
/// Charges for a whole loop. Its arguments are what the loop ranges over, and the cost of one iteration.
pub const RANGE: &str = "@range";
/// Matches a regular expression. Its arguments are the text, and the index of a compiled pattern.
pub const MATCHES: &str = "@matches";

/// How many bytes of text cost one unit of `server.limits.rule_cost`.
const BYTES_PER_UNIT: usize = 8;

thread_local! {
    /// The remaining budget, or `None` once it is exceeded. An evaluation never leaves its thread.
    static BUDGET: Cell<Option<usize>> = const { Cell::new(None) };
}

/// Runs `evaluate`, and fails if it exceeds `limit`. The budget is checked again at the end, because `||` and
/// `exists` can hide the error that `charge` returns.
pub fn with_cost_limit<T>(
    limit: NonZero<u32>,
    evaluate: impl FnOnce() -> Result<T, String>,
) -> Result<T, String> {
    BUDGET.set(limit.get().try_into().ok());
    let outcome = evaluate();
    if BUDGET.take().is_none() {
        return Err(format!("it costs more than server.limits.rule_cost ({limit})"));
    }
    outcome
}

/// The cost of handling `length` bytes.
pub fn cost_of_text(length: usize) -> usize {
    1 + length / BYTES_PER_UNIT
}

fn charge(cost: usize) -> Result<(), ExecutionError> {
    let left = BUDGET.get().and_then(|left| left.checked_sub(cost));
    BUDGET.set(left);
    if left.is_none() {
        return Err(ExecutionError::function_error(OPERAND, "the cost limit is reached"));
    }
    Ok(())
}

/// Charges for the size of a value. It stops as soon as the budget is exceeded, so measuring is limited too.
fn charge_for_value(value: &dyn Val) -> Result<(), ExecutionError> {
    let text = value.downcast_ref::<CelString>().map(|text| text.inner().len());
    let length = text.or_else(|| value.downcast_ref::<CelBytes>().map(|bytes| bytes.inner().len()));
    charge(cost_of_text(length.unwrap_or(0)))?;
    if let Some(list) = value.downcast_ref::<CelList>() {
        list.iter().try_for_each(|item| charge_for_value(item.as_ref()))
    } else if let Some(map) = value.downcast_ref::<CelMap>() {
        map.iter().try_for_each(|(key, member)| {
            charge_for_value(key.inner())?;
            charge_for_value(member.as_ref())
        })
    } else {
        value.downcast_ref::<CelOptional>().and_then(CelOptional::inner).map_or(Ok(()), charge_for_value)
    }
}

type CallResult<'b, 'v> = Result<CowVal<'b, 'v>, ExecutionError>;
type Function = Box<dyn for<'b, 'v> Fn(&mut FunctionContext<'b, 'v>) -> CallResult<'b, 'v> + Send + Sync>;

/// A CEL context with the metering functions. `patterns` are the expression's compiled regular expressions.
pub fn metering_context(
    env: Arc<Env>,
    patterns: Vec<Regex>,
) -> Result<Context<'static, 'static>, DeclarationError> {
    let functions: [(&str, Function); 3] = [
        (OPERAND, Box::new(|call| charge_for_first_argument(call).map(|(value, _)| value))),
        (RANGE, Box::new(range)),
        (MATCHES, Box::new(move |call| matches(call, &patterns))),
    ];
    let mut context = Context::with_env(env);
    for (name, function) in functions {
        context.add_function::<Function, _>(name, function)?;
    }
    Ok(context)
}

/// Charges for the first argument and returns it, with the second argument as a number (0 if there is none).
fn charge_for_first_argument<'b, 'v>(
    call: &mut FunctionContext<'b, 'v>,
) -> Result<(CowVal<'b, 'v>, usize), ExecutionError> {
    let mut arguments = call.args.drain(..);
    let value = arguments.next().ok_or(ExecutionError::MissingArgumentOrTarget)?;
    let number =
        arguments.next().and_then(|argument| (*argument.downcast_ref::<CelInt>()?.inner()).try_into().ok());
    charge_for_value(value.as_ref())?;
    Ok((value, number.unwrap_or(0)))
}

fn range<'b, 'v>(call: &mut FunctionContext<'b, 'v>) -> CallResult<'b, 'v> {
    let (mut value, iteration_cost) = charge_for_first_argument(call)?;
    // A loop over a map visits its keys in sorted order. In hash order, two replicas could get different costs and
    // results.
    if let Some(map) = value.downcast_ref::<CelMap>() {
        let mut keys: Vec<_> = map.keys().collect();
        keys.sort_unstable();
        let keys: Vec<Box<dyn Val + 'v>> = keys.into_iter().map(|key| key.inner().clone_as_boxed()).collect();
        value = CowVal::owned(CelList::from(keys));
    }
    let iterations = value.downcast_ref::<CelList>().map_or(0, |list| list.len());
    charge(iterations.saturating_mul(iteration_cost))?;
    Ok(value)
}

fn matches<'b, 'v>(call: &mut FunctionContext<'b, 'v>, patterns: &[Regex]) -> CallResult<'b, 'v> {
    let (value, index) = charge_for_first_argument(call)?;
    let (Some(text), Some(pattern)) = (value.downcast_ref::<CelString>(), patterns.get(index)) else {
        return Err(ExecutionError::no_such_member_overload("matches", vec![value.get_type().name().into()]));
    };
    charge(cost_of_text(text.len()).saturating_mul(cost_of_text(pattern.as_str().len())))?;
    Ok(CowVal::owned(CelBool::from(pattern.is_match(text))))
}
