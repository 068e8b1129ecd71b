//! Dynamic registration (RFC 7591) and its management (RFC 7592), of clients and of protected resources.

use std::{borrow::Cow, sync::Arc};

use http::{HeaderValue, Method, StatusCode};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::json;
use warp::reply::Response;

use super::{
    access::ApiAccess,
    call::{ApiCall, parse_json},
    errors::is_not_found_or_conflict,
    operation::ApiOperation,
};
use crate::{
    admin::{
        self, AdminError,
        clients::{
            client_of,
            disclosure::Disclosure,
            registration::{self, Registrant},
        },
    },
    config::RegistrationMode,
    http::{
        browser,
        cors::CorsPolicy,
        reply::{self, ErrorFormat, HttpError},
        request::BodyLimit,
        route::{HandlerResult, Route},
    },
    identity::User,
    model::{ADMIN_SCOPE, Client, JsonObject, ObjectKind, Record, grant_type},
    oauth::{ErrorCode, Parameters, Quota, Refusal, tokens::bearer},
    policy::BanReason,
    telemetry::Actor,
};

const ERROR_FORMAT: ErrorFormat = ErrorFormat { into_response: error_response, ..ErrorFormat::OAUTH };

pub fn routes() -> Vec<Route> {
    let mut routes = Vec::new();
    let clients = operations(Registrant::Client, "/register", "/register/{client_id}");
    let resources = operations(Registrant::Resource, "/resource", "/resource/{client_id}");
    for operation in clients.into_iter().chain(resources) {
        routes.push(operation.into_route(ERROR_FORMAT));
    }
    // Catch-all routes, so that the 404 for an unknown path under these prefixes also has CORS headers.
    for other_paths in ["/register/*", "/resource/*"] {
        routes.push(Route::any_method(other_paths, |_| async { Err(HttpError::not_found()) }));
    }
    // Browser applications register themselves too. Any origin is safe, because no cookie gives access here.
    routes.into_iter().map(|route| route.with_cors(CorsPolicy::AnyOrigin)).collect()
}

fn operations(registrant: Registrant, collection: &'static str, item: &'static str) -> [ApiOperation; 4] {
    const ACCESS: ApiAccess = ApiAccess::Registration;
    [
        ApiOperation::new(Method::POST, collection, ACCESS, "Register", move |call| {
            register(call, registrant)
        })
        .with_request_schema::<RegistrationSchema>()
        .with_response_schema::<RegistrationSchema>()
        .with_status(StatusCode::CREATED),
        ApiOperation::new(Method::GET, item, ACCESS, "Read a registration", move |call| {
            read(call, registrant)
        })
        .with_response_schema::<RegistrationSchema>(),
        ApiOperation::new(Method::PUT, item, ACCESS, "Replace a registration", move |call| {
            update(call, registrant)
        })
        .with_request_schema::<RegistrationSchema>()
        .with_response_schema::<RegistrationSchema>(),
        ApiOperation::new(Method::DELETE, item, ACCESS, "Delete a registration", move |call| {
            delete(call, registrant)
        })
        .with_status(StatusCode::NO_CONTENT),
    ]
}

/// Sends an OAuth error. RFC 7591 and RFC 7592 have no 404 or 409 for a registration, so those become 400.
fn error_response(mut error: HttpError) -> Response {
    if is_not_found_or_conflict(&error) {
        error.status = StatusCode::BAD_REQUEST;
    }
    error.into()
}

/// The OpenAPI schema of a registration: the client keys that a client may set itself, and the fields of the
/// response.
struct RegistrationSchema;

impl JsonSchema for RegistrationSchema {
    fn schema_name() -> Cow<'static, str> {
        "Registration".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let client = Client::json_schema(generator);
        let mut properties = JsonObject::new();
        for &key in Registrant::Client.metadata_keys() {
            properties.insert(key.to_owned(), client.as_value()["properties"][key].clone());
        }
        for key in
            ["scope", "client_id", "client_secret", "registration_access_token", "registration_client_uri"]
        {
            properties.insert(key.to_owned(), json!({"type": "string"}));
        }
        for key in ["client_id_issued_at", "client_secret_expires_at"] {
            properties.insert(key.to_owned(), json!({"type": "integer"}));
        }
        json_schema!({"type": "object", "properties": properties})
    }
}

