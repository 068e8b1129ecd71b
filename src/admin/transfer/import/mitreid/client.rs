//! Converts MITREid's clients. The report lists each setting that cannot be carried over unchanged.

use serde::Deserialize;
use serde_json::{Value, json};
use url::Url;

use super::MitreidConverter;
use crate::{
    admin::{
        AdminError, AdminResult,
        transfer::{document as doc, import::spool::read_item},
    },
    model::{
        AuthMethod, Client, IntrospectionPermission, JsonObject, LegacyOption, Origin, Period, ResponseType,
        SubjectType, grant_type, is_loopback, is_reserved_scope,
    },
    policy,
};

const SECTION: &str = "clients";

/// The MITREid fields whose values need no conversion, each with Grantry's key.
const RENAMED: [(&str, &str); 35] = [
    ("clientId", "client_id"),
    ("name", "client_name"),
    ("description", "description"),
    ("uri", "client_uri"),
    ("logoUri", "logo_uri"),
    ("tosUri", "tos_uri"),
    ("policyUri", "policy_uri"),
    ("jwksUri", "jwks_uri"),
    ("contacts", "contacts"),
    ("scope", "scopes"),
    ("authorities", "authorities"),
    ("resourceIds", "audience"),
    ("redirectUris", "redirect_uris"),
    ("requestUris", "request_uris"),
    ("grantTypes", "grant_types"),
    ("tokenEndpointAuthMethod", "token_endpoint_auth_method"),
    ("tokenEndpointAuthSigningAlg", "token_endpoint_auth_signing_alg"),
    ("applicationType", "application_type"),
    ("subjectType", "subject_type"),
    ("sectorIdentifierUri", "sector_identifier_uri"),
    ("requestObjectSigningAlg", "request_object_signing_alg"),
    ("userInfoSignedResponseAlg", "userinfo_signed_response_alg"),
    ("userInfoEncryptedResponseAlg", "userinfo_encrypted_response_alg"),
    ("userInfoEncryptedResponseEnc", "userinfo_encrypted_response_enc"),
    ("idTokenEncryptedResponseAlg", "id_token_encrypted_response_alg"),
    ("idTokenEncryptedResponseEnc", "id_token_encrypted_response_enc"),
    ("defaultMaxAge", "default_max_age"),
    ("requireAuthTime", "require_auth_time"),
    ("defaultACRValues", "default_acr_values"),
    // The misspelling is MITREid's.
    ("intitateLoginUri", "initiate_login_uri"),
    ("postLogoutRedirectUri", "post_logout_redirect_uris"),
    ("allowIntrospection", "allow_introspection"),
    ("reuseRefreshToken", "reuse_refresh_token"),
    ("softwareId", "software_id"),
    ("softwareVersion", "software_version"),
];

