pub(super) mod password_binding;

use super::{AuthenticationMethod, Login, User, UserDirectory};
use crate::{
    crypto::Purpose,
    model::{Digest, Timestamp, random},
    store::{SessionDevice, StoreError, StoredSession},
};

impl UserDirectory<'_> {
    /// Returns the secret for the cookie. It takes the place of the `old` one, and for the same user keeps its
    /// id, so that the applications of both are told when it ends.
    pub async fn open_session(
        &self,
        login: &mut Login,
        old: Option<&str>,
        device: SessionDevice,
    ) -> Result<String, StoreError> {
        if let Some(old) = old
            && self.belongs_to_another_user(old, &login.user).await?
        {
            self.end_session(old).await?;
        }
        let secret = random::secret();
        let session = StoredSession {
            public_id: random::id(),
            user: login.user.binding.clone(),
            password: self.password_fingerprint(&login.user),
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

    /// Whether the session is that of another user of the same provider. A login at another provider may be the same
    /// person's, and a link can cause one unseen, so it ends no grant.
    async fn belongs_to_another_user(&self, secret: &str, user: &User) -> Result<bool, StoreError> {
        let Some(old) = self.resume_session(secret).await? else { return Ok(false) };
        Ok(old.user.provider.id == user.provider.id && old.user.sub() != user.sub())
    }

    /// A shortened lifetime and a changed password end the sessions that are open already.
    pub fn session_expiry(&self, session: &StoredSession, user: &User) -> Timestamp {
        let periods = [Some(self.settings.sessions.lifetime), user.provider.login_lifetime()];
        let end = periods
            .into_iter()
            .flatten()
            .map(|period| session.created_at + period)
            .fold(session.expires_at, Timestamp::min);
        if self.password_fingerprint(user) == session.password { end } else { Timestamp(0) }
    }

    pub async fn resume_session(&self, secret: &str) -> Result<Option<Login>, StoreError> {
        let key = self.session_key(secret);
        let Some(session) = self.store.find_session(key).await? else { return Ok(None) };
        let user =
            self.user(&session.user).await?.filter(|user| self.now < self.session_expiry(&session, user));
        let StoredSession { auth_time, public_id, upstream_acr, .. } = session;
        Ok(user.map(|user| Login {
            methods: vec![AuthenticationMethod::of_provider(user.provider.kind)],
            user,
            auth_time,
            is_fresh: false,
            session_id: Some(public_id),
            session_key: Some(key),
            upstream_acr,
        }))
    }

    pub async fn end_session(&self, secret: &str) -> Result<(), StoreError> {
        self.store.end_session(self.session_key(secret)).await
    }

    pub fn session_key(&self, secret: &str) -> Digest {
        self.vault.digest(Purpose::Session, secret.as_bytes())
    }

    fn password_fingerprint(&self, user: &User) -> Option<Vec<u8>> {
        let password = self.registry.user(user.sub())?.password.as_ref()?;
        password.is_unexpired(self.now).then(|| password.fingerprint.0.to_vec())
    }
}
