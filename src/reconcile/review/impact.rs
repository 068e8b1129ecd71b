//! Counts the tokens, grants and users that a plan affects. The function that validates tokens judges each
//! relevant stored token twice: against the current registry, and against the registry with the whole plan
//! applied.

use std::collections::{HashMap, HashSet};

use schemars::JsonSchema;
use serde::Serialize;

use super::ReviewedChange;
use crate::{
    keyring::KeySet,
    model::{
        Credential, DeclaredObject, Epoch, LOCAL_PROVIDER, ObjectKind, Record, RecordId, Scope, Timestamp,
    },
    oauth::{Engine, Services, Setup, scopes_under_plan},
    policy::Invalidation,
    reconcile::{Plan, PlanAction, plan::PlanStep},
    registry::Registry,
    store::{
        Account, ClientUses, GrantId, RecordBinding, RegistryChanges, RegistryWrite, StoreError, TokenFilter,
    },
};

/// The fields of a client, a user or a scope on which a stored token depends.
const TOKEN_RELEVANT_FIELDS: [&str; 13] = [
    "name",
    "scopes",
    "roles",
    "identity_providers",
    "grant_types",
    "subject_type",
    "token_endpoint_auth_method",
    "secret",
    "secrets",
    "password",
    "structured",
    "tokens.refresh_lifetime",
    "tokens.refresh_idle",
];

/// The effect of one change on stored tokens.
#[derive(Default, Serialize, JsonSchema)]
pub struct Impact {
    /// Tokens that become invalid.
    pub cuts_off: AffectedTokens,
    /// Tokens that become valid again.
    pub revives: AffectedTokens,
    /// Tokens that stay valid but lose scopes.
    pub narrows: AffectedTokens,
    /// Tokens that get scopes back.
    pub restores: AffectedTokens,
    /// Set for a client. The JWTs that a client gets for itself are not stored, so they are not counted.
    pub uncounted_jwts: bool,
    /// When the client was last used.
    pub last_used: Option<Timestamp>,
    /// For an updated client, the latest use of any secret or API key that it loses.
    pub removed_secret_last_used: Option<Timestamp>,
}

/// A number of tokens, and the distinct grants and users that they belong to.
#[derive(Default, Serialize, JsonSchema)]
pub struct AffectedTokens {
    pub tokens: usize,
    #[serde(serialize_with = "serialize_count")]
    #[schemars(with = "usize")]
    grants: HashSet<GrantId>,
    #[serde(serialize_with = "serialize_count")]
    #[schemars(with = "usize")]
    users: HashSet<String>,
}

impl AffectedTokens {
    pub fn grants(&self) -> usize {
        self.grants.len()
    }

    pub fn users(&self) -> usize {
        self.users.len()
    }
}

fn serialize_count<T, S: serde::Serializer>(set: &HashSet<T>, serializer: S) -> Result<S::Ok, S::Error> {
    set.len().serialize(serializer)
}

/// Fills in the `impact` of `changes`. That slice has one change for each step of the plan, in order, and may
/// end with the change to the plugins' capabilities.
pub async fn assess_impact(
    plan: &Plan,
    changes: &mut [ReviewedChange],
    before: Registry,
    services: &Services,
    setup: &Setup,
) -> Result<(), StoreError> {
    let after = before.previewed(records_after_plan(plan));
    let [before, after] = [before, after]
        .map(|registry| Engine::new(services.clone(), setup.clone(), registry, KeySet::default()));
    let mut counter = ImpactCounter::new(&before, &after);
    counter.assess_steps(&plan.steps, changes).await?;

    // The users of a plugin depend on that plugin, so adding or removing it affects their tokens.
    if let Some(change) = changes.get_mut(plan.steps.len())
        && let Some(served) = &plan.served_revision
    {
        for name in
            served.plugins.with_own_users.symmetric_difference(&plan.desired.revision.plugins.with_own_users)
        {
            counter.count(TokenFilter::OfPlugin(name), change.impact.get_or_insert_default()).await?;
        }
    }
    Ok(())
}

