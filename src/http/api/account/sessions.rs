//! `/api/sessions`: the browsers in which the user is signed in.

use http::{Method, StatusCode};
use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    admin::AdminError,
    http::{
        api::{access::ApiAccess, call::ApiCall, list, operation::ApiOperation},
        browser, reply,
        route::HandlerResult,
    },
    identity::User,
    model::{Digest, Timestamp},
    oauth::Engine,
};

pub fn operations() -> Vec<ApiOperation> {
    vec![
        ApiOperation::new(
            Method::GET,
            "/api/sessions",
            ApiAccess::User,
            "List the user's sessions, newest first",
            list_sessions,
        )
        .with_response_schema::<Vec<SessionBody>>(),
        ApiOperation::new(
            Method::DELETE,
            "/api/sessions/{sid}",
            ApiAccess::User,
            "End a session, as a logout in that browser would",
            end_session,
        ),
    ]
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Session")]
struct SessionBody {
    sid: String,
    /// Whether this is the session of the request's own cookie.
    current: bool,
    created_at: Timestamp,
    expires_at: Timestamp,
    /// The IP address at the time of the login.
    ip: Option<String>,
    /// The browser's `User-Agent` at the time of the login.
    user_agent: Option<String>,
    #[serde(skip)]
    cookie_digest: Digest,
}

/// Reads a user's unexpired sessions one page at a time, newest first.
struct SessionPager {
    /// The digest of the request's session cookie, to compare with `SessionBody::cookie_digest`.
    current_digest: Option<Digest>,
    /// The row id of the last session read. The next page has lower ids.
    before: i64,
}

impl SessionPager {
    fn new(call: &ApiCall) -> Self {
        let directory = call.engine().directory(call.engine().services.clock.now());
        let current_digest =
            browser::session_secret(&call.request).map(|secret| directory.session_key(&secret));
        Self { current_digest, before: i64::MAX }
    }

    async fn next(
        &mut self,
        engine: &Engine,
        user: Option<&User>,
    ) -> Result<Option<Vec<SessionBody>>, AdminError> {
        let Some(user) = user else { return Ok(None) };
        let directory = engine.directory(engine.services.clock.now());
        let sessions = directory.store.sessions_of_user(&user.binding, self.before, directory.now).await?;
        let Some((last, ..)) = sessions.last() else { return Ok(None) };
        self.before = *last;

        let mut page = Vec::new();
        for (_, cookie_digest, session) in sessions {
            let expires_at = directory.session_expiry(&session, user);
            // The query checks only the stored expiry. A shorter lifetime or a new password ends a session earlier.
            if directory.now < expires_at {
                page.push(SessionBody {
                    sid: session.public_id,
                    current: self.current_digest == Some(cookie_digest),
                    created_at: session.created_at,
                    expires_at,
                    ip: session.device.ip,
                    user_agent: session.device.user_agent,
                    cookie_digest,
                });
            }
        }
        Ok(Some(page))
    }
}

async fn list_sessions(call: ApiCall) -> HandlerResult {
    let mut pager = SessionPager::new(&call);
    list::array(call, |context, mut list| async move {
        while let Some(page) = pager.next(&context.engine, context.user()).await? {
            for session in page {
                list.push(session).await?;
            }
        }
        Ok(list)
    })
    .await
}

/// The user's session whose `sid` is in the path.
async fn find_session(call: &ApiCall) -> Result<SessionBody, AdminError> {
    let mut pager = SessionPager::new(call);
    while let Some(page) = pager.next(call.engine(), call.user()).await? {
        if let Some(session) = page.into_iter().find(|session| session.sid == call.path_parameter) {
            return Ok(session);
        }
    }
    Err(AdminError::NotFound("session"))
}

async fn end_session(call: ApiCall) -> HandlerResult {
    let session = find_session(&call).await?;
    let services = &call.engine().services;
    let event =
        call.actor().event("session.end", call.principal.name(), services.clock.now()).detail(session.sid);
    services.store.with_audit_events([event]).end_session(session.cookie_digest).await?;
    Ok(reply::empty(StatusCode::OK))
}
