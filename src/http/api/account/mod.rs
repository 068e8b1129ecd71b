//! The operations behind the account page. Each is about the signed-in user.

mod applications;
mod grants;
mod registration_options;
mod sessions;

use super::{
    call::ApiCall,
    operation::{ApiOperation, QueryParameter},
};
use crate::{oauth::Refusal, pages::ENGLISH};

/// The query parameter that `language_of_descriptions` reads.
const LANGUAGE: &[QueryParameter] =
    &[("language", "string", "The language of the scopes' descriptions, such as nl. Default: en.")];

pub fn operations() -> Vec<ApiOperation> {
    let mut operations = applications::operations();
    operations.push(grants::operation());
    operations.extend(sessions::operations());
    operations.push(registration_options::operation());
    operations
}

fn language_of_descriptions(call: &ApiCall) -> Result<String, Refusal> {
    Ok(call.request.query().get("language")?.unwrap_or(ENGLISH).to_owned())
}
