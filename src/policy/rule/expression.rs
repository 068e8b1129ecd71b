//! Compiles and evaluates one CEL expression. Neither its text nor a client's data can crash the process.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, LazyLock},
    thread,
};

use cel::{Context, Env, IdedExpr, Value, common::types::CelBool};

use super::{
    meter,
    rewrite::{ExpressionError, MAX_DEPTH, Rewriter},
    view::{ClientKeyNames, ClientRuleView},
};
use crate::{
    model::{Client, Origin, Rule},
    policy::Violation,
};

const MAX_LENGTH: usize = 16 << 10;
/// The stack of the thread that parses. The parser uses about ten frames for each nested bracket.
const PARSER_STACK: usize = 64 << 20;
/// Errors are cut to this length, because one may quote a client's longest list.
const MAX_ERROR_LENGTH: usize = 200;

/// CEL's standard library and its string extension, which all expressions share.
static ENV: LazyLock<Result<Arc<Env>, String>> = LazyLock::new(|| {
    let mut env = Env::stdlib();
    env.add_extension(cel::extensions::strings).map_err(|cause| cause.to_string())?;
    Ok(Arc::new(env))
});

/// A parsed expression with the cost meter built in.
pub struct Expression {
    tree: IdedExpr,
    functions: Context<'static, 'static>,
    /// The client keys that the expression reads.
    pub client_keys_read: ClientKeyNames,
}

impl Expression {
    /// Compiles `text`, the value of the rule's `when` or `require`, as `field` says. It parses on a separate thread,
    /// so that the parser has a large stack and a panic in it becomes an error.
    pub fn compile(field: &'static str, text: &str) -> Result<Self, Violation> {
        let compiled = thread::scope(|scope| {
            let parser =
                thread::Builder::new().stack_size(PARSER_STACK).spawn_scoped(scope, || Self::parse(text));
            parser.ok()?.join().ok()
        });
        let outcome =
            compiled.unwrap_or_else(|| Err(ExpressionError::new("could not be parsed", "simplify it")));
        outcome.map_err(|ExpressionError { message, remedy }| {
            Violation::error(field, format!("`{field}` {message}"), remedy)
        })
    }

    fn parse(text: &str) -> Result<Self, ExpressionError> {
        if text.len() > MAX_LENGTH {
            return Err(ExpressionError::new("is longer than 16KiB", "split the rule"));
        }
        let unusable =
            |cause| ExpressionError::new(format!("cannot be compiled: {cause}"), "report this as a bug");
        let env = ENV.clone().map_err(unusable)?;
        let parser = env.parser().enable_optional_syntax(true).max_recursion_depth(MAX_DEPTH);
        let mut tree = parser.parse(text).map_err(|parse_error| {
            let first = parse_error.errors.first().map(|error| match error.pos {
                // Lines start at 1, so this error has no position.
                (..=0, _) => sanitise_message(&error.msg),
                (line, column) => {
                    format!("{} (at {line}:{column} of the expression)", sanitise_message(&error.msg))
                }
            });
            ExpressionError::new(
                format!("is not valid CEL: {}", first.unwrap_or_default()),
                "check its quotes and brackets; CEL has ==, && and ||",
            )
        })?;

        let Rewriter { client_keys_read: fields, patterns, .. } = Rewriter::rewrite(&mut tree)?;
        let functions =
            meter::metering_context(env, patterns).map_err(|cause| unusable(cause.to_string()))?;
        let expression = Self { tree, functions, client_keys_read: fields };

        // The CEL library has no type checker, so the expression is tried on an empty client. A rule whose result is
        // not a boolean would refuse every client.
        let blank =
            ClientRuleView::new(&Client::default(), &Origin::Api, &expression.client_keys_read, None, &[]);
        match meter::with_cost_limit(Rule::DEFAULT_COST_LIMIT, || expression.run(&blank)) {
            Ok(Err(type_name)) => Err(ExpressionError::new(
                format!("gives a {type_name}"),
                "make it a condition: true or false",
            )),
            _ => Ok(expression),
        }
    }

    /// Evaluates the expression. Call it inside `meter::with_cost_limit`.
    pub fn evaluate(&self, view: &ClientRuleView) -> Result<bool, String> {
        self.run(view)?.map_err(|type_name| format!("it gives a {type_name}, not true or false"))
    }

    /// The outer error says why evaluation failed. The inner error is the type of a result that is not a boolean.
    fn run(&self, view: &ClientRuleView) -> Result<Result<bool, String>, String> {
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let functions: &Context<'_, '_> = &self.functions;
            let mut scope = functions.new_inner_scope();
            scope.set_variable_resolver(view);
            let value = Value::resolve_val(&self.tree, &scope)
                .map_err(|cause| sanitise_message(&cause.to_string()))?;
            let boolean = value.downcast_ref::<CelBool>().map(|boolean| *boolean.inner());
            Ok(boolean.ok_or_else(|| value.get_type().name().to_owned()))
        }));
        outcome.unwrap_or_else(|_| Err("the evaluator failed".into()))
    }
}

/// Shortens a message of the CEL library and replaces its control characters, since it may quote a client's data.
fn sanitise_message(text: &str) -> String {
    text.chars()
        .take(MAX_ERROR_LENGTH)
        .map(|character| if character.is_control() { ' ' } else { character })
        .collect()
}