/// Maps an error to the codes of RFC 7591 section 3.2.2.
fn registration_error(error: AdminError) -> HttpError {
    let code = match error {
        AdminError::InvalidRedirect(_) | AdminError::Banned(BanReason::Blacklisted(_)) => {
            "invalid_redirect_uri"
        }
        AdminError::Invalid(_)
        | AdminError::Conflict(_)
        | AdminError::Banned(_)
        | AdminError::FetchFailed(..) => "invalid_client_metadata",
        _ => return error.into(),
    };
    let code = ErrorCode::Other(code.into());
    let refusal = match &error {
        AdminError::Banned(ban) => {
            Refusal::new(code, format!("the client is refused: {}", ban.public_message()))
                .because(&error)
                .decided_by(ban.origin())
        }
        AdminError::FetchFailed(_, cause) => Refusal::new(code, error.to_string()).because(cause),
        _ => Refusal::new(code, error.to_string()),
    };
    let field = key_at_fault(&error).map(|key| ("field".to_owned(), json!(key)));
    refusal.with_fields(field.into_iter().collect()).into()
}

/// The key of the metadata that caused the error, if a single key did.
fn key_at_fault(error: &AdminError) -> Option<&'static str> {
    // The description of an error about one key starts with that key and a colon.
    let description = error.to_string();
    let first_word = description.split([':', ' ']).next().unwrap_or_default();
    let mut keys = Registrant::Client.metadata_keys().iter().copied().chain(["scope"]);
    if let Some(key) = keys.find(|key| *key == first_word) {
        return Some(key);
    }
    match error {
        AdminError::InvalidRedirect(_) | AdminError::Banned(BanReason::Blacklisted(_)) => {
            Some("redirect_uris")
        }
        _ => None,
    }
}

fn bearer_token(call: &ApiCall) -> Result<String, HttpError> {
    Ok(bearer::presented_token(&call.request.client_request(&Parameters::default())?)?.token.to_owned())
}

async fn read_metadata(call: &mut ApiCall) -> Result<JsonObject, HttpError> {
    let body = call.request.body(BodyLimit::Request).await?;
    parse_json(&body)
        .map_err(|error| registration_error(AdminError::Invalid(error.refusal.description.clone())))
}

fn registering_actor(call: &ApiCall, name: &str) -> Actor {
    call.request.caller().as_actor(name, "registration")
}

fn user_as_actor(call: &ApiCall, user: &User) -> Actor {
    Actor { by_name: Some(user.readable_name().to_owned()), ..registering_actor(call, user.sub()) }
}

/// The actor of a registration without a token: the signed-in user, or else an unauthenticated caller. The session
/// counts only if the request comes from this server's own pages, so that no other site can register in a user's name.
async fn actor_without_token(call: &ApiCall) -> Result<Actor, Refusal> {
    if super::access::is_safe_from_csrf(&call.request)
        && let Some(user) = browser::signed_in_user(&call.request, call.engine().services.clock.now()).await?
    {
        return Ok(user_as_actor(call, &user));
    }
    Ok(registering_actor(call, ""))
}

/// Checks that the caller may register, and returns it as the audit trail records it. Only admins and holders of an
/// initial access token are exempt from the quota.
async fn authorize_registration(call: &ApiCall) -> Result<Actor, HttpError> {
    let engine = call.engine();
    let now = engine.services.clock.now();
    let token = match (engine.settings().registration.mode, bearer_token(call)) {
        (RegistrationMode::Closed, _) => {
            let refusal = Refusal::new(ErrorCode::AccessDenied, "server.registration.mode is closed");
            return Err(HttpError { status: StatusCode::FORBIDDEN, refusal });
        }
        (RegistrationMode::Open, Err(_)) => {
            consume_quota(call).await?;
            return Ok(actor_without_token(call).await?);
        }
        (_, token) => token?,
    };

    let initial_tokens = &engine.setup.initial_tokens;
    let initial = initial_tokens
        .find(token.as_bytes(), &engine.services.vault, |initial| initial.is_unexpired(now))
        .await?;
    // `find` prefers an unexpired match, but returns an expired one if there is no other.
    if initial.is_some_and(|initial| initial.is_unexpired(now)) {
        return Ok(registering_actor(call, "an initial token"));
    }

    // The token is not a valid initial access token, so it must be an access token for Grantry's own APIs.
    let no_parameters = Parameters::default();
    let request = call.request.client_request(&no_parameters)?;
    let token = bearer::validate_for_own_apis(engine, &request, now).await?;
    if !token.claims.has_scope(ADMIN_SCOPE) {
        consume_quota(call).await?;
    }
    Ok(match &token.user {
        Some(user) => Actor { through: Some(token.client.client_id.clone()), ..user_as_actor(call, user) },
        None => registering_actor(call, &token.claims.sub),
    })
}

async fn consume_quota(call: &ApiCall) -> Result<(), Refusal> {
    Quota::for_registrations(call.engine(), call.request.caller()).consume().await
}

