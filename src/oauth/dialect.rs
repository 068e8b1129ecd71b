use serde_json::Value;

use super::Parameters;
use crate::model::JsonObject;

/// The spelling of another product's API, chosen by path. It never changes what is allowed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Standard,
    /// `/management/token`.
    Management,
    /// `/oauth2`.
    Oauth2,
    /// `/oauth` and `/oauth/v1`.
    Oauth,
}

/// Carries `/oauth2/auth` through the pages, which all resume at `/authorize`.
pub(super) const PARAMETER: &str = "grantry_dialect";

impl Dialect {
    pub fn token_type(self) -> &'static str {
        if matches!(self, Self::Oauth2 | Self::Oauth) { "bearer" } else { "Bearer" }
    }

    /// What a token response has besides the standard fields.
    pub(super) fn additions(self, client_id: &str, state: Option<&str>) -> JsonObject {
        let fields =
            [("client_id", Some(client_id)), ("state", state)].into_iter().filter(|_| self == Self::Oauth2);
        fields.filter_map(|(name, value)| Some((name.to_owned(), Value::from(value?)))).collect()
    }

    pub fn mark(self, request: &Parameters) -> Parameters {
        match self {
            Self::Oauth2 => request.with(PARAMETER, Some("oauth2")),
            Self::Oauth => request.with(PARAMETER, Some("oauth")),
            Self::Standard | Self::Management => request.clone(),
        }
    }

    pub(super) fn of(request: &Parameters) -> Self {
        match request.all(PARAMETER).next() {
            Some("oauth2") => Self::Oauth2,
            Some("oauth") => Self::Oauth,
            _ => Self::Standard,
        }
    }
}
