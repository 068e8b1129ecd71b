//! Whom a plan touches. Each stored token that a step may concern is judged twice, by the function that
//! validates tokens: as things are, and with the whole plan applied.

use std::collections::{HashMap, HashSet};

use serde::Serialize;

use super::ReviewedChange;
use crate::{
    keyring::KeySet,
    model::{Credential, Epoch, LOCAL_PROVIDER, ObjectKind, Record, RecordId, Scope, Timestamp},
    oauth::{Engine, Services, Setup, scopes_under_plan},
    policy::Invalidation,
    reconcile::{Plan, PlanAction, plan::PlanStep},
    registry::Registry,
    store::{
        Account, ClientUses, GrantId, RecordBinding, RegistryChanges, RegistryWrite, StoreError, TokenFilter,
    },
};

/// The fields of a client, a user or a scope on which a stored token depends.
const TOKEN_RELEVANT_FIELDS: [&str; 12] = [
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

#[derive(Default, Serialize)]
pub struct Impact {
    pub cuts_off: AffectedTokens,
    pub revives: AffectedTokens,
    /// They stay good, for fewer scopes.
    pub narrows: AffectedTokens,
    /// They get scopes back.
    pub restores: AffectedTokens,
    /// Of a client: its own JWTs are not stored, and so not counted.
    pub uncounted_jwts: bool,
    pub last_used: Option<Timestamp>,
    /// Of a client that stays: the latest use of any secret or API key that it loses.
    pub removed_secret_last_used: Option<Timestamp>,
}

#[derive(Default)]
pub struct AffectedTokens {
    pub tokens: usize,
    grants: HashSet<GrantId>,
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

impl Serialize for AffectedTokens {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map([("tokens", self.tokens), ("grants", self.grants()), ("users", self.users())])
    }
}

/// `changes` are those of the plan's steps, in their order, and perhaps one more for the plugins.
pub async fn assess_impact(
    plan: &Plan,
    changes: &mut [ReviewedChange],
    stored: RegistryChanges,
    services: &Services,
    setup: &Setup,
) -> Result<(), StoreError> {
    let planned = records_after_plan(plan, &stored);
    let before = Registry::from_changes(stored);
    let after = before.updated(planned);
    let engines = [before, after]
        .map(|registry| Engine::new(services.clone(), setup.clone(), registry, KeySet::default()));
    let mut survey = ImpactCounter { engines, accounts: HashMap::new(), now: services.clock.now() };
    let clients: Vec<_> = plan.steps.iter().filter_map(client_of).collect();
    let uses = services.store.client_uses(&clients).await?;
    for (step, change) in plan.steps.iter().zip(&mut *changes) {
        let (kind, name) = step.declared.declaration.key();
        let prefix = if name == LOCAL_PROVIDER { String::new() } else { format!("{name}:") };
        let tokens = match (kind, &step.before) {
            (ObjectKind::Client, Some(record)) => TokenFilter::OfClient(RecordBinding::of(record)),
            (ObjectKind::User, Some(_)) => TokenFilter::OfUser(name),
            // Tokens know it by name, so a new one may bring some back.
            (ObjectKind::IdentityProvider, _) => TokenFilter::OfUserPrefix(&prefix),
            (ObjectKind::Scope, Some(_)) => TokenFilter::WithScope(name),
            _ => continue,
        };
        let impact = change.impact.insert(Impact::default());
        let is_decisive = change
            .fields
            .iter()
            .any(|field| TOKEN_RELEVANT_FIELDS.iter().any(|key| field.field.starts_with(key)));
        if step.action != PlanAction::Update || kind == ObjectKind::IdentityProvider || is_decisive {
            survey.count(tokens, impact).await?;
            impact.uncounted_jwts = kind == ObjectKind::Client;
        }
        impact.last_used = client_of(step).and_then(|id| uses.last_use_of_client(id));
        impact.removed_secret_last_used = last_use_of_removed_secret(step, &uses);
    }
    if let (Some(change), (Some(served), wanted)) = (changes.get_mut(plan.steps.len()), &plan.revisions) {
        for name in served.plugins.directories.symmetric_difference(&wanted.plugins.directories) {
            survey.count(TokenFilter::OfPlugin(name), change.impact.get_or_insert_default()).await?;
        }
    }
    Ok(())
}

fn client_of(step: &PlanStep) -> Option<RecordId> {
    step.before
        .as_ref()
        .filter(|record| record.declared.declaration.key().0 == ObjectKind::Client)
        .map(|record| record.id)
}

fn last_use_of_removed_secret(step: &PlanStep, uses: &ClientUses) -> Option<Timestamp> {
    let before = step.before.as_ref().filter(|_| step.action == PlanAction::Update)?;
    let is_declared = |one: &&Credential| one.replaced_at.is_none();
    let after = step.declared.credentials.iter().filter(is_declared);
    let stays =
        |old: &Credential| after.clone().any(|new| (new.role, new.identity()) == (old.role, old.identity()));
    let removed = before.declared.credentials.iter().filter(is_declared).filter(|old| !stays(old));
    removed.filter_map(|old| uses.last_use_of_secret(before.id, old)).max()
}

/// The records as the plan's writes would leave them.
fn records_after_plan(plan: &Plan, stored: &RegistryChanges) -> RegistryChanges {
    let by_id: HashMap<_, _> = stored.records.iter().map(|record| (record.id, record)).collect();
    let mut last_id = by_id.keys().map(|id| id.0).max().unwrap_or(0);
    let records = plan.writes.iter().filter_map(|write| match write {
        RegistryWrite::Update { id, declared } => {
            let old = (*by_id.get(id)?).clone();
            let ends_tokens = Invalidation::between(&old.declared, declared) == Some(Invalidation::Tokens);
            let epoch = if ends_tokens { Epoch::random() } else { old.epoch };
            Some(Record { declared: declared.clone(), epoch, retirement: None, unused_until: None, ..old })
        }
        RegistryWrite::Retire { id, retirement } => {
            Some(Record { retirement: Some(*retirement), ..(*by_id.get(id)?).clone() })
        }
        RegistryWrite::Insert { declared, disabled, created_at, .. } => {
            last_id += 1;
            Some(Record {
                disabled: *disabled,
                ..Record::new(RecordId(last_id), declared.clone(), Epoch::random(), *created_at)
            })
        }
        _ => None,
    });
    RegistryChanges {
        records: records.collect(),
        revision: Some(plan.revisions.1.clone()),
        ..RegistryChanges::default()
    }
}

struct ImpactCounter {
    engines: [Engine; 2],
    accounts: HashMap<String, Option<Account>>,
    now: Timestamp,
}

impl ImpactCounter {
    async fn count(&mut self, which: TokenFilter<'_>, impact: &mut Impact) -> Result<(), StoreError> {
        let (store, mut after) = (&self.engines[0].services.store, 0);
        loop {
            let mut page = store.scan_live_tokens(which, after, self.now).await?;
            // Applying the plan does the same, before it changes a password.
            for grant in page.grants.values_mut() {
                crate::identity::bind_to_password(&self.engines[0].registry, grant);
            }
            let Some((_, last)) = page.tokens.last() else { return Ok(()) };
            after = last.id.0;
            for (client, token) in &page.tokens {
                let grant = match token.grant.map(|id| page.grants.get(&id)) {
                    Some(None) => continue,
                    grant => grant.flatten(),
                };
                let sub = grant.and_then(|grant| grant.user.as_ref()).map(|user| &user.sub);
                if let Some(sub) = sub.filter(|sub| sub.contains(':') && !self.accounts.contains_key(*sub)) {
                    self.accounts.insert(sub.clone(), store.find_account(sub).await?);
                }
                let account = sub.and_then(|sub| self.accounts.get(sub)?.as_ref());
                if !matches_filter(which, &token.claims.scope, sub, account) {
                    continue;
                }
                let [old, new] = self
                    .engines
                    .each_ref()
                    .map(|engine| scopes_under_plan(engine, *client, token, grant, account, self.now));
                let reach = match (old, new) {
                    (Some(_), None) => &mut impact.cuts_off,
                    (None, Some(_)) => &mut impact.revives,
                    (Some(old), Some(new)) if old.iter().any(|name| !new.contains(name)) => {
                        &mut impact.narrows
                    }
                    (old, new) if old != new => &mut impact.restores,
                    _ => continue,
                };
                reach.tokens += 1;
                reach.grants.extend(token.grant);
                reach.users.extend(sub.cloned());
            }
        }
    }
}

/// The database finds a few more than were asked for.
fn matches_filter(
    which: TokenFilter<'_>,
    scopes: &str,
    sub: Option<&String>,
    account: Option<&Account>,
) -> bool {
    match which {
        TokenFilter::OfUserPrefix("") => account.is_none(),
        TokenFilter::OfUserPrefix(start) => sub.is_some_and(|sub| sub.starts_with(start)),
        TokenFilter::WithScope(name) => scopes.split(' ').any(|own| {
            own.strip_prefix(name).is_some_and(|rest| {
                rest.is_empty() || rest.strip_prefix(':').is_some_and(Scope::is_well_formed)
            })
        }),
        TokenFilter::OfClient(_) | TokenFilter::OfUser(_) | TokenFilter::OfPlugin(_) => true,
    }
}
