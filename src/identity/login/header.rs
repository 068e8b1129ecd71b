//! Users that a reverse proxy names in a header. The proxy speaks for each request, so they have no session.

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
    /// `header` gives the values of a header, and only for a request from a trusted proxy.
    pub async fn login_by_header(
        &self,
        provider: &Arc<RegisteredProvider>,
        header: impl Fn(&str) -> Vec<String>,
    ) -> Result<Option<Login>, LoginError> {
        let user_header = provider.user_header.as_deref().unwrap_or_default();
        if header(user_header).iter().all(String::is_empty) {
            return Ok(None);
        }
        let mut said = JsonObject::new();
        for name in assertion::all_sources(provider) {
            match header(name).as_slice() {
                [] => {}
                [value] => said.extend((!value.is_empty()).then(|| (name.to_owned(), value.as_str().into()))),
                // The proxy added its value to the caller's, and there is no telling which is which.
                _ => {
                    return Err(LoginError::NotAdmitted(
                        format!("the header {name} is repeated"),
                        provider.origin.clone(),
                    ));
                }
            }
        }
        missing_claims::log(provider, &said);
        let user = self.admit(provider, &said).await?;
        Ok(Some(Login::fresh(user, AuthenticationMethod::ProxyHeader, self.now)))
    }
}
