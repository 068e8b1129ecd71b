//! Imports accounts, approvals, grants, tokens and revocations. Each is bound to the client and user of the
//! same name in this database.

use std::collections::{HashMap, HashSet};

use super::{ALREADY_EXISTS, Importer};
use crate::{
    admin::{AdminError, AdminResult, transfer::document as doc},
    crypto::{Purpose, Sha256},
    identity::verified_email_of_account,
    model::{Digest, Epoch, TokenKind, UserBinding, is_protocol_claim, is_reserved_scope},
    store::{
        Account, Approval, ApprovalId, GrantId, ImportedToken, NewToken, RecordBinding, StopTarget,
        StoredGrant,
    },
};

/// Keeps the number of parameters in one statement below both databases' limits.
const BATCH_SIZE: usize = 500;
const NO_CLIENT: &str = "its client was skipped, is not here, was replaced since, or is public only here";

/// Maps the document's names and ids to those of this database.
#[derive(Default)]
struct ImportedIds {
    accounts: HashMap<String, Epoch>,
    approvals: HashMap<i64, ApprovalId>,
    /// Only the grants that were added. One that already existed may have been revoked or refreshed since the
    /// export, so its tokens are skipped.
    grants: HashMap<String, (GrantId, RecordBinding)>,
}

/// How a token of the document is stored.
struct StoredForm {
    sha256: Sha256,
    /// The key by which the token's row is found.
    digest: Digest,
    sealed: String,
}

/// Refuses an id that a database could reject or could not index.
fn check_id(section: &str, id: &str) -> AdminResult<()> {
    if id.is_empty() || id.len() > 600 || id.contains(char::is_control) {
        return Err(AdminError::Invalid(format!(
            "an item of {section} has an id that is empty, too long or not text"
        )));
    }
    Ok(())
}

