//! The `claims` hook, by which plugins add claims to an access token or deny it.

use super::issue::TokenIssuer;
use crate::{
    model::{AccessClaims, Client, is_protocol_claim},
    oauth::{Refusal, grants::GrantDraft, plugin_host::PluginHost},
    plugin::protocol::{
        PluginMethod,
        message::{ClaimsParams, PluginAttribute, PluginUser},
        verdict::ClaimsVerdict,
    },
};

impl TokenIssuer<'_> {
    /// Calls the hooks for this client, in the order of the plugins' names. The served revision lists the hooks, so a
    /// process that lacks one refuses the request instead of skipping the hook.
    pub(super) async fn run_claims_hooks(
        self,
        grant: Option<&GrantDraft>,
        scopes: &[String],
        claims: &mut AccessClaims,
    ) -> Result<(), Refusal> {
        let Self { engine, client, caller, grant_type, now, .. } = self;
        let declared_client: &Client = client;
        let hooks = engine.registry.revision.iter().flat_map(|revision| &revision.plugins.claims_hooks);
        for (name, client_ids) in hooks {
            if client_ids.as_ref().is_some_and(|ids| !ids.contains(&client.client_id)) {
                continue;
            }
            let plugin = engine.setup.plugins.iter().find(|plugin| plugin.is_claims_hook_named(name));
            let plugin = plugin
                .ok_or_else(|| Refusal::unavailable(format!("the hook of plugin {name:?} is not loaded")))?;

            let user = grant.and_then(|grant| grant.owner.user()).map(PluginUser::from);
            let attributes = grant.map(|grant| self.grant_attributes(grant)).unwrap_or_default();
            let message = ClaimsParams {
                grant_type,
                client: declared_client.into(),
                subject: &claims.sub,
                user: user.as_ref(),
                attributes: &attributes.iter().map(PluginAttribute::from).collect::<Vec<_>>(),
                scopes,
                claims,
            };

            let host = PluginHost::new(engine, caller, now).with_confirmation(self.confirmation);
            let added = host.call(plugin, PluginMethod::Claims, &message, ClaimsVerdict::checked).await?;
            let added = added.map_err(|deny| host.refusal_for_denial(plugin, deny))?;
            claims.extra.extend(added.into_iter().filter(|(name, _)| !is_protocol_claim(name)));
        }
        Ok(())
    }
}
