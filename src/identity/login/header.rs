//! Signs in the user that a reverse proxy names in a header. The proxy authenticates each request, so these users
//! have no session.

use std::sync::Arc;

use crate::{
    identity::{
        AuthenticationMethod, Login, LoginError, UserDirectory,
        users::{assertion, missing_claims},
    },
    model::JsonObject,
    registry::RegisteredProvider,
};

impl UserDirectory<'_> {
    /// Returns `None` if the request names no user. `header` returns the values of a header. Call this only for a
    /// request from a trusted proxy.
    pub async fn login_by_header(
        &self,
        provider: &Arc<RegisteredProvider>,
        header: impl Fn(&str) -> Vec<String>,
    ) -> Result<Option<Login>, LoginError> {
        let user_header = provider.user_header.as_deref().unwrap_or_default();
        if header(user_header).iter().all(String::is_empty) {
            return Ok(None);
        }

        let mut raw_claims = JsonObject::new();
        for name in assertion::claim_or_header_names(provider) {
            match header(name).as_slice() {
                [] => {}
                [value] if value.is_empty() => {}
                [value] => {
                    raw_claims.insert(name.to_owned(), value.as_str().into());
                }
                // The proxy may have appended its value to one that the caller forged, so neither can be trusted.
                _ => {
                    return Err(LoginError::NotAdmitted(format!("the header {name} is repeated").into()));
                }
            }
        }

        missing_claims::log(provider, &raw_claims);
        let user = self.admit_from_provider(provider, &raw_claims).await?;
        Ok(Some(Login::fresh(user, AuthenticationMethod::ProxyHeader, self.now)))
    }
}
