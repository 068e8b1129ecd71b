//! A user's own applications and logins.

use http::{Method, StatusCode};
use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    admin::{
        AdminError,
        applications::{self, Application},
    },
    http::{
        api::{access::Access, call::Call, operation::Operation},
        browser, reply,
        route::Outcome,
    },
    model::{Digest, Timestamp},
};

pub fn operations() -> Vec<Operation> {
    const WITHDRAW: &str = "Withdraw all approvals, grants and tokens from an application";
    vec![
        Operation::new(
            Method::GET,
            "/api/applications",
            Access::User,
            "List the clients that can use the user's account",
            list,
        )
        .gives::<Vec<Application>>(),
        Operation::new(Method::DELETE, "/api/applications/{client_id}", Access::User, WITHDRAW, withdraw),
        Operation::new(
            Method::GET,
            "/api/sessions",
            Access::User,
            "List the user's logins, the newest first",
            list_logins,
        )
        .gives::<Vec<Login>>(),
        Operation::new(
            Method::DELETE,
            "/api/sessions/{sid}",
            Access::User,
            "End a login, as signing out there would",
            end_login,
        ),
    ]
}

async fn list(call: Call) -> Outcome {
    Ok(reply::json(&applications::list(call.engine(), call.user()).await?))
}

async fn withdraw(call: Call) -> Outcome {
    applications::withdraw(call.engine(), call.user(), &call.value, &call.actor()).await?;
    Ok(reply::empty(StatusCode::OK))
}

#[derive(Serialize, JsonSchema)]
struct Login {
    sid: String,
    /// This request has its cookie.
    current: bool,
    created_at: Timestamp,
    expires_at: Timestamp,
    /// These two are as they were at the login.
    ip: Option<String>,
    user_agent: Option<String>,
    #[serde(skip)]
    key: Digest,
}

async fn logins(call: &Call) -> Result<Vec<Login>, AdminError> {
    let (Some(user), directory) = (call.user(), call.engine().directory(call.engine().services.clock.now()))
    else {
        return Ok(Vec::new());
    };
    let own = browser::session_secret(&call.request).map(|secret| directory.session_key(&secret));
    let logins = directory.store.sessions_of(&user.binding, directory.now).await?.into_iter().filter_map(
        |(key, session)| {
            let expires_at = Some(directory.end_of(&session, user)).filter(|end| directory.now < *end)?;
            let (created_at, ip, user_agent) =
                (session.created_at, session.device.ip, session.device.user_agent);
            Some(Login {
                sid: session.public_id,
                current: own == Some(key),
                created_at,
                expires_at,
                ip,
                user_agent,
                key,
            })
        },
    );
    Ok(logins.collect())
}

async fn list_logins(call: Call) -> Outcome {
    Ok(reply::json(&logins(&call).await?))
}

async fn end_login(call: Call) -> Outcome {
    let login = logins(&call)
        .await?
        .into_iter()
        .find(|login| login.sid == call.value)
        .ok_or(AdminError::NotFound("login"))?;
    let services = &call.engine().services;
    let event =
        call.actor().did("session.end", call.principal.name(), services.clock.now()).detail(login.sid);
    services.store.recording([event]).end_session(login.key).await?;
    Ok(reply::empty(StatusCode::OK))
}
