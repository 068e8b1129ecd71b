//! Authenticates and authorizes the callers of the JSON APIs. Roles are read from the current config on every call.

use http::{Method, StatusCode, header};
use percent_encoding::percent_decode;

use crate::{
    http::{browser, reply::HttpError, request::Request},
    identity::User,
    model::{ACCOUNT_SCOPE, ADMIN_SCOPE, JsonObject, RecordId},
    oauth::{ErrorCode, Parameters, Refusal, client_auth::basic, tokens::bearer, user_by_basic},
};

/// The header in which a page sends the percent-encoded `sub` of the user for whom it was made.
const EXPECTED_USER_HEADER: &str = "grantry-expected-user";

/// Who may call an operation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ApiAccess {
    /// Anybody, without authentication.
    Open,
    /// Dynamic registration. The handler checks the initial access token or the registration access token.
    Registration,
    /// A signed-in browser, or a token with `grantry.account` or `grantry.admin`.
    User,
    /// An admin's browser, or a token with `grantry.admin`.
    Admin,
    /// As `Admin`, and also the Basic credentials of a local user with the role `admin`.
    AdminWithBasic,
}

/// The caller of a JSON API: a user, a client, or a client that acts for a user. It is empty if the operation does
/// not authenticate.
#[derive(Default)]
pub struct Principal {
    pub user: Option<User>,
    pub is_admin: bool,
    /// The record id and client id of the token's client. `None` if a user authenticated with a cookie or a password.
    pub client: Option<(RecordId, String)>,
}

impl Principal {
    /// The user's `sub`, or else the client id.
    pub fn name(&self) -> &str {
        self.user
            .as_ref()
            .map(User::sub)
            .or(self.client.as_ref().map(|(_, id)| id.as_str()))
            .unwrap_or_default()
    }
}

fn forbidden(description: &str) -> HttpError {
    HttpError { status: StatusCode::FORBIDDEN, refusal: Refusal::new(ErrorCode::AccessDenied, description) }
}

/// Authenticates the caller, and checks that `access` admits them.
pub async fn authorize(request: &Request, access: ApiAccess) -> Result<Principal, HttpError> {
    if matches!(access, ApiAccess::Open | ApiAccess::Registration) {
        // These operations need no session, but a page does: only its own user may see the credentials that it gets.
        if request.headers.contains_key(EXPECTED_USER_HEADER) {
            let user = browser::signed_in_user(request, request.engine().services.clock.now()).await?;
            check_expected_user(request, &user.ok_or_else(session_ended)?)?;
        }
        return Ok(Principal::default());
    }
    let principal = authenticate(request, access).await?;
    if !principal.is_admin && access != ApiAccess::User {
        let error =
            forbidden("this operation needs the role admin; a token also needs the scope grantry.admin");
        let now = request.engine().services.clock.now();
        let reason = match principal.user.as_ref().and_then(|user| user.why_not_admin(now)) {
            Some(reason) => reason,
            None => "the token lacks the scope grantry.admin".into(),
        };
        return Err(HttpError { refusal: error.refusal.because(reason), ..error });
    }
    Ok(principal)
}

/// Tries an access token, then Basic credentials if `access` allows them, and then the browser's session.
async fn authenticate(request: &Request, access: ApiAccess) -> Result<Principal, HttpError> {
    let engine = request.engine();
    let now = engine.services.clock.now();
    let no_parameters = Parameters::default();
    let sent = request.client_request(&no_parameters)?;
    let credentials = |scheme| sent.authorization.and_then(|header| basic::strip_scheme(scheme, header));
    let user_principal =
        |user: User| Principal { is_admin: user.is_admin(now), user: Some(user), client: None };

    if credentials("Bearer").or(credentials("DPoP")).is_some() {
        let token = bearer::validate_for_own_apis(engine, &sent, now).await?;
        let user = token.user.clone();
        let is_admin = token.claims.has_scope(ADMIN_SCOPE);
        let is_account = token.claims.has_scope(ACCOUNT_SCOPE) && user.is_some();
        // The token has a `grantry.*` scope, or validation would have failed. A client's own token with only
        // `grantry.account` ends here.
        if !is_admin && !is_account {
            return Err(forbidden(
                "the scope grantry.account works only in a user's token, and this token has no user",
            ));
        }
        return Ok(Principal {
            user,
            is_admin,
            client: Some((token.client.binding.id, token.client.client_id.clone())),
        });
    }

    if access == ApiAccess::AdminWithBasic
        && let Some(encoded) = credentials("Basic")
    {
        let user = user_by_basic(engine, encoded, request.caller(), now).await?;
        // A browser remembers Basic credentials, and sends them with another site's form.
        if request.headers.contains_key(header::ORIGIN) && !is_safe_from_csrf(request) {
            return Err(forbidden("the request comes from another site"));
        }
        return Ok(user_principal(user));
    }

    let Some(user) = browser::signed_in_user(request, now).await? else {
        return Err(Refusal::new(
            ErrorCode::NoCredentials,
            "sign in, or send an access token with a grantry.* scope",
        )
        .into());
    };
    if request.method != Method::GET && !is_safe_from_csrf(request) {
        return Err(forbidden(
            "a write with a cookie must come from this server's own pages, or send X-Requested-With",
        ));
    }
    check_expected_user(request, &user)?;
    Ok(user_principal(user))
}

/// The refusal for a page whose user is no longer signed in. Its `code` tells it from that for a wrong bearer token.
fn session_ended() -> Refusal {
    let marker = JsonObject::from_iter([("code".to_owned(), "session_ended".into())]);
    Refusal::new(ErrorCode::NoCredentials, "the page's user is no longer signed in").with_fields(marker)
}

/// Refuses the request of a page that was made for somebody other than the signed-in `user`. All tabs of a browser
/// share one cookie, so a login in another tab changes for whom an open page would act.
fn check_expected_user(request: &Request, user: &User) -> Result<(), HttpError> {
    let Some(expected) = request.headers.get(EXPECTED_USER_HEADER) else { return Ok(()) };
    if percent_decode(expected.as_bytes()).eq(user.sub().bytes()) {
        return Ok(());
    }
    let HttpError { status, refusal } =
        forbidden("the page was made for another user than the one who is signed in; reload it");
    let marker = JsonObject::from_iter([("code".to_owned(), "other_user".into())]);
    Err(HttpError { status, refusal: refusal.with_fields(marker) })
}

/// Whether the request is safe from CSRF. Another site cannot forge `Sec-Fetch-Site` or `Origin`. It cannot add
/// `X-Requested-With` either, because the preflight would fail.
pub(super) fn is_safe_from_csrf(request: &Request) -> bool {
    let text = |name: &str| request.headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let issuer_origin =
        url::Url::parse(request.engine().issuer().as_str()).map(|url| url.origin().ascii_serialization());
    match (text("sec-fetch-site"), text("origin")) {
        (Some(site), _) => site == "same-origin",
        (None, Some(origin)) => issuer_origin.is_ok_and(|issuer_origin| issuer_origin == origin),
        (None, None) => text("x-requested-with").is_some(),
    }
}
