//! A server whose users sign in at a mock upstream provider.

use super::*;

/// A [`LoginServer`] with the upstream provider `corp`.
pub struct UpstreamLogin {
    pub provider: MockProvider,
    pub server: LoginServer,
}

impl UpstreamLogin {
    /// Starts both. `keys` contains further keys of the provider's config, in flow style.
    pub fn with(keys: &str) -> Self {
        let provider = MockProvider::start();
        let server = LoginServer::with(json!({}), &provider.config(keys));
        Self { provider, server }
    }

    /// Signs in at the provider, which puts `claims` in its ID token, and consents. The user's `sub` at the
    /// provider is 7 unless `claims` has another.
    pub fn sign_in_with(&self, browser: &Browser, claims: Value) -> Page {
        let sub = claims.get("sub").cloned().unwrap_or(json!("7"));
        self.provider.script().documents.insert("/me", json!({"sub": sub}));
        let to_provider = browser.open(&LoginServer::url(&[("idp", "corp"), ("scope", "openid groups")]));
        LoginServer::consent(browser, self.provider.complete_login(browser, &to_provider, claims))
    }

    /// Signs in with these claims in a new browser, and returns the token response.
    #[track_caller]
    pub fn tokens(&self, claims: Value) -> Value {
        let code = self.sign_in_with(&self.server.browser(), claims).code();
        self.server.redeem(&code, &[]).ok()
    }

    /// Asserts that a user with these claims is refused, and returns the log line of the refusal.
    #[track_caller]
    pub fn assert_refuses(&self, claims: Value) -> String {
        let page = self.sign_in_with(&self.server.browser(), claims);
        page.assert_error_page(403, "This account has no access");
        self.server.log_line(&page)
    }
}
