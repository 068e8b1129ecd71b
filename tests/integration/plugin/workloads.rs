//! CI jobs that use the jwt-bearer plugin's example config, with JWTs as GitLab and GitHub document them.

use crate::harness::*;

const JWT_BEARER_GRANT: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";
const GITLAB: &str = "https://gitlab.example.com";
const GITHUB: &str = "https://token.actions.githubusercontent.com";
const GITHUB_PIN: &str = r#"repository_id: "123456789""#;
const OLDER_SUBJECT: &str = "repo:acme/app:ref:refs/heads/main";
const NEWER_SUBJECT: &str = "repo:acme@1/app@2:ref:refs/heads/main";
const HOUR: i64 = 3600;

/// A server on the example config, and a mock of the CI platform that signs the jobs' JWTs.
struct Example {
    server: Server,
    env: TestEnv,
    platform: MockProvider,
}

impl Example {
    /// Serves the example with the mock in place of `issuer`, after applying the (old, new) `edits` to its
    /// config.
    fn start(issuer: &str, edits: &[(&str, &str)]) -> Self {
        let env = TestEnv::copy_of("plugins/jwt-bearer/example");
        let platform = MockProvider::start();
        let mut config = env.read("config/grantry.yaml").replace(issuer, &platform.url);
        for (old, new) in edits {
            assert_has(&config, &[old]);
            config = config.replace(old, new);
        }
        env.write("config/grantry.yaml", config);
        Self { server: env.serve(), env, platform }
    }

    /// Signs a JWT that is valid for `lifetime` seconds and has the extra `claims`.
    fn jwt(&self, lifetime: i64, claims: Value) -> String {
        let now = self.env.now();
        let common = json!({
            "iss": self.platform.url, "aud": "https://auth.example.com", "iat": now, "nbf": now - 5,
            "exp": now + lifetime,
        });
        self.platform.sign(&merged(common, claims))
    }

    /// A GitLab job's JWT, which expires at the job's timeout.
    fn gitlab_jwt(&self, timeout: i64) -> String {
        let claims = json!({
            "jti": "job-1", "sub": "project_path:acme/app:ref_type:branch:ref:main", "project_id": "42",
            "namespace_path": "acme", "pipeline_source": "push", "ref_protected": "true",
        });
        self.jwt(timeout, claims)
    }

    /// A GitHub Actions job's JWT.
    fn github_jwt(&self, subject: &str, owner_id: &str) -> String {
        let claims = json!({
            "jti": format!("{subject} {owner_id}"), "sub": subject, "repository_owner": "acme",
            "repository_owner_id": owner_id, "repository_id": "2", "ref": "refs/heads/main",
        });
        self.jwt(300, claims)
    }

    /// Presents `jwt` to the token endpoint as the client `ci`.
    fn exchange(&self, jwt: &str) -> Reply {
        let form = [("grant_type", JWT_BEARER_GRANT), ("client_id", "ci"), ("assertion", jwt)];
        self.server.post("/token").form(&form).reply()
    }

    /// Waits until the server's log contains `words`.
    fn await_log(&self, words: &str) {
        eventually(words, || self.server.log().contains(words));
    }
}

#[test]
fn a_two_hour_gitlab_job_gets_tokens_until_it_ends() {
    let example = Example::start(GITLAB, &[]);
    let jwt = example.gitlab_jwt(2 * HOUR);
    example.exchange(&jwt).ok();
    example.exchange(&jwt).ok();
    example.env.advance_clock(2 * HOUR - 300);
    example.exchange(&jwt).ok();
    example.env.advance_clock(600);
    example.exchange(&jwt).assert_error(400, "invalid_grant");
}

#[test]
fn by_default_a_long_jobs_jwt_is_accepted_once_and_only_in_its_first_hour() {
    let defaults = [("replay_protection: false ", "#"), ("max_assertion_lifetime: 7200", "")];
    let example = Example::start(GITLAB, &defaults);
    let jwt = example.gitlab_jwt(24 * HOUR);

    example.env.advance_clock(HOUR / 2);
    let lifetime = example.exchange(&jwt).ok()["expires_in"].as_i64().unwrap();
    assert!(lifetime <= HOUR / 2, "{lifetime}");

    example.exchange(&jwt).assert_error(400, "invalid_grant");
    example.await_log("set `replay_protection: false` in trust[1]");

    example.env.advance_clock(HOUR);
    let refused = example.exchange(&jwt).json();
    assert_has(text(&refused["error_description"]), &["over 3600 seconds ago", "max_assertion_lifetime"]);
}

#[test]
fn the_pin_that_is_advised_for_github_fits_both_forms_of_subject() {
    let env = TestEnv::copy_of("plugins/jwt-bearer/example");
    env.write("config/grantry.yaml", env.read("config/grantry.yaml").replace(GITHUB_PIN, ""));
    let advice = env.run("check --full").failure();
    assert_has(&advice, &["`repository_owner_id`"]);
    assert!(!advice.contains("repo:acme/*"), "{advice}");

    let example = Example::start(GITHUB, &[(GITHUB_PIN, r#"repository_owner_id: "1""#)]);
    for subject in [OLDER_SUBJECT, NEWER_SUBJECT] {
        example.exchange(&example.github_jwt(subject, "1")).ok();
        example.exchange(&example.github_jwt(subject, "11")).assert_error(400, "invalid_grant");
    }
}

#[test]
fn the_log_says_why_a_pin_of_sub_misses_a_newer_github_repository() {
    let example = Example::start(GITHUB, &[(GITHUB_PIN, r#"sub: "repo:acme/*""#)]);
    example.exchange(&example.github_jwt(OLDER_SUBJECT, "1")).ok();
    example.exchange(&example.github_jwt(NEWER_SUBJECT, "1")).assert_error(400, "invalid_grant");
    example.await_log("pin `repository_owner_id` or `repository_id` in place of `sub`");
}
