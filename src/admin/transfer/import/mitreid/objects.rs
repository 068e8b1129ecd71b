//! Converts MITREid's scopes, whitelisted and blacklisted sites, and approved sites.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use serde_json::json;

use super::{MitreidConverter, date};
use crate::{
    admin::{AdminResult, transfer::document as doc},
    model::{Origin, Timestamp},
    store::APPROVAL_LIFETIME,
};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct MitreidScope {
    value: String,
    description: Option<String>,
    icon: Option<String>,
    default_scope: Option<bool>,
    /// Used up to version 1.1. Later versions have `restricted`.
    allow_dyn_reg: Option<bool>,
    restricted: Option<bool>,
    structured: Option<bool>,
    structured_parameter: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct MitreidWhitelistedSite {
    client_id: String,
    creator_user_id: Option<String>,
    allowed_scopes: Option<Vec<String>>,
}

#[derive(Deserialize)]
struct MitreidBlacklistedSite {
    uri: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct MitreidApprovedSite {
    id: i64,
    client_id: String,
    user_id: String,
    allowed_scopes: Option<BTreeSet<String>>,
    #[serde(default, deserialize_with = "date")]
    creation_date: Option<Timestamp>,
    #[serde(default, deserialize_with = "date")]
    access_date: Option<Timestamp>,
    #[serde(default, deserialize_with = "date")]
    timeout_date: Option<Timestamp>,
    whitelisted_site_id: Option<i64>,
    approved_access_tokens: Option<Vec<i64>>,
}

impl MitreidConverter<'_> {
    pub(super) fn convert_scopes(&mut self) -> AdminResult<()> {
        for scope in self.input.take::<MitreidScope>("systemScopes")? {
            let scope = scope?;
            let spec = json!({
                "name": scope.value,
                "description": scope.description,
                "icon": scope.icon,
                "default": scope.default_scope == Some(true),
                "dynamic_registration": scope.allow_dyn_reg.or(scope.restricted.map(|restricted| !restricted)) == Some(true),
                "structured": (scope.structured == Some(true)).then(|| json!({"description": scope.structured_parameter})),
            });
            self.output.push("scopes", &doc::ExportedObject::new(Origin::Api, spec, self.now))?;
        }
        Ok(())
    }

    pub(super) fn convert_sites(&mut self) -> AdminResult<()> {
        // MITREid allows several entries for one client, which are merged.
        let mut whitelists = BTreeMap::<_, (_, BTreeSet<_>)>::new();
        for site in self.input.take::<MitreidWhitelistedSite>("whitelistedSites")? {
            let MitreidWhitelistedSite { client_id, creator_user_id, allowed_scopes } = site?;
            let (_, scopes) = whitelists.entry(client_id).or_insert((creator_user_id, BTreeSet::new()));
            scopes.extend(allowed_scopes.into_iter().flatten());
        }
        for (client_id, (creator_user_id, scopes)) in whitelists {
            let spec = json!({"client_id": client_id, "allowed_scopes": scopes});
            self.output.push(
                "whitelists",
                &doc::ExportedObject {
                    creator: creator_user_id,
                    ..doc::ExportedObject::new(Origin::Api, spec, self.now)
                },
            )?;
        }
        // It also allows several entries for one URI.
        let uris = self
            .input
            .take::<MitreidBlacklistedSite>("blacklistedSites")?
            .map(|site| Ok(site?.uri))
            .collect::<AdminResult<BTreeSet<_>>>()?;
        for uri in uris {
            self.record_blacklist_entry(&uri);
            self.output
                .push("blacklists", &doc::ExportedObject::new(Origin::Api, json!({"uri": uri}), self.now))?;
        }
        Ok(())
    }

    /// MITREid has a row for each consent. For each user and client, the rows are merged into at most two
    /// approvals: one that the user gave, and one that a whitelist entry gave.
    pub(super) fn convert_approvals(&mut self) -> AdminResult<()> {
        let mut merged = BTreeMap::<_, doc::ExportedApproval>::new();
        for site in self.input.take::<MitreidApprovedSite>("grants")? {
            let site = site?;
            let expires_at = site.timeout_date.unwrap_or(self.now + APPROVAL_LIFETIME);
            let sub_or_skip_reason = match self.resolve_sub_and_write_account(&site.user_id)? {
                Ok(_) if expires_at <= self.now => Err("it has expired"),
                resolved => resolved,
            };
            let sub = match sub_or_skip_reason {
                Ok(sub) => sub,
                Err(reason) => {
                    self.report.skip("approvals", &site.client_id, reason);
                    continue;
                }
            };

            let by_whitelist = site.whitelisted_site_id.is_some();
            let created_at = site.creation_date.unwrap_or(self.now);
            let used_at = site.access_date.unwrap_or(created_at);
            let MitreidApprovedSite { id, client_id, .. } = site;
            let approval =
                merged.entry((client_id.clone(), sub.clone(), by_whitelist)).or_insert_with(|| {
                    doc::ExportedApproval {
                        id,
                        client_id,
                        sub,
                        by_whitelist,
                        scopes: BTreeSet::new(),
                        declined_scopes: BTreeSet::new(),
                        created_at,
                        used_at,
                        expires_at,
                    }
                });
            approval.scopes.extend(site.allowed_scopes.unwrap_or_default());
            // The earliest expiry wins, so that no scope stays approved for longer than the user agreed to.
            approval.expires_at = approval.expires_at.min(expires_at);
            self.approval_by_access_token
                .extend(site.approved_access_tokens.into_iter().flatten().map(|token| (token, approval.id)));
        }
        merged.values().try_for_each(|approval| Ok(self.output.push("approvals", approval)?))
    }
}