impl MitreidConverter<'_> {
    pub(super) fn convert_clients(&mut self) -> AdminResult<()> {
        for (index, source) in self.input.take::<JsonObject>(SECTION)?.enumerate() {
            // Null and the empty string count as absent, both as a field's value and in a list.
            let mut source = source?;
            source
                .values_mut()
                .filter_map(Value::as_array_mut)
                .for_each(|list| list.retain(|item| item != ""));
            source.retain(|_, value| !value.is_null() && value != "");
            let source = Value::Object(source);
            let mut renamed: JsonObject = RENAMED
                .iter()
                .filter_map(|(from, to)| Some(((*to).to_owned(), source.get(from)?.clone())))
                .collect();
            self.drop_unknown_algorithms(&mut renamed);
            let mut client =
                read_item::<Client>(&format!("{SECTION}[{index}] ({})", source["clientId"]), renamed.into())?;
            self.convert_token_settings(&mut client, &source)?;
            let secret = source["secret"].as_str();
            self.convert_auth_method(&mut client, secret);
            self.report_ignored_settings(&client, &source);
            self.drop_refused_uris(&mut client);
            self.redirect_uris.insert(client.client_id.clone(), client.redirect_uris.to_vec());
            self.adapt_to_policy(&mut client);
            self.report_ignored_response_types(&client, &source);
            self.drop_invalid_settings(&mut client);

            let origin =
                if source["dynamicallyRegistered"] == true { Origin::Registration } else { Origin::Api };
            let created_at =
                source["creationDate"].as_str().and_then(|date| date.parse().ok()).unwrap_or(self.now);
            let secret = if client.needs_secret() { secret.map(str::to_owned) } else { None };
            self.output.push(
                SECTION,
                &doc::ExportedObject {
                    secret,
                    ..doc::ExportedObject::new(origin, json!(client), created_at)
                },
            )?;
        }
        Ok(())
    }

    /// Converts the token lifetimes, the key set and the ID token algorithm.
    fn convert_token_settings(&mut self, client: &mut Client, source: &Value) -> AdminResult<()> {
        let id = client.client_id.clone();
        let period = |field: &str| {
            source[field].as_u64().filter(|seconds| *seconds > 0).and_then(Period::checked_from_secs)
        };
        client.tokens.access_lifetime = period("accessTokenValiditySeconds");
        client.tokens.refresh_lifetime = period("refreshTokenValiditySeconds");
        client.tokens.id_lifetime = period("idTokenValiditySeconds");
        let jwks = source["jwks"].as_str().map(serde_json::from_str).transpose();
        client.jwks = jwks
            .map_err(|_| AdminError::Invalid(format!("the `jwks` of client {id:?} is not a JSON object")))?;
        if let Some(algorithm) = source.get("idTokenSignedResponseAlg") {
            client.id_token_signed_response_alg = Deserialize::deserialize(algorithm).ok();
            if client.id_token_signed_response_alg.is_none() {
                self.report.alter_if_added(
                    SECTION,
                    &id,
                    "its ID token algorithm is not supported, so it gets RS256",
                );
            }
        }
        Ok(())
    }

    /// Reports a client whose `responseTypes` differ from what its grant types allow. MITREid stores that
    /// field but uses only the grant types, as does a Grantry client without `response_types`.
    fn report_ignored_response_types(&mut self, client: &Client, source: &Value) {
        let listed = source["responseTypes"].as_array().map_or(&[][..], Vec::as_slice);
        let listed: Vec<_> = listed.iter().map(|name| name.as_str()?.parse::<ResponseType>().ok()).collect();
        let supported = ResponseType::SUPPORTED.iter().filter_map(|name| name.parse::<ResponseType>().ok());
        let allowed: Vec<_> = supported
            .filter(|response| response.missing_grant_type(&client.grant_types).is_none())
            .map(Some)
            .collect();
        let is_same = listed.iter().all(|response| allowed.contains(response))
            && allowed.iter().all(|response| listed.contains(response));
        if !listed.is_empty() && !is_same {
            let remark =
                "its response types follow from its grant types, since MITREid ignores `responseTypes`";
            self.report.alter_if_added(SECTION, &client.client_id, remark);
        }
    }

    fn convert_auth_method(&mut self, client: &mut Client, secret: Option<&str>) {
        let is_pinned = matches!(
            client.token_endpoint_auth_method,
            Some(AuthMethod::ClientSecretBasic | AuthMethod::ClientSecretPost)
        );
        if is_pinned && secret.is_some() {
            client.token_endpoint_auth_method = None;
            let remark = "it may send its secret by Basic or in the body, since MITREid takes both";
            self.report.alter_if_added(SECTION, &client.client_id, remark);
        }
        let remark = match secret {
            None if client.token_endpoint_auth_method.is_none() => {
                client.token_endpoint_auth_method = Some(AuthMethod::None);
                "it has no `secret`, so it became a public client"
            }
            None if client.needs_secret() => "it has no `secret`, and cannot authenticate until it gets one",
            Some(_) if !client.needs_secret() => {
                "it lost its `secret`, which its `tokenEndpointAuthMethod` does not use"
            }
            Some(secret) if client.short_signing_secret_error(secret).is_some() => {
                "its secret is too short to sign with, and must be replaced"
            }
            _ => return,
        };
        self.report.alter_if_added(SECTION, &client.client_id, remark);
    }

    fn report_ignored_settings(&mut self, client: &Client, source: &Value) {
        let settings = [
            (
                source.get("codeChallengeMethod").is_some() && !client.is_public(),
                "it is confidential, so PKCE is no longer required of it",
            ),
            (
                source["clearAccessTokensOnRefresh"] == true
                    && client.grant_types.contains(grant_type::REFRESH_TOKEN),
                "a refresh no longer ends its earlier access tokens",
            ),
            (
                source["deviceCodeValiditySeconds"].as_u64().is_some_and(|seconds| seconds > 0),
                "its device codes get the server's lifetime",
            ),
            (client.grant_types.is_empty(), "it lists no grant type, so it can use none"),
        ];
        for (_, remark) in settings.into_iter().filter(|(applies, _)| *applies) {
            self.report.alter_if_added(SECTION, &client.client_id, remark);
        }
    }

    fn drop_unknown_algorithms(&mut self, keys: &mut JsonObject) {
        let id = keys.get("client_id").and_then(Value::as_str).unwrap_or_default().to_owned();
        keys.retain(|key, value| {
            let is_algorithm = key.ends_with("_alg") || key.ends_with("_enc");
            let is_unknown =
                is_algorithm && Client::deserialize(json!({"client_id": "", key: value})).is_err();
            if is_unknown {
                self.report.alter_if_added(
                    SECTION,
                    &id,
                    &format!("it lost its `{key}`, which is not supported"),
                );
            }
            !is_unknown
        });
    }

    /// Removes the keys that Grantry refuses but MITREid stores: those that need another key, contradict one,
    /// or are not URLs.
    fn drop_invalid_settings(&mut self, client: &mut Client) {
        for violation in policy::check_client(client, &self.engine.catalog()) {
            match violation.field {
                "application_type" => client.application_type = None,
                "initiate_login_uri" => client.initiate_login_uri = None,
                "client_uri" => client.client_uri = None,
                "logo_uri" => client.logo_uri = None,
                "tos_uri" => client.tos_uri = None,
                "policy_uri" => client.policy_uri = None,
                // A pairwise client keeps it. Otherwise the client would be in another sector, or in several.
                "sector_identifier_uri" if client.subject_type != Some(SubjectType::Pairwise) => {
                    client.sector_identifier_uri = None
                }
                "token_endpoint_auth_signing_alg" => client.token_endpoint_auth_signing_alg = None,
                "id_token_encrypted_response_enc" => client.id_token_encrypted_response_enc = None,
                "userinfo_encrypted_response_enc" => client.userinfo_encrypted_response_enc = None,
                "request_object_signing_alg" => client.request_object_signing_alg = None,
                "request_uris" => match &violation.item {
                    Some(uri) => client.request_uris.0.retain(|listed_uri| listed_uri != uri),
                    None => client.request_uris.0.clear(),
                },
                _ => continue,
            }
            self.report.alter_if_added(
                SECTION,
                &client.client_id,
                &format!("it lost its `{}`: {}", violation.field, violation.message),
            );
        }
    }

    /// Changes the settings for which the import would otherwise skip the whole client.
    fn adapt_to_policy(&mut self, client: &mut Client) {
        let before = client.clone();
        let is_public = client.is_public();
        let known_grant_types = self.engine.catalog().grant_types;
        let is_usable = |name: &&String| {
            known_grant_types.contains(name.as_str())
                && !(is_public && grant_type::CONFIDENTIAL.contains(&name.as_str()))
        };
        client.grant_types = before.grant_types.iter().filter(is_usable).collect();
        client.scopes = before.scopes.iter().filter(|name| !is_reserved_scope(name)).collect();
        if is_public {
            client.reuse_refresh_token = false;
            client.allow_introspection = IntrospectionPermission::default();
        }
        let mut urls = before
            .redirect_uris
            .iter()
            .chain(before.post_logout_redirect_uris.iter())
            .filter_map(|uri| Url::parse(uri).ok());
        if urls.any(|url| url.scheme() == "http" && !is_loopback(&url)) {
            client.legacy.extend([LegacyOption::HttpRedirect]);
        }
        for lost in before.grant_types.iter().filter(|name| !client.grant_types.contains(*name)) {
            let reason =
                if known_grant_types.contains(lost.as_str()) { "needs a secret" } else { "is unknown here" };
            self.report.alter_if_added(
                SECTION,
                &client.client_id,
                &format!("it lost the grant type {lost:?}, which {reason}"),
            );
        }
        let changes = [
            (client.subject_type == Some(SubjectType::Pairwise), "its users get new pairwise subjects"),
            (client.scopes != before.scopes, "it lost its grantry.* scopes"),
            (
                client.reuse_refresh_token != before.reuse_refresh_token,
                "it is public, so its refresh tokens rotate",
            ),
            (
                client.allow_introspection != before.allow_introspection,
                "it is public, so it cannot introspect",
            ),
            (
                client.legacy != before.legacy,
                "it has an http redirect URI, so it got `legacy: [http_redirect]`",
            ),
            (
                is_public && client.grant_types.contains(grant_type::AUTHORIZATION_CODE),
                "it is public, so it must use PKCE",
            ),
        ];
        for (_, change) in changes.into_iter().filter(|(applies, _)| *applies) {
            self.report.alter_if_added(SECTION, &client.client_id, change);
        }
    }
}
