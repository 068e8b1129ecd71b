//! Recognises the files of Kubernetes, Kustomize and Helm, which may share a folder with config files.

use super::{
    SECTIONS,
    discover::{DiscoveredFile, SkippedFile},
};
use crate::config::syntax::Node;

/// Files that only their name identifies, each with the reason to skip it. A kustomization needs no `kind`, and a
/// chart has none.
const KNOWN_NAMES: [(&str, &str); 3] = [
    ("kustomization.yaml", "it is a kustomization"),
    ("kustomization.yml", "it is a kustomization"),
    ("Chart.yaml", "it describes a Helm chart"),
];

/// Says why the file is skipped, if it belongs to another tool. A file that has any of Grantry's sections is never
/// skipped, so that no declaration is lost in silence.
pub(super) fn skip_if_other_tools_file(file: &DiscoveredFile, documents: &[Node]) -> Option<SkippedFile> {
    let has_section = |document: &Node| SECTIONS.iter().any(|section| document.entry(section).is_some());
    if documents.iter().any(has_section) {
        return None;
    }

    let reason = match KNOWN_NAMES.iter().find(|(name, _)| file.relative_path.ends_with(name)) {
        Some((_, reason)) => *reason,
        None if has_only_kubernetes_objects(documents) => "it is a Kubernetes manifest",
        None => return None,
    };
    Some(SkippedFile { file: file.path.display().to_string(), reason: reason.into() })
}

pub(super) fn is_kubernetes_object(document: &Node) -> bool {
    document.entry("apiVersion").is_some() && document.entry("kind").is_some()
}

fn has_only_kubernetes_objects(documents: &[Node]) -> bool {
    let mut non_empty = documents.iter().filter(|document| !document.is_null()).peekable();
    non_empty.peek().is_some() && non_empty.all(is_kubernetes_object)
}
