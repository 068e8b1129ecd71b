//! `--git-signers`: only commits that the file's keys have signed are applied.

use super::*;

const SERVE: &str = "serve --listen 127.0.0.1:0";

/// Makes the clone sign its commits with a new SSH key. Returns the key's line for the signers file.
fn sign_with_new_ssh_key(env: &GitEnv, name: &str) -> String {
    env.shell(&format!(
        "ssh-keygen -q -t ed25519 -N '' -f ../{name}; git config gpg.format ssh
        git config user.signingKey ../{name}; git config commit.gpgSign true; echo {name}@example.com $(cat ../{name}.pub)"
    ))
}

#[test]
#[ignore = "needs git and ssh-keygen: tests/postgres.sh runs it"]
fn an_unsigned_commit_or_one_of_another_key_changes_nothing_across_restarts() {
    let env = GitEnv::new().with_env("GRANTRY_GIT_SIGNERS", "signers");
    let alice = sign_with_new_ssh_key(&env, "alice");
    env.write("signers", &alice);
    assert_has(&env.run(SERVE).failure(), &["is not signed"]);
    env.push_version(2);
    let mut server = env.serve();

    env.shell("git config commit.gpgSign false");
    let commit = env.push_version(3);
    notify(&server);
    assert_has(&await_git_state(&server, "refused"), &[&commit, "is not signed"]);
    assert_has(&env.run("apply").failure(), &["is not signed"]);

    let bob = sign_with_new_ssh_key(&env, "bob");
    env.push_version(4);
    for has_repository in [true, false] {
        server.stop();
        if !has_repository {
            env.forget_repository();
        }
        server = env.serve();
        assert_has(&await_git_state(&server, "refused"), &["is not signed by a key in signers"]);
        assert_eq!(served_versions(&server), (2, 2));
    }

    env.write("signers", format!("{alice}\n{bob}\n"));
    notify(&server);
    await_version(&server, 4);
}

#[test]
#[ignore = "needs git and GnuPG: tests/postgres.sh runs it"]
fn an_openpgp_key_counts_only_if_the_file_has_it() {
    let env = GitEnv::new().with_env("GRANTRY_GIT_SIGNERS", "signers");
    let keyring = env.path("keyring");
    let env = env.with_env("GNUPGHOME", keyring.to_str().unwrap());
    env.push_after(
        "mkdir -m 700 ../keyring; trap 'gpgconf --kill gpg-agent' EXIT
        for name in alice bob; do gpg -q --batch --passphrase '' --quick-generate-key $name@example.com ed25519; done
        git commit -q --allow-empty -m signed -Salice@example.com",
    );
    env.shell("gpg --no-autostart --armor --export bob@example.com > ../signers");
    assert_has(&env.run("apply").failure(), &["is not signed by a key in signers"]);
    env.shell("gpg --no-autostart --armor --export alice@example.com >> ../signers");
    assert_eq!(served_versions(&env.serve()), (1, 1));
}

#[test]
#[ignore = "needs git, ssh-keygen and GnuPG: tests/postgres.sh runs it"]
fn an_unusable_signers_file_is_an_error() {
    let env = GitEnv::new().with_env("GRANTRY_GIT_SIGNERS", "signers");
    assert_has(&env.run(SERVE).failure(), &["--git-signers signers: cannot be read"]);
    for (text, expected) in [
        ("# nobody\n", "contains no key"),
        ("\nssh-ed25519 AAAA alice@example.com\n", "line 2: expected"),
        ("alice@example.com ssh-ed25519 AAAA\n", "line 1"),
        ("-----BEGIN PGP PUBLIC KEY BLOCK-----\n\nAAAA\n", "line 1"),
    ] {
        env.write("signers", text);
        assert_has(&env.run(SERVE).failure(), &["--git-signers signers", expected]);
    }
}
