//! Turning an export of MITREid Connect 1.0 to 1.3 into Grantry's own format.

mod client;
mod objects;
mod redirects;
mod tokens;

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Deserializer, de::Error};

use super::spool::Spool;
use crate::{
    admin::{
        AdminError, Result,
        transfer::{ImportReport, document as doc},
    },
    identity::assertion_from_id,
    model::{Provider, ProviderKind, Timestamp},
    oauth::Engine,
    policy::{BlacklistIndex, check_name},
};

pub const FORMATS: [&str; 4] =
    ["mitreid-connect-1.0", "mitreid-connect-1.1", "mitreid-connect-1.2", "mitreid-connect-1.3"];

struct MitreidConverter<'a> {
    engine: &'a Engine,
    provider: Option<&'a Provider>,
    input: Spool,
    output: Spool,
    report: &'a mut ImportReport,
    users: HashSet<String>,
    /// The approval of each access token that has one.
    approvals: HashMap<i64, i64>,
    /// The document's own.
    blacklists: BlacklistIndex,
    /// Those that each client keeps, by its id.
    redirect_uris: HashMap<String, Vec<String>>,
    now: Timestamp,
}

pub fn convert(
    engine: &Engine,
    from: Spool,
    provider: Option<&str>,
    report: &mut ImportReport,
) -> Result<Spool> {
    let unknown = |id| AdminError::Invalid(format!("there is no enabled identity provider {id:?}"));
    let provider = provider
        .map(|id| engine.registry.provider(id).map(|provider| &***provider).ok_or_else(|| unknown(id)))
        .transpose()?;
    let mut to = Spool::default();
    to.format.clone_from(&from.format);
    to.scalars.extend(
        from.scalars
            .iter()
            .filter(|(key, _)| key.starts_with("exported-"))
            .map(|(key, value)| (key.clone(), value.clone())),
    );
    let now = engine.services.clock.now();
    let mut conversion = MitreidConverter {
        engine,
        provider,
        input: from,
        output: to,
        report,
        users: HashSet::new(),
        approvals: HashMap::new(),
        blacklists: BlacklistIndex::default(),
        redirect_uris: HashMap::new(),
        now,
    };
    conversion.convert_scopes()?;
    conversion.convert_sites()?;
    conversion.convert_clients()?;
    conversion.approvals()?;
    conversion.convert_tokens()?;
    conversion.report.skip_unread(&conversion.input);
    Ok(conversion.output)
}

impl MitreidConverter<'_> {
    /// The `sub` of the user of this name. The inner error is why there is none.
    fn resolve_sub(&mut self, name: &str) -> Result<Result<String, &'static str>> {
        let Some(provider) = self.provider else {
            return Ok(Err("it has a user, and no provider was named"));
        };
        if provider.kind == ProviderKind::Local {
            return Ok(self
                .engine
                .registry
                .user_by_username(name)
                .map(|user| user.sub().to_owned())
                .ok_or("no local user has the name of its user"));
        }
        if check_name("name", name).is_some() {
            return Ok(Err("its user's name cannot be an id"));
        }
        let sub = format!("{}:{name}", provider.id);
        if self.users.insert(sub.clone()) {
            let (authority, assertion) = assertion_from_id(provider, name);
            self.output.push(
                "accounts",
                &doc::ExportedAccount {
                    sub: sub.clone(),
                    authority,
                    assertion,
                    disabled: false,
                    signed_in_at: self.now,
                },
            )?;
        }
        Ok(Ok(sub))
    }
}

/// Null and empty are as if absent.
fn date<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Timestamp>, D::Error> {
    let text = Option::<String>::deserialize(deserializer)?.filter(|text| !text.is_empty());
    text.map(|text| text.parse().map_err(|_| Error::custom("a date is not ISO 8601"))).transpose()
}
