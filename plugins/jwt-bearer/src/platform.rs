//! The platforms whose JWTs this plugin knows, and the claims that name a workload's owner at each.

use grantry_plugin::{Object, Value};
use http::Uri;

/// A CI system or cluster that issues JWTs to workloads.
pub(crate) struct Platform {
    pub name: &'static str,
    /// The claims that identify an owner, each as a path. An attacker's workload can have any value in the
    /// other claims.
    pub owner_claims: &'static [&'static [&'static str]],
    /// The prefixes of `sub` that are followed by an owner's name.
    pub subject_prefixes: &'static [&'static str],
    /// What an error advises to pin.
    pub advice: &'static str,
    /// Claims that only this platform sends. They identify an installation at any address.
    distinctive_claims: &'static [&'static str],
    is_issuer: fn(host: &str, path: &str) -> bool,
}

/// <https://docs.github.com/en/actions/reference/security/oidc>
///
/// `actor` is whoever caused the run, in anybody's repository, and any repository can call the reusable workflow
/// in `job_workflow_ref`. A repository chooses which claims make up its `sub`, so only some prefixes count.
const GITHUB: Platform = Platform {
    name: "GitHub Actions",
    owner_claims: &[
        &["repository"],
        &["repository_id"],
        &["repository_owner"],
        &["repository_owner_id"],
        &["enterprise"],
        &["enterprise_id"],
        &["workflow_ref"],
    ],
    subject_prefixes: &["repo:", "repository_id:", "repository_owner:", "repository_owner_id:"],
    advice: "`repository_id` for one repository, or `repository_owner_id` for all of an owner's",
    distinctive_claims: &["repository_owner", "repository_owner_id", "workflow_ref", "job_workflow_ref"],
    is_issuer: |host, path| host.starts_with("token.actions.") || path == "/_services/token",
};

/// <https://docs.gitlab.com/ci/secrets/id_token_authentication/>
///
/// `user_login` and the like are whoever caused the job, in anybody's project. `job_project_id` and the like name
/// the target of a merge request, also when the code comes from somebody else's fork.
const GITLAB: Platform = Platform {
    name: "GitLab",
    owner_claims: &[&["project_id"], &["project_path"], &["namespace_id"], &["namespace_path"]],
    subject_prefixes: &["project_path:", "project_id:"],
    advice: "`project_id` for one project, or `namespace_id` for those directly in a group",
    distinctive_claims: &["namespace_path", "pipeline_source", "job_project_id", "job_project_path"],
    is_issuer: |host, _| host.starts_with("gitlab."),
};

/// <https://kubernetes.io/docs/reference/access-authn-authz/service-accounts-admin/>
///
/// The name of a service account or a pod is unique only within its namespace, and namespaces share nodes.
const KUBERNETES: Platform = Platform {
    name: "Kubernetes",
    owner_claims: &[
        &["kubernetes.io", "namespace"],
        &["kubernetes.io", "serviceaccount", "uid"],
        &["kubernetes.io", "pod", "uid"],
    ],
    subject_prefixes: &["system:serviceaccount:"],
    advice: "`kubernetes.io: {namespace: …}`, or `sub` as in `system:serviceaccount:billing:*`",
    distinctive_claims: &["kubernetes.io"],
    is_issuer: |host, _| host.starts_with("kubernetes.default"),
};

pub(crate) const PLATFORMS: [&Platform; 3] = [&GITHUB, &GITLAB, &KUBERNETES];

/// Whether `sub` has GitHub's form with ids, as in `repo:acme@1/app@2:ref:refs/heads/main`.
pub(crate) fn has_immutable_github_subject(claims: &Object) -> bool {
    let subject = claims.get("sub").and_then(Value::as_str).unwrap_or_default();
    let owner = subject.strip_prefix("repo:").and_then(|rest| rest.split_once('/'));
    owner.is_some_and(|(owner, _)| owner.contains('@'))
}

impl Platform {
    pub fn from_issuer(issuer: &str) -> Option<&'static Self> {
        let url: Uri = issuer.parse().ok()?;
        let host = url.host()?;
        PLATFORMS.into_iter().find(|platform| (platform.is_issuer)(host, url.path()))
    }

    /// Recognises a platform by its distinctive claims. `claims` are those of a JWT, or those that an entry
    /// pins.
    pub fn from_claims(claims: &Object) -> Option<&'static Self> {
        let has_distinctive_claim =
            |platform: &&Self| platform.distinctive_claims.iter().any(|name| claims.contains_key(*name));
        PLATFORMS.into_iter().find(has_distinctive_claim)
    }
}
