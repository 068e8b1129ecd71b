//! `grantry serve --git`, with the real `git` program and a bare repository.

mod checkout;
mod following;
mod remote;
mod replicas;
mod signatures;

use std::fs;

use crate::harness::*;

const WEBHOOK_SECRET: &str = "a secret for the webhook";

/// A test environment with the bare repository `remote.git`, and a clone of it in `work`. Every command in it has the
/// variables that make it follow that repository.
struct GitEnv {
    env: TestEnv,
}

impl std::ops::Deref for GitEnv {
    type Target = TestEnv;

    fn deref(&self) -> &TestEnv {
        &self.env
    }
}

/// A config in which the tokens of the client `app` have the claim `version`, and live for `version` hours. The claim
/// comes from the database, and the lifetime from a replica's own `server` section.
fn files(version: u32) -> String {
    format!("server: {{delegated: teams/*, tokens: {{access_lifetime: {version}h}}}}\n---\n")
        + &service("ops", "scopes: [grantry.admin], allow_introspection: true")
        + &service("app", &format!("claims: {{version: {version}}}"))
}

impl GitEnv {
    /// The remote's branch `main` has one commit, with `files(1)`. Only the webhook triggers a fetch.
    fn new() -> Self {
        let env = TestEnv::empty()
            .with_env("GRANTRY_GIT_URL", "remote.git")
            .with_env("GRANTRY_GIT_INTERVAL", "1h")
            .with_env("GRANTRY_SERVER__SECRETS__GIT_WEBHOOK", WEBHOOK_SECRET);
        fs::create_dir(env.path("work")).unwrap();
        let env = Self { env };
        env.shell("git init -q -b main --bare ../remote.git && git init -q -b main");
        env.shell("git config user.name Alice && git config user.email alice@example.com");
        env.push_version(1);
        env
    }

    fn with_env(self, name: &str, value: &str) -> Self {
        Self { env: self.env.with_env(name, value) }
    }

    /// Runs a script in the clone, and returns its output.
    #[track_caller]
    fn shell(&self, script: &str) -> String {
        let output =
            self.command("sh").args(["-ec", script]).current_dir(self.path("work")).output().unwrap();
        assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().into()
    }

    /// Runs a script, pushes the clone's `HEAD` to `main` by force, and returns its commit.
    #[track_caller]
    fn push_after(&self, script: &str) -> String {
        self.shell(&format!("{script}\ngit push -qf ../remote.git HEAD:refs/heads/main; git rev-parse HEAD"))
    }

    #[track_caller]
    fn push_file(&self, path: &str, text: &str) -> String {
        self.write(&format!("work/{path}"), text);
        self.push_after("git add -A; git commit -qm change")
    }

    #[track_caller]
    fn push_version(&self, version: u32) -> String {
        self.push_file("config/main.yaml", &files(version))
    }

    fn take_remote_down(&self) {
        fs::rename(self.path("remote.git"), self.path("down.git")).unwrap();
    }

    fn bring_remote_back(&self) {
        fs::rename(self.path("down.git"), self.path("remote.git")).unwrap();
    }

    /// Deletes all that a server has kept of the repository, as the start of a new pod does.
    fn forget_repository(&self) {
        fs::remove_dir_all(self.path("data/git")).unwrap();
    }
}

/// Makes the server fetch, as GitLab does after a push.
fn notify(server: &Server) {
    assert_eq!(server.post("/webhooks/git").header("x-gitlab-token", WEBHOOK_SECRET).reply().status, 202);
}

/// The server's own entry in `/api/status`.
fn own_status(server: &Server) -> Value {
    Api::admin(server).get("/api/status")["replicas"][0].take()
}

/// The versions of the objects and of the `server` section that are served.
fn served_versions(server: &Server) -> (i64, i64) {
    let claims = claims_of(&server.token_of("app"));
    let number = |name: &str| claims[name].as_i64().unwrap();
    (number("version"), (number("exp") - number("iat")) / 3600)
}

#[track_caller]
fn await_version(server: &Server, version: i64) {
    eventually("the version was served", || served_versions(server) == (version, version));
}

#[track_caller]
fn await_commit(server: &Server, commit: &str) {
    eventually("the commit was loaded", || own_status(server)["commit"] == commit);
}

/// Waits until the status has this state of the repository, and returns the reason.
#[track_caller]
fn await_git_state(server: &Server, state: &str) -> String {
    eventually(&format!("the repository's state was {state}"), || server.status()["git"] == state);
    own_status(server)["git"]["reason"].as_str().unwrap_or_default().into()
}
