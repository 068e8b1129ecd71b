//! A small model of a repository with three teams, which says what the server should serve after each edit.

use std::collections::{BTreeMap, BTreeSet};

use proptest::{option, prelude::*, sample::select, sample::subsequence};

use crate::harness::*;

pub const TEAMS: [&str; 3] = ["a", "b", "c"];
const IDS: [&str; 5] = ["c0", "c1", "c2", "c3", "c4"];
const SCOPES: [&str; 2] = ["read", "write"];
const MISTAKES: [&str; 4] = [
    "clients: [unclosed c0 c1 read write",
    "scopes: [{name: mine}]",
    "whitelists: [{client_id: ops}]",
    "server: {}",
];

#[derive(Clone, Debug)]
pub struct ModelClient {
    scopes: Vec<&'static str>,
    /// Whether the platform's rule forbids the client, if there is that rule.
    is_legacy: bool,
    is_whitelisted: bool,
}

/// The files of a team, or the platform's own clients.
#[derive(Clone, Debug, Default)]
pub struct Folder {
    clients: BTreeMap<&'static str, ModelClient>,
    comment_lines: usize,
    mistake: Option<&'static str>,
}

/// The platform's files.
#[derive(Clone, Debug, Default)]
pub struct Platform {
    /// The declared scopes, each with the only team that may use it, if it is not open to all.
    scopes: BTreeMap<&'static str, Option<&'static str>>,
    has_rule: bool,
    client_id: Option<&'static str>,
    is_broken: bool,
}

#[derive(Clone, Debug)]
pub enum Edit {
    SetClient(&'static str, &'static str, Option<ModelClient>),
    SetMistake(&'static str, Option<&'static str>),
    AddComment(&'static str),
    SetScope(&'static str, Option<Option<&'static str>>),
    ToggleRule,
    SetPlatformClient(Option<&'static str>),
    BreakPlatform,
}

pub fn edit() -> impl Strategy<Value = Edit> {
    let team = || select(&TEAMS[..]);
    let client = (subsequence(SCOPES.to_vec(), 0..=2), prop::bool::weighted(0.3), any::<bool>())
        .prop_map(|(scopes, is_legacy, is_whitelisted)| ModelClient { scopes, is_legacy, is_whitelisted });
    let scope = option::weighted(0.8, option::weighted(0.3, team()));
    prop_oneof![
        10 => (team(), select(&IDS[..]), option::weighted(0.6, client)).prop_map(|(team, id, client)| Edit::SetClient(team, id, client)),
        4 => (team(), option::weighted(0.4, select(&MISTAKES[..]))).prop_map(|(team, mistake)| Edit::SetMistake(team, mistake)),
        1 => team().prop_map(Edit::AddComment),
        3 => (select(&SCOPES[..]), scope).prop_map(|(name, scope)| Edit::SetScope(name, scope)),
        2 => Just(Edit::ToggleRule),
        1 => option::of(select(&IDS[..])).prop_map(Edit::SetPlatformClient),
        1 => Just(Edit::BreakPlatform),
    ]
}

/// The files in the repository, and those that were last applied.
#[derive(Debug)]
pub struct Repository {
    pub platform: Platform,
    pub folders: BTreeMap<&'static str, Folder>,
    last_good_platform: Platform,
    last_good: BTreeMap<&'static str, Folder>,
    pub held_back: BTreeSet<&'static str>,
}

impl Repository {
    pub fn new() -> Self {
        let platform = Platform { scopes: SCOPES.map(|name| (name, None)).into(), ..Platform::default() };
        let folders = BTreeMap::from(TEAMS.map(|team| (team, Folder::default())));
        let last_good = folders.clone();
        Self {
            last_good_platform: platform.clone(),
            platform,
            folders,
            last_good,
            held_back: BTreeSet::new(),
        }
    }

    /// Makes the edit. Returns the team whose file it changes, or `None` for the platform, whose every edit also mends it.
    pub fn edit(&mut self, edit: Edit) -> Option<&'static str> {
        let platform = &mut self.platform;
        let was_broken = std::mem::take(&mut platform.is_broken);
        let team = match edit {
            Edit::SetClient(team, id, client) => {
                let clients = &mut self.folders.get_mut(team).unwrap().clients;
                clients.remove(id);
                clients.extend(client.map(|client| (id, client)));
                Some(team)
            }
            Edit::SetMistake(team, mistake) => {
                self.folders.get_mut(team).unwrap().mistake = mistake;
                Some(team)
            }
            Edit::AddComment(team) => {
                self.folders.get_mut(team).unwrap().comment_lines += 1;
                Some(team)
            }
            Edit::SetScope(name, scope) => {
                platform.scopes.remove(name);
                platform.scopes.extend(scope.map(|team| (name, team)));
                None
            }
            Edit::ToggleRule => {
                platform.has_rule = !platform.has_rule;
                None
            }
            Edit::SetPlatformClient(id) => {
                platform.client_id = id;
                None
            }
            Edit::BreakPlatform => {
                platform.is_broken = true;
                None
            }
        };
        if team.is_some() {
            platform.is_broken = was_broken;
        }
        if !platform.is_broken {
            self.apply();
        }
        team
    }

    pub fn is_refused(&self) -> bool {
        self.platform.is_broken
    }

    fn apply(&mut self) {
        self.last_good_platform = self.platform.clone();
        for folder in self.last_good.values_mut() {
            folder.clients.retain(|id, _| self.platform.client_id != Some(id));
        }
        self.held_back = TEAMS.into_iter().filter(|team| self.has_own_error(team)).collect();
        while let Some(loser) = self.loser_to_owner().or_else(|| self.loser_of_tie()) {
            self.held_back.insert(loser);
        }
        for team in TEAMS.into_iter().filter(|team| !self.held_back.contains(team)) {
            self.last_good.insert(team, self.folders[team].clone());
        }
    }

    fn has_own_error(&self, team: &str) -> bool {
        let folder = &self.folders[team];
        let is_refused = |(id, client): (&&str, &ModelClient)| {
            self.platform.client_id == Some(id)
                || (self.platform.has_rule && client.is_legacy)
                || !client.scopes.iter().all(|scope| self.platform.allows(scope, team))
        };
        folder.mistake.is_some() || folder.clients.iter().any(is_refused)
    }

    /// Each pair of teams that would have the same client, with that client's id. The second team is not held back.
    fn clashes(&self) -> Vec<(&'static str, &'static str, &'static str)> {
        let mut clashes = Vec::new();
        for other in TEAMS {
            let others =
                if self.held_back.contains(other) { &self.last_good[other] } else { &self.folders[other] };
            for team in TEAMS.into_iter().filter(|team| *team != other && !self.held_back.contains(team)) {
                let shared = self.folders[team].clients.keys().filter(|id| others.clients.contains_key(*id));
                clashes.extend(shared.map(|id| (other, team, *id)));
            }
        }
        clashes
    }

    fn loser_to_owner(&self) -> Option<&'static str> {
        let mut clashes = self.clashes().into_iter();
        clashes.find(|(other, _, id)| self.last_good[other].clients.contains_key(id)).map(|(_, team, _)| team)
    }

