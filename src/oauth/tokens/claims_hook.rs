//! The `claims` hook, which plugins are asked before every access token.

use super::issue::TokenIssuer;
use crate::{
    model::{AccessClaims, is_protocol_claim},
    oauth::{Refusal, grants::GrantDraft, plugin_host::PluginHost},
    plugin::protocol::{
        PluginMethod,
        message::{ClaimsParams, PluginAttribute, PluginUser},
        verdict::ClaimsVerdict,
    },
};

impl TokenIssuer<'_> {
    /// In the order of the plugins' names. The served revision says which there are, so none is skipped.
    pub(in crate::oauth) async fn run_claims_hooks(
        self,
        grant: Option<&GrantDraft>,
        scopes: &[String],
        claims: &mut AccessClaims,
    ) -> Result<(), Refusal> {
        let Self { engine, client, caller, grant_type, now, .. } = self;
        let hooks = engine.registry.revision.iter().flat_map(|revision| &revision.plugins.claims_hooks);
        for (name, _) in
            hooks.filter(|(_, ids)| ids.as_ref().is_none_or(|ids| ids.contains(&client.client_id)))
        {
            let plugin = engine.setup.plugins.iter().find(|plugin| plugin.has_claims_hook(name));
            let plugin = plugin
                .ok_or_else(|| Refusal::unavailable(format!("the hook of plugin {name:?} is not loaded")))?;
            let user = grant.and_then(|grant| grant.owner.user()).map(PluginUser::from);
            let attributes = grant.map(|grant| self.grant_attributes(grant)).unwrap_or_default();
            let message = ClaimsParams {
                grant_type,
                client: (&***client).into(),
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
