//! Files in a config folder that are not read as config.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::{discover::DiscoveredFile, sections::SECTIONS};
use crate::config::syntax::Node;

/// The files that Kustomize and Helm know by name. A kustomization needs no `kind`, and a chart has none.
const KNOWN_NAMES: [(&str, &str); 3] = [
    ("kustomization.yaml", "it is a kustomization"),
    ("kustomization.yml", "it is a kustomization"),
    ("Chart.yaml", "it describes a Helm chart"),
];

/// A file or folder that was left out.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct SkippedFile {
    /// As the user would type it.
    pub file: String,
    pub reason: String,
}

impl SkippedFile {
    pub(in crate::config) fn by_ignore_file(path: &Path, ignore_file: &Path) -> Self {
        Self { file: path.display().to_string(), reason: format!("{} leaves it out", ignore_file.display()) }
    }
}

/// A file that belongs to Kubernetes, Kustomize or Helm.
pub(in crate::config) struct Manifest {
    /// With every link followed.
    pub target: PathBuf,
    pub skipped: SkippedFile,
}

impl Manifest {
    /// A file with any section of Grantry's is never one, so that no declaration is lost.
    pub fn recognize(file: &DiscoveredFile, documents: &[Node]) -> Option<Self> {
        let has_section = |document: &Node| SECTIONS.iter().any(|section| document.entry(section).is_some());
        if documents.iter().any(has_section) {
            return None;
        }
        let reason = match KNOWN_NAMES.iter().find(|(name, _)| file.name.ends_with(name)) {
            Some((_, reason)) => *reason,
            None if holds_only_kubernetes_objects(documents) => "it is a Kubernetes manifest",
            None => return None,
        };
        let skipped = SkippedFile { file: file.path.display().to_string(), reason: reason.into() };
        Some(Self { target: file.target.clone(), skipped })
    }
}

pub(in crate::config) fn is_kubernetes_object(document: &Node) -> bool {
    document.entry("apiVersion").is_some() && document.entry("kind").is_some()
}

fn holds_only_kubernetes_objects(documents: &[Node]) -> bool {
    let mut filled = documents.iter().filter(|document| !document.is_null()).peekable();
    filled.peek().is_some() && filled.all(is_kubernetes_object)
}
