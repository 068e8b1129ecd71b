//! An authorization response on its way to the client.

use serde::{Deserialize, Serialize};
use url::Url;

use crate::{
    model::{Timestamp, TokenKind},
    oauth::{
        Engine, Parameters, Refusal,
        tokens::validate::{TokenUse, validate},
    },
};

/// How a response, or an error, gets to the client.
#[derive(Clone, Serialize, Deserialize)]
pub enum ResponseDelivery {
    Redirect(String),
    /// OAuth 2.0 Form Post Response Mode.
    FormPost {
        action: String,
        fields: Vec<(String, String)>,
    },
    /// The device polls for the response. The user only sees a page with the outcome.
    Device,
}

impl ResponseDelivery {
    /// The parameters that the client receives.
    pub fn parameters(&self) -> Parameters {
        match self {
            Self::Redirect(url) => {
                let Ok(url) = Url::parse(url) else { return Parameters::default() };
                Parameters::parse(url.fragment().or(url.query()).unwrap_or_default().as_bytes())
            }
            Self::FormPost { fields, .. } => fields.iter().cloned().collect(),
            Self::Device => Parameters::default(),
        }
    }

    /// Whether the response has a code that was redeemed or has become invalid. Such a response must not be sent
    /// again, because a second use of a code revokes the tokens of the first.
    pub(crate) async fn has_spent_code(&self, engine: &Engine, now: Timestamp) -> Result<bool, Refusal> {
        let parameters = self.parameters();
        // The redirect URI's own query comes first, and may have a `code` too.
        let Some(code) = parameters.all("code").last() else { return Ok(false) };
        Ok(match validate(engine, code, TokenUse::Exchange(TokenKind::Code), now).await? {
            Ok(code) => code.is_consumed,
            Err(_) => true,
        })
    }
}