impl Importer<'_> {
    pub(super) async fn import_user_data(&mut self) -> AdminResult<()> {
        let mut ids = ImportedIds::default();
        self.import_accounts(&mut ids).await?;
        self.import_approvals(&mut ids).await?;
        self.import_grants(&mut ids).await?;
        self.import_tokens(&ids).await?;
        for revocation in self.spool.take("revocations")? {
            let doc::ExportedRevocation { jti, expires_at } = revocation?;
            check_id("revocations", &jti)?;
            let is_new = self.store.add_revocation(jti, expires_at).await?;
            self.report.count_imported("revocations", is_new.into());
        }
        Ok(())
    }

    /// Binds to this database's client and user. The error is the reason for skipping the item.
    fn client_and_user(
        &self,
        ids: &ImportedIds,
        client_id: &str,
        sub: &str,
    ) -> Result<(RecordBinding, UserBinding), &'static str> {
        let client = self.client_inheriting_tokens(client_id).ok_or(NO_CLIENT)?;
        let epoch = self
            .registry
            .local_user_by_sub(sub)
            .map(|user| user.binding.epoch)
            .or_else(|| ids.accounts.get(sub).copied());
        Ok((client.binding, UserBinding { sub: sub.to_owned(), epoch: epoch.ok_or("its user is not here")? }))
    }

    /// Whether a token may keep `scope`. Only a document under this server's master key may give access to
    /// this server's APIs.
    fn may_import_scope(&self, scope: &str) -> bool {
        self.has_same_master_key() || !is_reserved_scope(scope)
    }

    async fn import_accounts(&mut self, ids: &mut ImportedIds) -> AdminResult<()> {
        const SECTION: &str = "accounts";
        for account in self.spool.take(SECTION)? {
            let doc::ExportedAccount { sub, authority, assertion, disabled, signed_in_at } = account?;
            check_id(SECTION, &sub).and(check_id(SECTION, &authority))?;
            let mut new = Account::new(authority, assertion, None, signed_in_at.min(self.now));
            new.email = verified_email_of_account(&self.registry, &sub, &new);
            new.disabled = disabled;
            let (stored, is_new) = self.store.add_account(&sub, &new).await?;
            if !stored.is_from_authority(&new.authority) {
                self.report.skip(SECTION, &sub, "its `sub` belongs to a user of another issuer here");
                continue;
            }
            if is_new && !doc::OWN_FORMATS.contains(&self.report.format.as_str()) {
                self.report.alter(
                    SECTION,
                    &sub,
                    "its `sub` now starts with its provider's id; applications may know the old one",
                );
            }
            if is_new {
                self.report.count_imported(SECTION, 1)
            } else {
                self.report.skip(SECTION, &sub, ALREADY_EXISTS)
            }
            if disabled {
                self.import_disabled_state(SECTION, StopTarget::User, &sub, Some(stored.disabled)).await?;
            }
            ids.accounts.insert(sub, stored.epoch);
        }
        Ok(())
    }

    async fn import_approvals(&mut self, ids: &mut ImportedIds) -> AdminResult<()> {
        const SECTION: &str = "approvals";
        for approval in self.spool.take(SECTION)? {
            let doc::ExportedApproval {
                id,
                client_id,
                sub,
                by_whitelist,
                scopes,
                declined_scopes,
                created_at,
                used_at,
                expires_at,
            } = approval?;
            let whitelist_entry = self
                .registry
                .client(&client_id)
                .and_then(|client| self.registry.whitelist(client))
                .map(|(id, _)| id);
            let reason = match self.client_and_user(ids, &client_id, &sub) {
                Err(reason) => reason,
                Ok(_) if expires_at <= self.now => "it has expired",
                Ok(_) if self.invalidations.contains_key(&client_id) => {
                    "its client has other redirect URIs here"
                }
                Ok(_) if by_whitelist && whitelist_entry.is_none() => "its whitelist entry is not here",
                Ok((client, user)) => {
                    let whitelist = if by_whitelist { whitelist_entry } else { None };
                    let new = Approval {
                        id: ApprovalId(0),
                        user,
                        client,
                        whitelist,
                        scopes,
                        declined_scopes,
                        created_at,
                        used_at,
                        expires_at,
                    };
                    if self.store.was_withdrawn_since(&new, self.exported_at).await? {
                        "it was withdrawn here since"
                    } else if let Some(stored) = self.store.add_approval(&new).await? {
                        ids.approvals.insert(id, stored);
                        self.report.count_imported(SECTION, 1);
                        continue;
                    } else {
                        ALREADY_EXISTS
                    }
                }
            };
            self.report.skip(SECTION, &client_id, reason);
        }
        Ok(())
    }

    async fn import_grants(&mut self, ids: &mut ImportedIds) -> AdminResult<()> {
        const SECTION: &str = "grants";
        let mut items = self.spool.take::<doc::ExportedGrant>(SECTION)?;
        loop {
            let batch = items.by_ref().take(BATCH_SIZE).collect::<AdminResult<Vec<_>>>()?;
            if batch.is_empty() {
                return Ok(());
            }

            let mut new = Vec::new();
            for mut grant in batch {
                check_id(SECTION, &grant.id)?;
                grant.terms.scopes.retain(|name| self.may_import_scope(name));
                let doc::ExportedGrant {
                    id,
                    client_id,
                    sub,
                    terms,
                    approval,
                    enabled,
                    attributes,
                    created_at,
                    renewed_at,
                    expires_at,
                } = grant;
                let owners = match &sub {
                    Some(sub) => {
                        self.client_and_user(ids, &client_id, sub).map(|(client, user)| (client, Some(user)))
                    }
                    None => self
                        .client_inheriting_tokens(&client_id)
                        .map(|client| (client.binding, None))
                        .ok_or(NO_CLIENT),
                };
                match owners {
                    Err(reason) => self.report.skip(SECTION, &client_id, reason),
                    Ok(_) if expires_at <= self.now => {
                        self.report.skip(SECTION, &client_id, "it has expired")
                    }
                    Ok((client, user)) => {
                        let approval = approval.and_then(|id| ids.approvals.get(&id).copied());
                        let base = StoredGrant::new(client, user, terms, created_at);
                        new.push(StoredGrant {
                            public_id: id,
                            approval,
                            enabled,
                            attributes,
                            renewed_at,
                            expires_at,
                            ..base
                        });
                    }
                }
            }

            let mut added = self.store.add_grants(&new).await?;
            self.report.count_imported(SECTION, added.len());
            for grant in new {
                if let Some(id) = added.remove(&grant.public_id) {
                    ids.grants.insert(grant.public_id, (id, grant.client));
                } else {
                    let client = self.registry.client_by_record_id(grant.client.id);
                    self.report.skip(SECTION, client.map_or("", |client| &client.client_id), ALREADY_EXISTS);
                }
            }
        }
    }

    async fn import_tokens(&mut self, ids: &ImportedIds) -> AdminResult<()> {
        const SECTION: &str = "tokens";
        let mut items = self.spool.take::<doc::ExportedToken>(SECTION)?.peekable();
        if items.peek().is_none() {
            return Ok(());
        }
        let existing_tokens = self.existing_token_digests().await?;
        loop {
            let mut batch = items.by_ref().take(BATCH_SIZE).collect::<AdminResult<Vec<_>>>()?;
            if batch.is_empty() {
                return Ok(());
            }

            let mut new = Vec::new();
            let mut client_ids = Vec::new();
            for token in &mut batch {
                let (client, grant) = match self.token_owner(ids, token) {
                    Ok(owner) => owner,
                    Err(reason) => {
                        self.report.skip(SECTION, &token.client_id, reason);
                        continue;
                    }
                };
                let scopes: Vec<_> =
                    token.claims.scope.split(' ').filter(|name| self.may_import_scope(name)).collect();
                token.claims.scope = scopes.join(" ");
                // A document must not set the server's own claims through `extra`. `cnf` stays, or a sender-constrained
                // token would become a bearer token.
                token.claims.extra.retain(|name, _| name == "cnf" || !is_protocol_claim(name));
                let StoredForm { sha256, digest, sealed } = self.stored_form(token)?;
                if existing_tokens.contains(&sha256) {
                    self.report.skip(SECTION, &token.client_id, ALREADY_EXISTS);
                    continue;
                }
                let row = NewToken {
                    kind: token.kind,
                    digest,
                    client,
                    claims: &token.claims,
                    sealed: Some(sealed),
                    use_limit: token.use_limit,
                };
                new.push(ImportedToken {
                    token: row,
                    grant,
                    response_batch: token.batch,
                    uses: token.uses.max(0),
                });
                client_ids.push(&token.client_id);
            }
            for (name, is_new) in client_ids.into_iter().zip(self.store.add_tokens(&new).await?) {
                if is_new {
                    self.report.count_imported(SECTION, 1)
                } else {
                    self.report.skip(SECTION, name, ALREADY_EXISTS)
                }
            }
        }
    }

    fn stored_form(&self, token: &doc::ExportedToken) -> AdminResult<StoredForm> {
        let vault = &self.engine.services.vault;
        match (token.sha256, &token.value) {
            (Some(sha256), _) => Ok(StoredForm {
                sha256,
                digest: vault.imported_token_digest(sha256),
                sealed: vault.seal_digest(sha256)?,
            }),
            (None, Some(value)) => {
                let value = self.unseal(Purpose::Token, value.clone())?;
                Ok(StoredForm {
                    sha256: Sha256::of(&value),
                    digest: vault.token_digest(&value),
                    sealed: vault.seal(Purpose::Token, value.as_bytes())?,
                })
            }
            (None, None) => {
                Err(AdminError::Invalid("an item of tokens has neither `sha256` nor `value`".into()))
            }
        }
    }

    /// Reads the SHA-256 of every stored token, including revoked and consumed ones. The unique index is not
    /// enough to find duplicates: a token imported as a digest has another row key than the same token stored
    /// by value, so an import could revive it.
    async fn existing_token_digests(&self) -> AdminResult<HashSet<Sha256>> {
        let mut digests = HashSet::new();
        let mut after = 0;
        loop {
            let page = self.store.sealed_tokens(after).await?;
            let Some((last, _)) = page.last() else { return Ok(digests) };
            after = *last;
            for (_, sealed) in &page {
                digests.insert(self.engine.services.vault.sha256_of_sealed(Purpose::Token, sealed)?);
            }
        }
    }

    /// Finds the token's client and grant in this database. The error is the reason for skipping the token.
    fn token_owner(
        &self,
        ids: &ImportedIds,
        token: &doc::ExportedToken,
    ) -> Result<(RecordBinding, Option<GrantId>), &'static str> {
        let client = self.client_inheriting_tokens(&token.client_id).ok_or(NO_CLIENT)?.binding;
        match (token.grant.as_ref().map(|id| ids.grants.get(id)), token.kind) {
            _ if token.claims.exp <= self.now => Err("it has expired"),
            (_, TokenKind::Code) => Err("it is a code"),
            (None, TokenKind::Refresh | TokenKind::Id) => Err("it is a refresh or ID token without a user"),
            (None, TokenKind::Access) => Ok((client, None)),
            (Some(Some((id, owner))), _) if *owner == client => Ok((client, Some(*id))),
            (Some(_), _) => Err("its grant was skipped"),
        }
    }
}
