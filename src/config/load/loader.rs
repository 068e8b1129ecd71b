//! Loads a config again and again, and repeats only the work that a change makes necessary.

use std::{
    hash::{BuildHasher, Hash, Hasher, RandomState},
    sync::Arc,
};

use super::{
    InputFiles, LoadOptions, SourceFile,
    cache::FileCache,
    discover::DiscoveredFile,
    file_entries::{EntryReader, FileEntries},
    scan::{Delegation, FileScanner},
    vars::Vars,
};
use crate::config::{
    ConfigTree, Limits, ServerSettings,
    checks::{self, ClientChecks},
    delegation::TEAM_SECTIONS,
    diagnostics::Outlines,
    syntax::is_extension_key,
};

/// Loads the config at fixed paths. Each load gives the tree that a new loader would give.
pub struct ConfigLoader {
    options: LoadOptions,
    cache: FileCache,
    /// The delegation of the last load that had valid `server` settings.
    delegation: Option<Delegation>,
    hasher: RandomState,
}

/// A tree that still lacks its clients, whitelist entries and tests, and what is needed to add them.
struct PlatformSections {
    tree: ConfigTree,
    /// The config files that parsed.
    files: Vec<(DiscoveredFile, Arc<SourceFile>)>,
    vars: Vars,
    /// The digest of everything in the tree that a client is checked against.
    digest: u64,
    /// The limits that the files themselves set.
    limits: Limits,
}

impl ConfigLoader {
    pub fn new(options: LoadOptions) -> Self {
        let cache = FileCache::new(initial_limits(&options));
        Self { options, cache, delegation: None, hasher: RandomState::new() }
    }

    /// Reads and checks the config. It opens no database, resolves no secret and runs no plugin.
    ///
    /// `recent_scan` saves listing the files again, if the caller has just done that.
    pub fn load(&mut self, recent_scan: Option<&InputFiles>) -> ConfigTree {
        let mut platform = self.read_platform_sections(recent_scan);
        // The limits on config files are set in a config file. The limits of the last load may keep that file from
        // being read, and other limits than this pass has used mean that the files must be read again.
        if platform.tree.server.is_none() && self.use_limits(initial_limits(&self.options)) {
            platform = self.read_platform_sections(recent_scan);
        }
        if self.use_limits(platform.limits) {
            platform = self.read_platform_sections(recent_scan);
        }

        let PlatformSections { mut tree, files, mut vars, digest, .. } = platform;
        tree.load_theme();
        self.add_entries(&mut tree, &files, &mut vars, digest);
        // A var may only seem unused if a file that uses it did not parse.
        if !tree.has_unread_parts() {
            tree.diagnostics.extend(vars.unused_override_warnings());
        }
        checks::check(&mut tree);
        tree
    }

    /// Makes the next load read every file, even if its metadata is unchanged.
    pub fn distrust_stamps(&mut self) {
        self.cache.distrust_stamps();
    }

    /// Empties the cache if its files were read within other limits. Returns whether it did.
    fn use_limits(&mut self, limits: Limits) -> bool {
        let in_use = self.cache.limits;
        let differs = limits.config_file != in_use.config_file || limits.yaml_nodes != in_use.yaml_nodes;
        if differs {
            self.cache = FileCache::new(limits);
        }
        differs
    }