async fn register(mut call: ApiCall, registrant: Registrant) -> HandlerResult {
    let actor = authorize_registration(&call).await?;
    let metadata = read_metadata(&mut call).await?;
    let (record, token) = registration::register(call.live(), &actor, registrant, &metadata)
        .await
        .map_err(registration_error)?;
    let mut response = client_information(&call, &record, &token, Disclosure::FOR_NEW_SECRET)?;
    *response.status_mut() = StatusCode::CREATED;
    Ok(response)
}

/// Checks the registration access token, and returns the client's record and the token. An unknown client and a wrong
/// token get the same error (RFC 7592 section 2.1).
async fn authenticate_client(
    call: &mut ApiCall,
    registrant: Registrant,
) -> Result<(Arc<Record>, String), HttpError> {
    let token = bearer_token(call)?;
    call.request.catch_up_if_client_unknown(&call.path_parameter).await;
    let record =
        registration::find_by_registration_token(call.engine(), registrant, &call.path_parameter, &token);
    let record = record.ok_or_else(|| {
        Refusal::new(ErrorCode::InvalidToken, "this is not the registration access token of that client")
    })?;
    Ok((record, token))
}

fn client_as_actor(call: &ApiCall) -> Actor {
    call.request.caller().as_actor(&call.path_parameter, "registration")
}

async fn read(mut call: ApiCall, registrant: Registrant) -> HandlerResult {
    let (record, token) = authenticate_client(&mut call, registrant).await?;
    let disclosure =
        Disclosure::for_own_registration(call.engine(), &client_as_actor(&call), &record).await?;
    client_information(&call, &record, &token, disclosure)
}

async fn update(mut call: ApiCall, registrant: Registrant) -> HandlerResult {
    let (record, token) = authenticate_client(&mut call, registrant).await?;
    consume_quota(&call).await?;
    let metadata = read_metadata(&mut call).await?;
    let (record, has_new_secret) =
        registration::update(call.live(), &client_as_actor(&call), registrant, &record, &metadata)
            .await
            .map_err(registration_error)?;
    let disclosure = if has_new_secret {
        Disclosure::FOR_NEW_SECRET
    } else {
        Disclosure::for_clients(call.engine(), &client_as_actor(&call), std::slice::from_ref(&record)).await?
    };
    client_information(&call, &record, &token, disclosure)
}

async fn delete(mut call: ApiCall, registrant: Registrant) -> HandlerResult {
    let (record, _) = authenticate_client(&mut call, registrant).await?;
    admin::delete(call.live(), &client_as_actor(&call), ObjectKind::Client, record.id).await?;
    Ok(reply::empty(StatusCode::NO_CONTENT))
}

/// The client information response (RFC 7591 section 3.2.1, RFC 7592 section 3).
fn client_information(call: &ApiCall, record: &Record, token: &str, disclosure: Disclosure) -> HandlerResult {
    let client = client_of(record).ok_or(AdminError::not_found(ObjectKind::Client))?;
    let route = if client.protected_resource { "resource" } else { "register" };
    let id = percent_encoding::utf8_percent_encode(
        &client.client_id,
        const { &percent_encoding::NON_ALPHANUMERIC.remove(b'-') },
    );
    let mut body = json!({
        "client_id": client.client_id,
        "client_id_issued_at": record.created_at,
        "registration_access_token": token,
        "registration_client_uri": call.engine().issuer().url(&format!("/{route}/{id}")),
        "token_endpoint_auth_method": "client_secret_basic",
        "redirect_uris": [],
        "response_types": if client.grant_types.contains(grant_type::AUTHORIZATION_CODE) { &["code"][..] } else { &[] },
    });
    // Empty strings are left out, because clients would treat them as values. An empty list stays, because a client
    // would take a missing list for the default.
    if !client.scopes.is_empty() {
        body["scope"] = client.scopes.iter().map(String::as_str).collect::<Vec<_>>().join(" ").into();
    }
    let stored = json!(client);
    for &key in Registrant::Client.metadata_keys() {
        if let Some(value) = stored.get(key)
            && value != ""
        {
            body[key] = value.clone();
        }
    }
    if let Some(secret) = disclosure.reveal(call.engine(), record)? {
        body["client_secret"] = secret.value.into();
        // RFC 7591 section 3.2.1: 0 means never.
        body["client_secret_expires_at"] = secret.expires.map_or(0, |expires| expires.0).into();
    }

    let mut response = reply::json(&body);
    // `Sunset` (RFC 8594) says when the registration is deleted, unless the client is used before then.
    if let Some(deadline) = record.unused_until
        && let Ok(date) = HeaderValue::try_from(deadline.format("%a, %d %b %Y %H:%M:%S GMT"))
    {
        response.headers_mut().insert("sunset", date);
    }
    Ok(response)
}