fn stored_client_record_id(step: &PlanStep) -> Option<RecordId> {
    step.before
        .as_ref()
        .filter(|record| record.declared.declaration.key().0 == ObjectKind::Client)
        .map(|record| record.id)
}

fn last_use_of_removed_secret(step: &PlanStep, uses: &ClientUses) -> Option<Timestamp> {
    if step.action != PlanAction::Update {
        return None;
    }
    let before = step.before.as_ref()?;
    let is_declared = |credential: &&Credential| credential.replaced_at.is_none();
    let after = step.declared.credentials.iter().filter(is_declared);
    let stays =
        |old: &Credential| after.clone().any(|new| (new.role, new.identity()) == (old.role, old.identity()));
    let removed = before.declared.credentials.iter().filter(is_declared).filter(|old| !stays(old));
    removed.filter_map(|old| uses.last_use_of_secret(before.id, old)).max()
}

/// Simulates the plan's writes, and returns the records that they change.
fn records_after_plan(plan: &Plan) -> RegistryChanges {
    // A write without a step is bookkeeping, which no token depends on.
    let stored = plan.steps.iter().filter_map(|step| step.before.as_deref());
    let by_id: HashMap<_, _> = stored.map(|record| (record.id, record)).collect();
    // A new object gets an id that no stored record has.
    let mut unused_id = i64::MAX;
    let records = plan.writes.iter().filter_map(|write| match write {
        RegistryWrite::Update { id, declared } => Some(updated_record(by_id.get(id)?, declared)),
        RegistryWrite::Retire { id, retirement } => {
            Some(Record { retirement: Some(*retirement), ..(*by_id.get(id)?).clone() })
        }
        RegistryWrite::Insert { declared, disabled, created_at, .. } => {
            unused_id -= 1;
            Some(Record {
                disabled: *disabled,
                ..Record::new(RecordId(unused_id), declared.clone(), Epoch::random(), *created_at)
            })
        }
        _ => None,
    });
    RegistryChanges {
        records: records.collect(),
        revision: Some(plan.desired.revision.clone()),
        ..RegistryChanges::default()
    }
}

/// The record as it would be stored after `declared` replaces its declaration.
pub(super) fn updated_record(old: &Record, declared: &DeclaredObject) -> Record {
    let ends_tokens = Invalidation::between(&old.declared, declared) == Some(Invalidation::Tokens);
    let epoch = if ends_tokens { Epoch::random() } else { old.epoch };
    Record { declared: declared.clone(), epoch, retirement: None, unused_until: None, ..old.clone() }
}

/// Compares what two engines make of the stored tokens.
pub(super) struct ImpactCounter<'e> {
    /// The engine before the plan, and the engine after it.
    engines: [&'e Engine; 2],
    /// A cache of upstream users' accounts, by `sub`.
    accounts: HashMap<String, Option<Account>>,
    now: Timestamp,
}

impl<'e> ImpactCounter<'e> {
    pub fn new(before: &'e Engine, after: &'e Engine) -> Self {
        Self { engines: [before, after], accounts: HashMap::new(), now: before.services.clock.now() }
    }

