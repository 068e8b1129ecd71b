//! A server whose users sign in at a mock upstream provider.

use super::*;

/// A portal with the upstream provider `corp`.
pub struct UpstreamLogin {
    pub provider: MockProvider,
    pub server: LoginServer,
}

impl UpstreamLogin {
    /// `keys` are further keys of the provider, in flow style.
    pub fn with(keys: &str) -> Self {
        let provider = MockProvider::start();
        let server = LoginServer::with(json!({}), &provider.config(keys));
        Self { provider, server }
    }

    /// The provider puts `claims` in its ID token. The user's `sub` there is 7 unless they name another.
    pub fn sign_in_with(&self, browser: &Browser, claims: Value) -> Page {
        let sub = claims.get("sub").cloned().unwrap_or(json!("7"));
        self.provider.script().documents.insert("/me", json!({"sub": sub}));
        let sent = browser.open(&LoginServer::url(&[("idp", "corp"), ("scope", "openid groups")]));
        LoginServer::consent(browser, self.provider.complete_login(browser, &sent, claims))
    }

    #[track_caller]
    pub fn tokens(&self, claims: Value) -> Value {
        let code = self.sign_in_with(&self.server.browser(), claims).code();
        self.server.redeem(&code, &[]).ok()
    }

    /// Gives the log's line for the refusal.
    #[track_caller]
    pub fn assert_refuses(&self, claims: Value) -> String {
        let page = self.sign_in_with(&self.server.browser(), claims);
        page.assert_error_page(403, "This account has no access");
        self.server.log_line(&page)
    }
}
