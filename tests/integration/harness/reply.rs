//! HTTP responses, and the parts of a JWT.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use reqwest::{blocking::RequestBuilder, header::HeaderMap};

use super::Value;

/// An HTTP response whose body has been read.
#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
}

/// Sends a request, and asserts that the response has a request id, as every response of the server must.
pub trait SendRequest: Sized {
    fn try_reply(self) -> reqwest::Result<Reply>;

    fn reply(self) -> Reply {
        self.try_reply().unwrap()
    }
}

impl SendRequest for RequestBuilder {
    fn try_reply(self) -> reqwest::Result<Reply> {
        let response = self.send()?;
        assert!(response.headers().contains_key("x-request-id"), "{response:?}");
        Ok(Reply {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            body: response.text()?,
        })
    }
}

impl Reply {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    /// Asserts a 200, and returns the JSON body.
    #[track_caller]
    pub fn ok(&self) -> Value {
        assert_eq!(self.status, 200, "{}", self.body);
        self.json()
    }

    /// Asserts a 200, and returns the access token.
    #[track_caller]
    pub fn token(&self) -> String {
        self.ok()["access_token"].as_str().unwrap().into()
    }

    /// Asserts the status, and the `error` member of the JSON body.
    #[track_caller]
    pub fn assert_error(&self, status: u16, error: &str) -> &Self {
        assert_eq!((self.status, self.json()["error"].as_str()), (status, Some(error)), "{}", self.body);
        self
    }

    /// The value of a header, or an empty string if it is absent.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }
}

fn part(jwt: &str, index: usize) -> Value {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(jwt.split('.').nth(index).unwrap()).unwrap()).unwrap()
}

/// The header of a JWT.
pub fn header_of(jwt: &str) -> Value {
    part(jwt, 0)
}

/// The claims of a JWT. The signature is not verified.
pub fn claims_of(jwt: &str) -> Value {
    part(jwt, 1)
}
