use std::{ops::Deref, sync::Arc};

use super::credentials::Credentials;
use crate::{
    model::{Client, Origin, Record},
    policy::web_origin,
    store::Binding,
};

/// A client in service, with all that authenticating it takes.
pub struct RegisteredClient {
    declared: Arc<Client>,
    pub binding: Binding,
    pub origin: Origin,
    pub credentials: Credentials,
    disabled: bool,
}

impl RegisteredClient {
    pub(super) fn new(declared: Arc<Client>, record: Record, before: Option<&Self>) -> Self {
        Self {
            declared,
            binding: Binding { id: record.id, epoch: record.epoch },
            origin: record.declared.origin,
            credentials: Credentials::new(
                record.declared.credentials,
                before.map(|client| &client.credentials),
            ),
            disabled: record.disabled,
        }
    }

    /// Where its pages may run.
    pub fn web_origins(&self) -> impl Iterator<Item = String> {
        self.redirect_uris.iter().filter_map(|uri| web_origin(uri))
    }

    /// Why neither it nor its tokens work, if that is so.
    pub fn stoppage(&self) -> Option<&'static str> {
        if self.disabled {
            Some("is disabled")
        } else if !self.is_public() && self.credentials.is_empty() {
            Some("is disabled while its optional secret is missing")
        } else {
            None
        }
    }
}

impl Deref for RegisteredClient {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.declared
    }
}