    /// Fills in the `impact` of the change that belongs to each step.
    pub async fn assess_steps(
        &mut self,
        steps: &[PlanStep],
        changes: &mut [ReviewedChange],
    ) -> Result<(), StoreError> {
        let clients: Vec<_> = steps.iter().filter_map(stored_client_record_id).collect();
        let uses = self.engines[0].services.store.client_uses(&clients).await?;

        for (step, change) in steps.iter().zip(changes) {
            let (kind, name) = step.declared.declaration.key();
            // Used if the object is an identity provider. The `sub` of its users starts with its id, except for local
            // users.
            let prefix = if name == LOCAL_PROVIDER { String::new() } else { format!("{name}:") };
            let tokens = match (kind, &step.before) {
                (ObjectKind::Client, Some(record)) => TokenFilter::OfClient(RecordBinding::of(record)),
                (ObjectKind::User, Some(_)) => TokenFilter::OfUser(name),
                // Tokens refer to a provider by its id, so even a new provider may make some valid again.
                (ObjectKind::IdentityProvider, _) => TokenFilter::OfUserPrefix(&prefix),
                // An API can rename a scope. The tokens have its old name.
                (ObjectKind::Scope, Some(record)) => {
                    TokenFilter::WithScope(record.declared.declaration.key().1)
                }
                // A client of the vendors' APIs may have tokens for a scope before an API declares it with `roles`.
                (ObjectKind::Scope, None) if step.location.is_none() => TokenFilter::WithScope(name),
                _ => continue,
            };
            let impact = change.impact.insert(Impact::default());
            let affects_tokens = change
                .fields
                .iter()
                .any(|field| TOKEN_RELEVANT_FIELDS.iter().any(|key| field.field.starts_with(key)));
            if step.action != PlanAction::Update || kind == ObjectKind::IdentityProvider || affects_tokens {
                self.count(tokens, impact).await?;
                impact.uncounted_jwts = kind == ObjectKind::Client;
            }
            impact.last_used = stored_client_record_id(step).and_then(|id| uses.last_use_of_client(id));
            impact.removed_secret_last_used = last_use_of_removed_secret(step, &uses);
        }
        Ok(())
    }

    /// Adds the tokens that match `filter` to `impact`.
    async fn count(&mut self, filter: TokenFilter<'_>, impact: &mut Impact) -> Result<(), StoreError> {
        let store = &self.engines[0].services.store;
        let mut after = 0;
        loop {
            let mut page = store.scan_live_tokens(filter, after, self.now).await?;
            // A grant without a password fingerprint, such as an imported one, gets the current one just before the
            // plan changes the password. Do the same in memory, so that such a grant is counted as affected.
            for grant in page.grants.values_mut() {
                crate::identity::bind_to_password(&self.engines[0].registry, grant);
            }
            let Some((_, last)) = page.tokens.last() else { return Ok(()) };
            after = last.id.0;
            for (client, token) in &page.tokens {
                let grant = token.grant.and_then(|id| page.grants.get(&id));
                if token.grant.is_some() && grant.is_none() {
                    continue;
                }
                let sub = grant.and_then(|grant| grant.user.as_ref()).map(|user| &user.sub);
                // Only a `sub` with the prefix of a provider or a plugin can have an account.
                if let Some(sub) = sub.filter(|sub| sub.contains(':') && !self.accounts.contains_key(*sub)) {
                    self.accounts.insert(sub.clone(), store.find_account(sub).await?);
                }
                let account = sub.and_then(|sub| self.accounts.get(sub)?.as_ref());
                if !matches_filter(filter, &token.claims.scope, sub, account) {
                    continue;
                }

                let [old, new] = self
                    .engines
                    .map(|engine| scopes_under_plan(engine, *client, token, grant, account, self.now));
                let affected = match (old, new) {
                    (Some(_), None) => &mut impact.cuts_off,
                    (None, Some(_)) => &mut impact.revives,
                    (Some(old), Some(new)) if old.iter().any(|name| !new.contains(name)) => {
                        &mut impact.narrows
                    }
                    (old, new) if old != new => &mut impact.restores,
                    _ => continue,
                };
                affected.tokens += 1;
                affected.grants.extend(token.grant);
                affected.users.extend(sub.cloned());
            }
        }
    }
}

/// Applies `filter` exactly. The database query returns some tokens that do not match.
fn matches_filter(
    filter: TokenFilter<'_>,
    scopes: &str,
    sub: Option<&String>,
    account: Option<&Account>,
) -> bool {
    match filter {
        // The empty prefix stands for the local provider, whose users have no account.
        TokenFilter::OfUserPrefix("") => account.is_none(),
        TokenFilter::OfUserPrefix(prefix) => sub.is_some_and(|sub| sub.starts_with(prefix)),
        TokenFilter::WithScope(name) => scopes.split(' ').any(|scope| {
            scope.strip_prefix(name).is_some_and(|rest| {
                rest.is_empty() || rest.strip_prefix(':').is_some_and(Scope::is_well_formed)
            })
        }),
        TokenFilter::OfClient(_) | TokenFilter::OfUser(_) | TokenFilter::OfPlugin(_) => true,
    }
}
