use super::{Directory, User};
use crate::{
    keys::Purpose,
    model::{Digest, Timestamp, random},
    store::{Session, StoreError},
};

/// A user who has proved who they are.
pub struct Login {
    pub user: User,
    pub auth_time: Timestamp,
    /// They did so in this very request.
    pub is_fresh: bool,
}

impl Directory<'_> {
    /// Returns the secret for the cookie.
    pub async fn open_session(&self, login: &Login) -> Result<String, StoreError> {
        let secret = random::secret();
        let session = Session {
            user: login.user.binding.clone(),
            password: self.password_of(&login.user),
            auth_time: login.auth_time,
            created_at: self.now,
            expires_at: self.now + self.settings.sessions.lifetime,
        };
        self.store.open_session(self.session_key(&secret), session).await.map(|()| secret)
    }

    /// A shortened lifetime and a changed password end the sessions that are open already.
    pub async fn resume_session(&self, secret: &str) -> Result<Option<Login>, StoreError> {
        let is_current = |session: &Session| {
            self.now < session.expires_at.min(session.created_at + self.settings.sessions.lifetime)
        };
        let Some(session) = self.store.find_session(self.session_key(secret)).await?.filter(is_current)
        else {
            return Ok(None);
        };
        let user = self.user(&session.user).await?;
        let user = user.filter(|user| {
            self.password_of(user) == session.password
                && user
                    .provider
                    .reauthenticate_after
                    .is_none_or(|period| self.now < session.created_at + period)
        });
        Ok(user.map(|user| Login { user, auth_time: session.auth_time, is_fresh: false }))
    }

    pub async fn end_session(&self, secret: &str) -> Result<(), StoreError> {
        self.store.end_session(self.session_key(secret)).await
    }

    fn session_key(&self, secret: &str) -> Digest {
        self.vault.digest(Purpose::Session, secret.as_bytes())
    }

    fn password_of(&self, user: &User) -> Option<Vec<u8>> {
        let password = self.registry.user(user.sub())?.password.as_ref()?;
        password.is_current(self.now).then(|| password.fingerprint.0.to_vec())
    }
}
