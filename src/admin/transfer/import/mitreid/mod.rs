//! Converts an export of MITREid Connect 1.0 to 1.3 into Grantry's own format.

mod client;
mod objects;
mod redirects;
mod tokens;

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Deserializer, de::Error};

use super::spool::Spool;
use crate::{
    admin::{
        AdminError, AdminResult,
        transfer::{ImportReport, document as doc},
    },
    identity::authority_and_assertion_for_id,
    model::{Provider, ProviderKind, Timestamp},
    oauth::Engine,
    policy::{BlacklistIndex, check_name},
};

/// The keys under which MITREid's versions put their data.
pub const FORMATS: [&str; 4] =
    ["mitreid-connect-1.0", "mitreid-connect-1.1", "mitreid-connect-1.2", "mitreid-connect-1.3"];

struct MitreidConverter<'a> {
    engine: &'a Engine,
    /// The identity provider that the document's users belong to.
    provider: Option<&'a Provider>,
    input: Spool,
    output: Spool,
    report: &'a mut ImportReport,
    /// The `sub` of each user for whom an account has been written.
    users: HashSet<String>,
    /// The id of each access token's approval, by token id.
    approval_by_access_token: HashMap<i64, i64>,
    /// The blacklist entries in the document.
    blacklists: BlacklistIndex,
    /// The redirect URIs that each converted client keeps, by client id.
    redirect_uris: HashMap<String, Vec<String>>,
    now: Timestamp,
}

/// Converts the sections of `input`. What cannot be converted exactly goes into `report`.
pub fn convert(
    engine: &Engine,
    input: Spool,
    provider: Option<&str>,
    report: &mut ImportReport,
) -> AdminResult<Spool> {
    let unknown = |id| AdminError::Invalid(format!("there is no enabled identity provider {id:?}"));
    let provider = provider
        .map(|id| {
            engine.registry.enabled_provider(id).map(|provider| &***provider).ok_or_else(|| unknown(id))
        })
        .transpose()?;
    let mut output = Spool::default();
    output.format.clone_from(&input.format);
    output.scalars.extend(
        input
            .scalars
            .iter()
            .filter(|(key, _)| key.starts_with("exported-"))
            .map(|(key, value)| (key.clone(), value.clone())),
    );
    let now = engine.services.clock.now();
    let mut converter = MitreidConverter {
        engine,
        provider,
        input,
        output,
        report,
        users: HashSet::new(),
        approval_by_access_token: HashMap::new(),
        blacklists: BlacklistIndex::default(),
        redirect_uris: HashMap::new(),
        now,
    };
    converter.convert_scopes()?;
    converter.convert_sites()?;
    converter.convert_clients()?;
    converter.convert_approvals()?;
    converter.convert_tokens()?;
    converter.report.skip_unread(&converter.input);
    Ok(converter.output)
}

impl MitreidConverter<'_> {
    /// Maps a MITREid user name to a `sub`, and writes an account for a provider's user. The inner error is
    /// the reason why the name cannot be mapped.
    fn resolve_sub_and_write_account(&mut self, name: &str) -> AdminResult<Result<String, &'static str>> {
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
            let (authority, assertion) = authority_and_assertion_for_id(provider, name);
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

/// Deserializes an ISO 8601 date. Null and the empty string count as absent.
fn date<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Timestamp>, D::Error> {
    let text = Option::<String>::deserialize(deserializer)?.filter(|text| !text.is_empty());
    text.map(|text| text.parse().map_err(|_| Error::custom("a date is not ISO 8601"))).transpose()
}
