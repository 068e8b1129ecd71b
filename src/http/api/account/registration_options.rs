//! `/api/account/registration-options`: the choices that the form for dynamic registration offers.

use std::collections::BTreeMap;

use http::Method;
use schemars::JsonSchema;
use serde::Serialize;

use super::{LANGUAGE, language_of_descriptions};
use crate::{
    admin::{
        clients::registration::{self, Registrant},
        users::applications::describe_scope,
    },
    config::RegistrationMode,
    http::{
        api::{access::ApiAccess, call::ApiCall, operation::ApiOperation},
        reply,
        route::HandlerResult,
    },
};

pub fn operation() -> ApiOperation {
    const READ: &str = "Read what a client or a protected resource may register for";
    ApiOperation::new(Method::GET, "/api/account/registration-options", ApiAccess::User, READ, read)
        .with_response_schema::<RegistrationOptions>()
        .with_query(LANGUAGE)
}

/// What a client or a protected resource may register for.
#[derive(Serialize, JsonSchema)]
struct RegistrationOptions {
    mode: RegistrationMode,
    /// The scopes that are open to a client, each with its description.
    client_scopes: BTreeMap<String, Option<String>>,
    /// The scopes that are open to a protected resource, each with its description.
    resource_scopes: BTreeMap<String, Option<String>>,
    /// The scopes of a client that asks for none.
    default_scopes: Vec<String>,
    /// The grant types that are open to a client with a secret.
    grant_types: Vec<&'static str>,
}

async fn read(call: ApiCall) -> HandlerResult {
    let engine = call.engine();
    let language = language_of_descriptions(&call)?;
    let described_scopes = |registrant| -> BTreeMap<_, _> {
        let names = registration::open_scopes(engine, registrant);
        names.iter().map(|name| (name.clone(), describe_scope(engine, name, &language))).collect()
    };
    Ok(reply::json(&RegistrationOptions {
        mode: engine.settings().registration.mode,
        client_scopes: described_scopes(Registrant::Client),
        resource_scopes: described_scopes(Registrant::Resource),
        default_scopes: registration::default_client_scopes(engine).iter().cloned().collect(),
        grant_types: registration::open_grant_types(engine),
    }))
}