    fn read_platform_sections(&mut self, recent_scan: Option<&InputFiles>) -> PlatformSections {
        let scanner = FileScanner { options: &self.options, cache: &mut self.cache };
        let scanned = scanner.scan(self.delegation.as_ref(), recent_scan);
        self.cache.keep_only(&scanned.inputs);

        let listing = scanned.inputs.listing.clone();
        let mut tree = ConfigTree {
            inputs: scanned.inputs,
            skipped: listing.ignored.clone(),
            is_delegation_known: scanned.is_delegation_known,
            is_delegated_by_teams: scanned.is_delegated_by_teams,
            ..ConfigTree::default()
        };
        tree.report_listing_errors(&listing);

        let mut files = Vec::new();
        let mut parsed_files = Vec::new();
        for file in &listing.files {
            if let Some(parsed) = tree.accept_if_parsed_config(file, self.cache.get(file)) {
                files.push((file.clone(), parsed.0.clone()));
                parsed_files.push(parsed);
            }
        }
        tree.skipped.sort();
        tree.check_roots_are_not_empty();
        let vars = tree.read_documents(&parsed_files);

        let settings = tree.resolve_server_settings(&self.options.flags);
        let limits = settings.as_ref().map_or(self.cache.limits, |settings| settings.limits);
        // If a broken file may contain the real `server` section, the tree gets no settings rather than wrong ones.
        if tree.is_server_section_trusted() {
            tree.server = settings;
        }
        tree.diagnostics.extend(tree.error_if_team_may_be_platform());
        if tree.server.is_some() {
            self.delegation = Some(scanned.delegation);
        }

        let mut hasher = self.hasher.build_hasher();
        tree.server.is_some().hash(&mut hasher);
        for (file, documents) in parsed_files.iter().filter(|(file, _)| file.team.is_none()) {
            let sections = documents.iter().flat_map(|document| document.entries().unwrap_or_default());
            for section in sections.filter(|section| affects_clients(&section.key)) {
                (file.root_index, &section.key).hash(&mut hasher);
                section.value.hash_contents(&mut hasher);
            }
        }
        PlatformSections { tree, files, vars, digest: hasher.finish(), limits }
    }

    /// Adds the clients, whitelist entries and tests of every file.
    fn add_entries(
        &mut self,
        tree: &mut ConfigTree,
        files: &[(DiscoveredFile, Arc<SourceFile>)],
        vars: &mut Vars,
        platform_digest: u64,
    ) {
        let rules = checks::compile_rules(tree);
        let catalog = checks::build_catalog(tree);
        let mut inputs = tree.inputs.clone();
        let default_scopes = tree.scopes.iter().filter(|scope| scope.value.default);
        let mut reader = EntryReader {
            tree,
            platform_digest,
            checks: ClientChecks::new(tree, &catalog, rules),
            default_scopes: default_scopes.map(|scope| &scope.value.name).collect(),
            vars,
            inputs: &mut inputs,
            outlines: Outlines::default(),
        };

        let limits = self.cache.limits;
        let mut all_entries = Vec::with_capacity(files.len());
        for (discovered, file) in files {
            let Some(cached) = self.cache.get_mut(discovered) else { continue };
            let earlier = cached.entries.take();
            let entries =
                reader.entries_of(file, earlier, || cached.take_whole_documents(discovered.format, limits));
            all_entries.push((discovered, entries));
        }
        drop(reader);

        tree.inputs = inputs;
        for (discovered, entries) in all_entries {
            tree.add_file_entries(&entries);
            // Errors may depend on other files, so a file with errors is read again at every load.
            if !entries.has_errors
                && let Some(cached) = self.cache.get_mut(discovered)
            {
                cached.entries = Some(entries);
            }
        }
    }
}

impl ConfigTree {
    /// Reads and checks the config once. It opens no database, resolves no secret and runs no plugin.
    pub fn load(options: &LoadOptions) -> Self {
        ConfigLoader::new(options.clone()).load(None)
    }

    fn add_file_entries(&mut self, entries: &FileEntries) {
        self.clients.extend_from_slice(&entries.clients);
        self.clients_that_may_clash
            .extend(entries.may_clash.iter().map(|index| entries.clients[*index].clone()));
        self.whitelists.extend_from_slice(&entries.whitelists);
        self.tests.extend_from_slice(&entries.tests);
        self.diagnostics.extend(entries.diagnostics.iter().cloned());
        for client_id in &entries.rejected_client_ids {
            self.unread_parts_of(entries.file.team_name()).names.insert(client_id.clone());
        }
    }
}

/// The limits that hold until a file sets others.
fn initial_limits(options: &LoadOptions) -> Limits {
    ServerSettings::without_files(&options.flags).unwrap_or_default().limits
}

/// Whether a section of the platform can change how a client is decoded, or whether it is valid on its own.
fn affects_clients(section: &str) -> bool {
    !TEAM_SECTIONS.contains(&section) && section != "users" && !is_extension_key(section)
}
