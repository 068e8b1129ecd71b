//! Explains to operators why a client or an identity provider cannot be used, and where the config says so. It needs
//! no query, so an unauthenticated caller causes none.

use super::{Engine, loggable};
use crate::{
    model::{Decider, ObjectKind, Origin, RefusalCause, Timestamp},
    registry::RegisteredClient,
};

impl Engine {
    /// Like [`Self::disabled_reason`], as a whole sentence and with the declaration that decided.
    pub fn disabled_cause(&self, client: &RegisteredClient, now: Timestamp) -> Option<RefusalCause> {
        let reason = format!("client {:?} {}", client.client_id, self.disabled_reason(client, now)?);
        Some(RefusalCause { reason, decider: client.disabling_declaration(now) })
    }

    /// Why no client has the id that a request names.
    pub fn why_no_client(&self, id: &str) -> String {
        match self.registry.origin_of_removed_client(id) {
            Some(origin) if origin.is_file() => format!("client {id:?} was removed from the config"),
            Some(_) => format!("client {id:?} was removed through the API"),
            None => format!("unknown client {}", loggable(id)),
        }
    }

    /// Why the users of a client cannot sign in at the identity provider `id`.
    pub fn why_provider_is_unavailable(&self, client: &RegisteredClient, id: &str) -> RefusalCause {
        let Some(key) = self.registry.at_key(ObjectKind::IdentityProvider, id, "enabled") else {
            return format!("the identity provider {} is unknown", loggable(id)).into();
        };
        if self.registry.enabled_provider(id).is_none() {
            return RefusalCause::decided_by(format!("the identity provider {id:?} is disabled"), key);
        }
        let reason = format!("{id:?} is not among the `identity_providers` of client {:?}", client.client_id);
        RefusalCause::decided_by(reason, client.at_key("identity_providers"))
    }

    /// Where a declaration is, as in `clients.yaml:12` or `the API`.
    ///
    /// The lines of keys come from this process's own files. While those differ from the served revision, their lines
    /// may be wrong, so only the file is named.
    pub fn locate(&self, Decider { origin, key }: &Decider) -> String {
        let (Origin::File { path, .. }, Some(key)) = (origin, key) else { return origin.to_string() };
        let served = self.registry.revision.as_ref();
        let lines = self.setup.key_lines.as_ref().filter(|lines| Some(lines.revision()) == served);
        match lines.and_then(|lines| lines.find(key)) {
            Some(line) => line.to_string(),
            None => path.escape_debug().to_string(),
        }
    }
}
