//! Who may call. Roles are read from the config of the moment, on every call.

use http::{Method, StatusCode, header};

use crate::{
    http::{browser, reply::HttpError, request::Request},
    identity::User,
    model::{ACCOUNT_SCOPE, ADMIN_SCOPE, RecordId},
    oauth::{ErrorCode, Parameters, Refusal, client_auth::basic, tokens::bearer, user_by_basic},
};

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

#[derive(Default)]
pub struct Principal {
    pub user: Option<User>,
    pub is_admin: bool,
    /// The client whose token this is. `None` for a person's browser or password.
    pub client: Option<(RecordId, String)>,
}

impl Principal {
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

pub async fn authorize(request: &Request, access: ApiAccess) -> Result<Principal, HttpError> {
    if matches!(access, ApiAccess::Open | ApiAccess::Registration) {
        return Ok(Principal::default());
    }
    let principal = authenticate(request, access).await?;
    if !principal.is_admin && access != ApiAccess::User {
        let problem = forbidden("this takes the role admin, and of a token the scope grantry.admin");
        return Err(HttpError {
            refusal: problem.refusal.because(format!("{:?} is no admin here", principal.name())),
            ..problem
        });
    }
    Ok(principal)
}

async fn authenticate(request: &Request, access: ApiAccess) -> Result<Principal, HttpError> {
    let (engine, none) = (request.engine(), Parameters::default());
    let (sent, now) = (request.client_request(&none)?, engine.services.clock.now());
    let of_person = |user: User| Principal { is_admin: user.is_admin(now), user: Some(user), client: None };
    let credentials = |scheme| sent.authorization.and_then(|header| basic::strip_scheme(scheme, header));
    if credentials("Bearer").or(credentials("DPoP")).is_some() {
        let token = bearer::validate_for_own_apis(engine, &sent, now).await?;
        let (is_admin, user) = (token.claims.has_scope(ADMIN_SCOPE), token.user.clone());
        let is_account = token.claims.has_scope(ACCOUNT_SCOPE) && user.is_some();
        if !is_admin && !is_account {
            return Err(forbidden("the scope grantry.account is for a user's token"));
        }
        return Ok(Principal {
            user,
            is_admin,
            client: Some((token.client.binding.id, token.client.client_id.clone())),
        });
    }
    if let Some(encoded) = credentials("Basic").filter(|_| access == ApiAccess::AdminWithBasic) {
        let user = user_by_basic(engine, encoded, request.caller(), now).await?;
        // A browser remembers Basic credentials, and sends them with another site's form.
        if request.headers.contains_key(header::ORIGIN) && !is_same_origin(request) {
            return Err(forbidden("the request comes from another site"));
        }
        return Ok(of_person(user));
    }
    let Some(user) = browser::signed_in_user(request, now).await? else {
        return Err(Refusal::new(
            ErrorCode::NoToken,
            "sign in, or send an access token with a grantry.* scope",
        )
        .into());
    };
    if request.method != Method::GET && !is_same_origin(request) {
        return Err(forbidden(
            "a write with a cookie must come from this server's own pages, or send X-Requested-With",
        ));
    }
    Ok(of_person(user))
}

/// No other site can forge the first two headers, or add the third without a preflight that would fail.
fn is_same_origin(request: &Request) -> bool {
    let text = |name: &str| request.headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let own =
        url::Url::parse(request.engine().issuer().as_str()).map(|url| url.origin().ascii_serialization());
    match (text("sec-fetch-site"), text("origin")) {
        (Some(site), _) => site == "same-origin",
        (None, Some(origin)) => own.is_ok_and(|own| own == origin),
        (None, None) => text("x-requested-with").is_some(),
    }
}
