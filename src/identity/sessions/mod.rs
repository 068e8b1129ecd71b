//! Browser sessions. The cookie holds a random secret, and the database holds the session under that secret's digest.

pub(super) mod password_binding;

use super::{AuthenticationMethod, Login, User, UserDirectory};
use crate::{
    crypto::Purpose,
    model::{Digest, Timestamp, random},
    store::{SessionDevice, StoreError, StoredSession},
};

impl UserDirectory<'_> {
    /// Stores a session for the login, and returns the secret for the cookie.
    ///
    /// The new session replaces the one whose secret is `old`. For the same user it keeps the public id, so that a
    /// logout notifies the clients of both sessions.
    pub async fn open_session(
        &self,
        login: &mut Login,
        old: Option<&str>,
        device: SessionDevice,
    ) -> Result<String, StoreError> {
        // Another user is taking over the browser, so the previous user is signed out, as by a logout.
        if let Some(old) = old
            && self.is_other_user_of_same_provider(old, &login.user).await?
        {
            self.end_session(old).await?;
        }

        login.user_agent.clone_from(&device.user_agent);
        let secret = random::secret();
        let session = StoredSession {
            public_id: random::id(),
            user: login.user.binding.clone(),
            password_fingerprint: self.unexpired_password_fingerprint(&login.user),
            auth_time: login.auth_time,
            upstream_acr: login.upstream_acr.clone(),
            created_at: self.now,
            expires_at: self.now + self.settings.sessions.lifetime,
            device,
        };

        let old = old.map(|old| self.session_key(old));
        let key = self.session_key(&secret);
        login.session_id = Some(self.store.open_session(key, session, old).await?);
        login.session_key = Some(key);
        Ok(secret)
    }

    /// Whether the session with this secret belongs to another user of the same provider. A user of another provider
    /// does not count: both may be the same person, and a link can start such a login without the user noticing.
    async fn is_other_user_of_same_provider(&self, secret: &str, user: &User) -> Result<bool, StoreError> {
        let Some(old) = self.resume_session(secret).await? else { return Ok(false) };
        Ok(old.user.provider.id == user.provider.id && old.user.sub() != user.sub())
    }

    /// When a session ends under the current config. A shorter lifetime and a new password also apply to open
    /// sessions.
    pub fn session_expiry(&self, session: &StoredSession, user: &User) -> Timestamp {
        if self.unexpired_password_fingerprint(user) != session.password_fingerprint {
            // The password has changed or expired since the login, so the session is over.
            return Timestamp(0);
        }
        let expiry = session.expires_at.min(session.created_at + self.settings.sessions.lifetime);
        user.provider.login_lifetime().map_or(expiry, |lifetime| expiry.min(session.created_at + lifetime))
    }

    /// Returns the login of the session with this secret, if the session and its user are still valid.
    pub async fn resume_session(&self, secret: &str) -> Result<Option<Login>, StoreError> {
        let key = self.session_key(secret);
        let Some(session) = self.store.find_session(key).await? else { return Ok(None) };
        let Some(user) = self.user_with_binding(&session.user).await? else { return Ok(None) };
        if self.session_expiry(&session, &user) <= self.now {
            return Ok(None);
        }
        Ok(Some(Login {
            methods: vec![AuthenticationMethod::of_provider(user.provider.kind)],
            user,
            auth_time: session.auth_time,
            is_fresh: false,
            session_id: Some(session.public_id),
            session_key: Some(key),
            user_agent: session.device.user_agent,
            upstream_acr: session.upstream_acr,
        }))
    }

    pub async fn end_session(&self, secret: &str) -> Result<(), StoreError> {
        self.store.end_session(self.session_key(secret)).await
    }

    /// The digest under which the session with this secret is stored.
    pub fn session_key(&self, secret: &str) -> Digest {
        self.vault.digest(Purpose::Session, secret.as_bytes())
    }

    /// Identifies the user's current password. `None` if it has expired, or if the user has no local password.
    fn unexpired_password_fingerprint(&self, user: &User) -> Option<Vec<u8>> {
        let password = self.registry.local_user_by_sub(user.sub())?.password.as_ref()?;
        password.is_unexpired(self.now).then(|| password.fingerprint.0.to_vec())
    }
}