    fn loser_of_tie(&self) -> Option<&'static str> {
        self.clashes().into_iter().find(|(other, team, _)| other < team).map(|(_, team, _)| team)
    }

    /// Writes the tree in which each team's folder is its last good one, less the scopes that it has lost. The tree
    /// lacks the rule, because `check` refuses a client that breaks one.
    pub fn write_expected_tree(&self, env: &TestEnv, root: &str) {
        let platform = Platform { has_rule: false, ..self.last_good_platform.clone() };
        env.write(&format!("{root}/main.yaml"), platform.text());
        for (team, folder) in &self.last_good {
            let mut folder = folder.clone();
            for client in folder.clients.values_mut() {
                client.scopes.retain(|scope| platform.allows(scope, team));
            }
            env.write(&format!("{root}/teams/{team}/clients.yaml"), folder.text());
        }
    }

    /// What applying the expected tree would change: it would remove the rule, and enable the clients that break it.
    pub fn changes_of_expected_tree(&self) -> BTreeSet<String> {
        if !self.last_good_platform.has_rule {
            return BTreeSet::new();
        }
        let clients = self.last_good.values().flat_map(|folder| &folder.clients);
        let enabled = clients.filter(|(_, client)| client.is_legacy).map(|(id, _)| format!("enable {id}"));
        enabled.chain(["remove no-legacy".into()]).collect()
    }

    /// The file and line of each client of a team that is applied.
    pub fn origins(&self) -> BTreeMap<&'static str, String> {
        let mut origins = BTreeMap::new();
        for (team, folder) in self.last_good.iter().filter(|(team, _)| !self.held_back.contains(*team)) {
            for (index, id) in folder.clients.keys().enumerate() {
                origins
                    .insert(*id, format!("teams/{team}/clients.yaml:{}", folder.comment_lines + 2 + index));
            }
        }
        origins
    }
}

impl Platform {
    fn allows(&self, scope: &str, team: &str) -> bool {
        self.scopes.get(scope).is_some_and(|only| only.is_none_or(|only| only == team))
    }

    pub fn text(&self) -> String {
        let mut text = super::platform("reconcile: {max_removals: 100%}");
        text += &self.client_id.map(|id| service(id, "")).unwrap_or_default();
        for (name, team) in &self.scopes {
            let teams = team.map_or("*".into(), |team| format!("teams/{team}"));
            text += &format!("---\nscopes: [{{name: {name}, teams: '{teams}'}}]\n");
        }
        if self.has_rule {
            text += "---\nrules: [{name: no-legacy, require: \"!has(client.metadata.legacy)\"}]\n";
        }
        if self.is_broken {
            text += &service("typo", "scopes: [c0]");
        }
        text
    }
}

impl Folder {
    pub fn text(&self) -> String {
        let mut text = "# A comment.\n".repeat(self.comment_lines) + "clients:\n";
        for (id, client) in &self.clients {
            let metadata = if client.is_legacy { json!({"legacy": true}) } else { json!({}) };
            let keys = json!({
                "client_id": id, "secret": {"generate": true}, "grant_types": ["client_credentials"],
                "scopes": client.scopes, "metadata": metadata,
            });
            text += &format!("  - {keys}\n");
        }
        for (id, _) in self.clients.iter().filter(|(_, client)| client.is_whitelisted) {
            text += &format!("---\nwhitelists: [{{client_id: {id}, allowed_scopes: [openid]}}]\n");
        }
        text + &self.mistake.map(|mistake| format!("---\n{mistake}\n")).unwrap_or_default()
    }
}
