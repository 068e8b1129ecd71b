//! Checks the signature of a commit against the file that `--git-signers` names, and against no other keys.
//!
//! The file has the lines of an SSH allowed-signers file, armored OpenPGP public keys, or both.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use super::{GitError, program, repository::LocalRepository};

const OPENPGP_BEGIN: &str = "-----BEGIN PGP PUBLIC KEY BLOCK-----";
const OPENPGP_END: &str = "-----END PGP PUBLIC KEY BLOCK-----";
const SSH_KEY_PREFIXES: [&str; 3] = ["ssh-", "ecdsa-", "sk-"];

/// The keys that may sign commits, in the form that Git's verifiers read. They are kept in the repository's scratch
/// folder, so loading another `Signers` replaces them.
pub struct Signers {
    file: PathBuf,
    text: String,
    /// GnuPG's home folder, which also has the file `allowed_signers`.
    folder: PathBuf,
}

impl Signers {
    /// Reads and checks the file. Fails if it has no key, or a line that is not one.
    pub fn load(file: &Path, repository: &LocalRepository) -> Result<Self, GitError> {
        let unusable = |cause: String| GitError(format!("--git-signers {}: {cause}", file.display()));
        let text = fs::read_to_string(file).map_err(|cause| unusable(format!("cannot be read: {cause}")))?;
        let signers = Self { file: file.into(), text, folder: repository.empty_scratch_folder()? };
        signers.install_keys().map_err(|cause| unusable(cause.0))?;
        Ok(signers)
    }

    /// Whether the file still has the keys that were loaded.
    pub(super) fn is_current(&self) -> bool {
        fs::read_to_string(&self.file).is_ok_and(|text| text == self.text)
    }

    fn install_keys(&self) -> Result<(), GitError> {
        self.write("gpg.conf", "no-autostart\nno-auto-key-retrieve\ntrust-model always\n")?;
        let mut allowed_signers = String::new();
        let mut has_key = false;
        let mut lines = self.text.lines().map(str::trim).zip(1..);
        while let Some((line, number)) = lines.next() {
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            let installed = if line == OPENPGP_BEGIN {
                let body = lines.by_ref().map(|(line, _)| line).take_while(|line| *line != OPENPGP_END);
                self.import_openpgp_keys(&body.collect::<Vec<_>>().join("\n"))
            } else {
                allowed_signers += &format!("{line}\n");
                self.check_ssh_line(line)
            };
            installed.map_err(|cause| GitError(format!("line {number}: {cause}")))?;
            has_key = true;
        }
        if !has_key {
            return Err(GitError("it contains no key".into()));
        }
        self.write("allowed_signers", &allowed_signers).map(drop)
    }

    fn import_openpgp_keys(&self, body: &str) -> Result<(), GitError> {
        let keys = self.write("keys.asc", &format!("{OPENPGP_BEGIN}\n{body}\n{OPENPGP_END}\n"))?;
        let mut import = Command::new("gpg");
        program::run(
            import.env("GNUPGHOME", &self.folder).args(["--batch", "--quiet", "--import"]).arg(keys),
        )?;
        Ok(())
    }

    /// Checks a line of the form `principal [options] key-type key`.
    fn check_ssh_line(&self, line: &str) -> Result<(), GitError> {
        let words: Vec<_> = line.split_whitespace().skip(1).collect();
        let is_key_type = |word: &str| SSH_KEY_PREFIXES.iter().any(|prefix| word.starts_with(prefix));
        let Some(key) = words.windows(2).find(|pair| is_key_type(pair[0])) else {
            let expected =
                "expected `name@example.com ssh-ed25519 AAAA...`, or an armored OpenPGP public key";
            return Err(GitError(expected.into()));
        };
        let key = self.write("key.pub", &key.join(" "))?;
        program::run(Command::new("ssh-keygen").args(["-l", "-f"]).arg(key)).map(drop)
    }

    fn write(&self, name: &str, text: &str) -> Result<PathBuf, GitError> {
        let path = self.folder.join(name);
        fs::write(&path, text).map_err(|cause| GitError::writing(&path, &cause))?;
        Ok(path)
    }

    /// Fails unless one of the keys has signed the commit.
    pub fn verify(&self, commit: &str, repository: &LocalRepository) -> Result<(), GitError> {
        let mut command = repository.git();
        command.env("GNUPGHOME", &self.folder).env("GRANTRY_SIGNERS", self.folder.join("allowed_signers"));
        command.args([
            "--config-env=gpg.ssh.allowedSignersFile=GRANTRY_SIGNERS",
            "-c",
            "gpg.x509.program=false",
        ]);
        match program::run(command.args(["verify-commit", commit])) {
            Ok(_) => Ok(()),
            Err(GitError(cause)) if cause.is_empty() => {
                Err(GitError(format!("the commit {commit} is not signed")))
            }
            Err(cause) => Err(GitError(format!(
                "the commit {commit} is not signed by a key in {}: {cause}",
                self.file.display()
            ))),
        }
    }
}
