//! The parameters of an exchange (RFC 8693, section 2.1).

use grantry_plugin::GrantRequest;

use crate::refusal::Refusal;

pub(crate) const SUBJECT_TOKEN: &str = "subject_token";
pub(crate) const ACTOR_TOKEN: &str = "actor_token";
pub(crate) const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";
const JWT: &str = "urn:ietf:params:oauth:token-type:jwt";

/// The parameters that must not be repeated. Treating a repeated one as absent would change the meaning of
/// the request.
const SINGLE_VALUED: [&str; 6] =
    [SUBJECT_TOKEN, "subject_token_type", ACTOR_TOKEN, "actor_token_type", "requested_token_type", "scope"];

pub(crate) struct ExchangeParams<'a> {
    pub subject_token: &'a str,
    pub actor_token: Option<&'a str>,
    /// Every `resource` and `audience`, each once.
    pub targets: Vec<&'a str>,
}

impl<'a> ExchangeParams<'a> {
    pub fn read(request: &'a GrantRequest) -> Result<Self, Refusal> {
        if let Some(name) = SINGLE_VALUED.iter().find(|name| request.parameter_lists.contains_key(**name)) {
            return Err(Refusal::invalid_request(format!("the parameter {name} is repeated")));
        }
        // The server's config chooses the client's token format, so the plugin cannot promise even a JWT.
        if request.parameter("requested_token_type").is_some_and(|requested| requested != ACCESS_TOKEN) {
            return Err(Refusal::invalid_request(format!("requested_token_type must be {ACCESS_TOKEN}")));
        }
        let subject_token = token(request, SUBJECT_TOKEN)?.ok_or_else(|| missing(SUBJECT_TOKEN))?;
        Ok(Self { subject_token, actor_token: token(request, ACTOR_TOKEN)?, targets: targets(request)? })
    }
}

/// Reads the token in the parameter `name`, and checks its `{name}_type`.
fn token<'a>(request: &'a GrantRequest, name: &str) -> Result<Option<&'a str>, Refusal> {
    let type_name = format!("{name}_type");
    match (request.parameter(name), request.parameter(&type_name)) {
        (None, None) => Ok(None),
        (None, Some(_)) => Err(missing(name)),
        (Some(_), None) => Err(missing(&type_name)),
        (Some(token), Some(ACCESS_TOKEN)) => Ok(Some(token)),
        (Some(token), Some(JWT)) if token.split('.').count() == 3 => Ok(Some(token)),
        (Some(_), Some(JWT)) => Err(Refusal::invalid_request(format!("the {name} is not a JWT"))),
        _ => Err(Refusal::invalid_request(format!("{type_name} must be {ACCESS_TOKEN} or {JWT}"))),
    }
}

fn targets(request: &GrantRequest) -> Result<Vec<&str>, Refusal> {
    let mut targets = Vec::new();
    for target in request.resources.iter().map(String::as_str).chain(request.parameter_values("audience")) {
        check_target(request, target)?;
        if !targets.contains(&target) {
            targets.push(target);
        }
    }
    Ok(targets)
}

/// Checks that the target is in the client's own `audience`. Otherwise the server would replace it with the
/// default audience. An audience that comes from a scope is not enough, because that scope may still be
/// dropped.
pub(crate) fn check_target(request: &GrantRequest, target: &str) -> Result<(), Refusal> {
    if request.client.audience.iter().any(|allowed| allowed == target) {
        return Ok(());
    }
    Err(Refusal::new("invalid_target", format!("'{target}' is not in this client's audience")))
}

fn missing(name: &str) -> Refusal {
    Refusal::invalid_request(format!("the parameter {name} is missing"))
}
