//! Importing accounts, approvals, grants and tokens. They bind to this database's client and user of that name.

use std::collections::{HashMap, HashSet};

use super::{ALREADY_EXISTS, Importer};
use crate::{
    admin::{AdminError, Result, transfer::document as doc},
    crypto::{Purpose, Sha256},
    identity::email_of_account,
    model::{Digest, Epoch, TokenKind, UserBinding, is_protocol_claim, is_reserved_scope},
    store::{
        Account, Approval, ApprovalId, GrantId, ImportedToken, NewToken, RecordBinding, StopTarget,
        StoredGrant,
    },
};

/// Keeps one statement's parameters under both databases' limits.
const BATCH_SIZE: usize = 500;
const NO_CLIENT: &str = "its client was skipped, is not here, was replaced since, or is public only here";

/// The document's names and ids, and what they are here.
#[derive(Default)]
struct ImportedIds {
    accounts: HashMap<String, Epoch>,
    approvals: HashMap<i64, ApprovalId>,
    /// Only those that are new: one that was here may have been revoked or refreshed since.
    grants: HashMap<String, (GrantId, RecordBinding)>,
}

/// How a token of the document is stored.
struct StoredForm {
    sha256: Sha256,
    /// What its row is found by.
    digest: Digest,
    sealed: String,
}

/// A key that a database could refuse, or could not index.
fn check_key(section: &str, key: &str) -> Result<()> {
    if key.is_empty() || key.len() > 600 || key.contains(char::is_control) {
        return Err(AdminError::Invalid(format!(
            "one of {section} has an id that is empty, too long or not text"
        )));
    }
    Ok(())
}

