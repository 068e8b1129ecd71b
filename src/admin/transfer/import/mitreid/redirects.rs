//! Converts redirect URIs and blacklist entries, which MITREid treats more loosely than Grantry does.

use serde_json::Value;
use url::Url;

use super::MitreidConverter;
use crate::{
    model::{Client, LegacyOption, Origin},
    policy::{self, BlacklistPattern, redirect_matches},
};

const SECTION: &str = "clients";

impl MitreidConverter<'_> {
    /// Remembers an entry, so that clients can be checked against it. An entry that cannot be parsed is
    /// skipped later, by the import.
    pub(super) fn record_blacklist_entry(&mut self, uri: &str) {
        if let Ok(pattern) = BlacklistPattern::parse(uri) {
            self.blacklists.insert(pattern, Origin::Api);
        }
        let remark = "MITREid refused only this exact URI; here it also covers all below it, on any scheme";
        self.report.alter_if_added("blacklists", uri, remark);
    }

    /// Removes the redirect URIs that Grantry refuses. Otherwise one bad URI would make the import skip the
    /// whole client and its tokens.
    pub(super) fn drop_refused_uris(&mut self, client: &mut Client) {
        let mut refused = self.malformed_uris(client);
        let is_blacklisted =
            |uri: &str| Url::parse(uri).is_ok_and(|url| self.blacklists.find_match(&url).is_some());
        // A client whose only valid redirect URIs are blacklisted keeps them, so that the import skips it.
        let is_malformed = |uri: &String| refused.iter().any(|(malformed, _)| malformed == uri);
        let remaining: Vec<_> = client.redirect_uris.iter().filter(|uri| !is_malformed(uri)).collect();
        if remaining.is_empty() || remaining.iter().any(|uri| !is_blacklisted(uri)) {
            let uris = client.redirect_uris.iter().chain(client.post_logout_redirect_uris.iter());
            let blacklisted = uris.filter(|uri| is_blacklisted(uri));
            refused.extend(blacklisted.map(|uri| (uri.clone(), format!("{uri:?} is blacklisted"))));
        }
        for (uri, reason) in refused {
            client.redirect_uris.0.retain(|registered_uri| *registered_uri != uri);
            client.post_logout_redirect_uris.0.retain(|registered_uri| *registered_uri != uri);
            let remark = "it lost redirect or post-logout URIs that are refused here";
            self.report.add_detail_if_added(SECTION, &client.client_id, remark, reason);
        }
        if !client.redirect_uris.is_empty() {
            let remark = "its redirect URIs must match exactly; MITREid before 1.3.3 matched them by prefix";
            self.report.alter_if_added(SECTION, &client.client_id, remark);
        }
    }

    /// Lists the client's invalid redirect URIs, each with the reason. A URI on this server's own blacklist
    /// is not listed, because it must ban its client.
    fn malformed_uris(&self, client: &Client) -> Vec<(String, String)> {
        // An `http` URI does not count as invalid, because `adapt_to_policy` later gives its client this legacy option.
        let mut with_http = client.clone();
        with_http.legacy.extend([LegacyOption::HttpRedirect]);
        let is_banned = |uri: &str| {
            Url::parse(uri).is_ok_and(|url| self.engine.registry.blacklist_entry_for(&url).is_some())
        };
        policy::check_client(&with_http, &self.engine.catalog())
            .into_iter()
            .filter(|violation| violation.field.ends_with("redirect_uris"))
            .filter_map(|violation| Some((violation.item?, violation.message)))
            .filter(|(uri, _)| !is_banned(uri))
            .collect()
    }

    /// Reports the redirect URI of an exported authorization request, if Grantry would refuse it. The URI is
    /// not added to the client, because whoever sent the request chose it.
    pub(super) fn report_unregistered_redirect(&mut self, request: &Value) {
        let (Some(client_id), Some(used)) = (request["clientId"].as_str(), request["redirectUri"].as_str())
        else {
            return;
        };
        let Some(registered) = self.redirect_uris.get(client_id) else { return };
        if used.is_empty() || registered.iter().any(|registered_uri| redirect_matches(registered_uri, used)) {
            return;
        }
        let remark = "its logins used redirect URIs that are refused here; register those that are its own";
        // The query may contain personal data or a token.
        let shown = used.split_once('?').map_or_else(|| used.to_owned(), |(base, _)| format!("{base}?…"));
        self.report.add_detail_if_added(SECTION, client_id, remark, format!("{shown:?}"));
    }
}
