//! Dialects: the small differences in spelling between the standard endpoints and those of other products.

use super::Parameters;
use crate::model::JsonObject;

/// How an endpoint spells its responses. The HTTP route chooses it. A dialect never allows more than the standard
/// endpoint does.
#[derive(Clone, Copy)]
pub struct Dialect {
    /// `token_type` is `bearer` instead of `Bearer`.
    pub lowercase_bearer: bool,
    /// A response with an access token also has `client_id`, and the `state` of the authorization request.
    pub echoes_client_id_and_state: bool,
    /// The token endpoint refuses every grant type except `client_credentials`.
    pub client_credentials_only: bool,
    /// The token endpoint answers `invalid_client` with status 400 instead of 401.
    pub invalid_client_is_400: bool,
    /// The `error` that the token endpoint sends instead of `server_error`.
    pub server_error_name: Option<&'static str>,
}

/// The request parameter that carries a dialect through the login and consent pages, which all resume at
/// `/authorize`.
pub(super) const PARAMETER: &str = "grantry_dialect";

/// The values of [`PARAMETER`]. Each stands for a pair of `lowercase_bearer` and `echoes_client_id_and_state`, the
/// only choices that affect an authorization response. Logins in progress carry them, so they must not change.
/// A dialect with another pair needs an entry here.
const MARKERS: [(&str, (bool, bool)); 2] = [("oauth", (true, false)), ("oauth2", (true, true))];

impl Dialect {
    /// The spelling of the RFCs.
    pub const STANDARD: Self = Self {
        lowercase_bearer: false,
        echoes_client_id_and_state: false,
        client_credentials_only: false,
        invalid_client_is_400: false,
        server_error_name: None,
    };

    /// The `token_type` of a bearer token.
    pub(super) fn bearer_token_type(self) -> &'static str {
        if self.lowercase_bearer { "bearer" } else { "Bearer" }
    }

    /// The fields that a token response has besides the standard ones.
    pub(super) fn extra_fields(self, client_id: &str, state: Option<&str>) -> JsonObject {
        let mut fields = JsonObject::new();
        if self.echoes_client_id_and_state {
            fields.insert("client_id".into(), client_id.into());
            if let Some(state) = state {
                fields.insert("state".into(), state.into());
            }
        }
        fields
    }

    /// Returns a copy of an authorization request that carries this dialect. The standard dialect leaves the request
    /// as it is, because a request that began in another dialect resumes at the standard endpoint.
    pub fn mark(self, request: &Parameters) -> Parameters {
        let choices = (self.lowercase_bearer, self.echoes_client_id_and_state);
        match MARKERS.iter().find(|(_, marked)| *marked == choices) {
            Some((marker, _)) => request.with(PARAMETER, Some(marker)),
            None => request.clone(),
        }
    }

    /// Reads back what [`Self::mark`] put in an authorization request.
    pub(super) fn from_marked(request: &Parameters) -> Self {
        let sent = request.all(PARAMETER).next();
        match MARKERS.into_iter().find(|(marker, _)| Some(*marker) == sent) {
            Some((_, (lowercase_bearer, echoes_client_id_and_state))) => {
                Self { lowercase_bearer, echoes_client_id_and_state, ..Self::STANDARD }
            }
            None => Self::STANDARD,
        }
    }
}