impl Importer<'_> {
    pub(in crate::admin) async fn import_user_data(&mut self) -> Result<()> {
        let mut links = ImportedIds::default();
        self.import_accounts(&mut links).await?;
        self.import_approvals(&mut links).await?;
        self.import_grants(&mut links).await?;
        self.import_tokens(&links).await?;
        for revocation in self.spool.take("revocations")? {
            let doc::ExportedRevocation { jti, expires_at } = revocation?;
            check_key("revocations", &jti)?;
            let is_new = self.store.add_revocation(jti, expires_at).await?;
            self.report.count_imported("revocations", is_new.into());
        }
        Ok(())
    }

    fn client_and_user(
        &self,
        links: &ImportedIds,
        client_id: &str,
        sub: &str,
    ) -> Result<(RecordBinding, UserBinding), &'static str> {
        let client = self.matching_client(client_id).ok_or(NO_CLIENT)?;
        let epoch = self
            .registry
            .user(sub)
            .map(|user| user.binding.epoch)
            .or_else(|| links.accounts.get(sub).copied());
        Ok((client.binding, UserBinding { sub: sub.to_owned(), epoch: epoch.ok_or("its user is not here")? }))
    }

    /// Only a document of this server's own making can open this server's APIs.
    fn may_import_scope(&self, scope: &str) -> bool {
        self.has_same_master_key() || !is_reserved_scope(scope)
    }

    async fn import_accounts(&mut self, links: &mut ImportedIds) -> Result<()> {
        const SECTION: &str = "accounts";
        for account in self.spool.take(SECTION)? {
            let doc::ExportedAccount { sub, authority, assertion, disabled, signed_in_at } = account?;
            check_key(SECTION, &sub).and(check_key(SECTION, &authority))?;
            let mut new = Account::new(authority, assertion, None, signed_in_at.min(self.now));
            (new.email, new.disabled) = (email_of_account(&self.registry, &sub, &new), disabled);
            let (own, is_new) = self.store.add_account(&sub, &new).await?;
            if !own.has_authority(&new.authority) {
                self.report.skip(SECTION, &sub, "here, that is a user of another issuer");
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
                self.import_disabled_state(SECTION, StopTarget::User, &sub, Some(own.disabled)).await?;
            }
            links.accounts.insert(sub, own.epoch);
        }
        Ok(())
    }

    async fn import_approvals(&mut self, links: &mut ImportedIds) -> Result<()> {
        const SECTION: &str = "approvals";
        for approval in self.spool.take(SECTION)? {
            let doc::ExportedApproval {
                id,
                client_id,
                sub,
                by_whitelist,
                scopes,
                created_at,
                used_at,
                expires_at,
            } = approval?;
            let entry = self
                .registry
                .client(&client_id)
                .and_then(|client| self.registry.whitelist(client))
                .map(|(id, _)| id);
            let reason = match self.client_and_user(links, &client_id, &sub) {
                Err(reason) => reason,
                Ok(_) if expires_at <= self.now => "it has expired",
                Ok(_) if self.lapses.contains_key(&client_id) => "its client has another destination here",
                Ok(_) if by_whitelist && entry.is_none() => "its whitelist entry is not here",
                Ok((client, user)) => {
                    let whitelist = entry.filter(|_| by_whitelist);
                    let new = Approval {
                        id: ApprovalId(0),
                        user,
                        client,
                        whitelist,
                        scopes,
                        created_at,
                        used_at,
                        expires_at,
                    };
                    if self.store.was_withdrawn_since(&new, self.exported_at).await? {
                        "it was withdrawn here since"
                    } else if let Some(own) = self.store.add_approval(&new).await? {
                        links.approvals.insert(id, own);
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

    async fn import_grants(&mut self, links: &mut ImportedIds) -> Result<()> {
        const SECTION: &str = "grants";
        let mut all = self.spool.take::<doc::ExportedGrant>(SECTION)?;
        loop {
            let (mut new, batch) = (Vec::new(), all.by_ref().take(BATCH_SIZE).collect::<Result<Vec<_>>>()?);
            if batch.is_empty() {
                return Ok(());
            }
            for mut grant in batch {
                check_key(SECTION, &grant.id)?;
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
                let parties = match &sub {
                    Some(sub) => self
                        .client_and_user(links, &client_id, sub)
                        .map(|(client, user)| (client, Some(user))),
                    None => {
                        self.matching_client(&client_id).map(|client| (client.binding, None)).ok_or(NO_CLIENT)
                    }
                };
                match parties {
                    Err(reason) => self.report.skip(SECTION, &client_id, reason),
                    Ok(_) if expires_at <= self.now => {
                        self.report.skip(SECTION, &client_id, "it has expired")
                    }
                    Ok((client, user)) => {
                        let approval = approval.and_then(|id| links.approvals.get(&id).copied());
                        let blank = StoredGrant::new(client, user, terms, created_at);
                        new.push(StoredGrant {
                            public_id: id,
                            approval,
                            enabled,
                            attributes,
                            renewed_at,
                            expires_at,
                            ..blank
                        });
                    }
                }
            }
            let mut added = self.store.add_grants(&new).await?;
            self.report.count_imported(SECTION, added.len());
            for grant in new {
                match added.remove(&grant.public_id) {
                    Some(id) => _ = links.grants.insert(grant.public_id, (id, grant.client)),
                    None => self.report.skip(
                        SECTION,
                        self.registry.client_by_id(grant.client.id).map_or("", |client| &client.client_id),
                        ALREADY_EXISTS,
                    ),
                }
            }
        }
    }

    async fn import_tokens(&mut self, links: &ImportedIds) -> Result<()> {
        const SECTION: &str = "tokens";
        let mut all = self.spool.take::<doc::ExportedToken>(SECTION)?.peekable();
        if all.peek().is_none() {
            return Ok(());
        }
        let tokens_here = self.existing_token_digests().await?;
        loop {
            let mut batch = all.by_ref().take(BATCH_SIZE).collect::<Result<Vec<_>>>()?;
            if batch.is_empty() {
                return Ok(());
            }
            let (mut new, mut names) = (Vec::new(), Vec::new());
            for token in &mut batch {
                let (client, grant) = match self.token_owner(links, token) {
                    Ok(owner) => owner,
                    Err(reason) => {
                        self.report.skip(SECTION, &token.client_id, reason);
                        continue;
                    }
                };
                token.claims.scope = token
                    .claims
                    .scope
                    .split(' ')
                    .filter(|name| self.may_import_scope(name))
                    .collect::<Vec<_>>()
                    .join(" ");
                token.claims.extra.retain(|name, _| name == "cnf" || !is_protocol_claim(name));
                let StoredForm { sha256, digest, sealed } = self.stored_form(token)?;
                if tokens_here.contains(&sha256) {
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
                new.push(ImportedToken { token: row, grant, batch: token.batch, uses: token.uses.max(0) });
                names.push(&token.client_id);
            }
            for (name, is_new) in names.into_iter().zip(self.store.add_tokens(&new).await?) {
                if is_new {
                    self.report.count_imported(SECTION, 1)
                } else {
                    self.report.skip(SECTION, name, ALREADY_EXISTS)
                }
            }
        }
    }

    fn stored_form(&self, token: &doc::ExportedToken) -> Result<StoredForm> {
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
            (None, None) => Err(AdminError::Invalid("one of tokens has neither `sha256` nor `value`".into())),
        }
    }

    /// Every token that has a row here, revoked and spent ones too. The row of a token that came as a digest has
    /// another key than the row of the same token by value, so the unique index would let one revive the other.
    async fn existing_token_digests(&self) -> Result<HashSet<Sha256>> {
        let (mut digests, mut after) = (HashSet::new(), 0);
        loop {
            let page = self.store.sealed_tokens(after).await?;
            let Some((last, _)) = page.last() else { return Ok(digests) };
            after = *last;
            for (_, sealed) in &page {
                digests.insert(self.engine.services.vault.open_digest(Purpose::Token, sealed)?);
            }
        }
    }

    fn token_owner(
        &self,
        links: &ImportedIds,
        token: &doc::ExportedToken,
    ) -> Result<(RecordBinding, Option<GrantId>), &'static str> {
        let client = self.matching_client(&token.client_id).ok_or(NO_CLIENT)?.binding;
        match (token.grant.as_ref().map(|id| links.grants.get(id)), token.kind) {
            _ if token.claims.exp <= self.now => Err("it has expired"),
            (_, TokenKind::Code) => Err("it is a code"),
            (None, TokenKind::Refresh | TokenKind::Id) => Err("it is a refresh or ID token without a user"),
            (None, TokenKind::Access) => Ok((client, None)),
            (Some(Some((id, owner))), _) if *owner == client => Ok((client, Some(*id))),
            (Some(_), _) => Err("its grant was skipped"),
        }
    }
}
