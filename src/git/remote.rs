//! The remote repository and the ref to follow. The URL may contain a credential, which only `git` gets to see.

use std::{fmt, process::Command, time::Duration};

use percent_encoding::percent_decode_str;

use super::{GitError, program::one_line};
use crate::model::MASK;

/// The name of the remote in Git's config. It exists only on the command line, so the URL is never stored.
pub const REMOTE_NAME: &str = "grantry-source";

/// A credential helper that answers with the user name and the password in its environment.
const CREDENTIAL_HELPER: &str = r#"!answer() { if [ "$1" = get ]; then printf 'username=%s\npassword=%s\n' "$GRANTRY_REMOTE_USER" "$GRANTRY_REMOTE_PASSWORD"; fi; }; answer"#;

/// What to fetch, and how long a fetch may take.
#[derive(Clone)]
pub struct Remote {
    pub url: RemoteUrl,
    pub reference: RemoteRef,
    pub timeout: Duration,
}

/// The URL or path of a repository. It is displayed without its user name and password.
#[derive(Clone)]
pub struct RemoteUrl {
    /// The scheme with its `://`. It is empty for a path, and for SSH's short form `user@host:path`.
    scheme: String,
    /// What stands between the scheme and the `@`.
    user_info: Option<String>,
    host_and_path: String,
}

impl RemoteUrl {
    /// Checks a URL. An error never quotes it.
    pub fn parse(text: &str) -> Result<Self, GitError> {
        // A variable that is filled from a file often ends with a line break.
        let text = text.trim();
        let refuse = |why: &str| Err(GitError(format!("--git: the URL {why}")));
        if text.is_empty() || text.starts_with('-') || text.contains(char::is_control) {
            return refuse("is empty, starts with \"-\", or contains a control character");
        }
        if text.split_once("::").is_some_and(|(helper, _)| !helper.contains(['/', '[', ':'])) {
            return refuse("names a remote helper, as in `ext::`; use https://, ssh:// or a path");
        }
        let Some((scheme, rest)) = text.split_once("://") else {
            let login = text.split_once('@').filter(|(user, _)| !user.contains('/'));
            // This also catches a mistyped scheme, such as `https:/` or `https//`.
            if text.rsplit_once('@').is_some_and(|(before, _)| before.contains(':') || before.contains("//"))
            {
                return refuse("has a password but no scheme; start it with https://");
            }
            return Ok(Self::new("", login, text));
        };
        if !["https", "http", "ssh", "git", "file"].contains(&scheme) {
            return refuse("must start with https://, http://, ssh://, git:// or file://, or be a path");
        }
        let login = rest.rsplit_once('@').filter(|_| scheme != "file");
        // Git would take a part of such a password for the host, and print it.
        if login.is_some_and(|(user_info, _)| user_info.contains(['/', '@'])) {
            return refuse("has \"/\" or \"@\" before its last \"@\"; write them as %2F and %40");
        }
        if scheme != "file" && rest.contains(['?', '#']) {
            return refuse(
                "contains \"?\" or \"#\"; write them as %3F and %23, and name a branch with --git-ref",
            );
        }
        if !scheme.starts_with("http") && login.is_some_and(|(user_info, _)| user_info.contains(':')) {
            return refuse("has a password, which Git can send only over https:// and http://");
        }
        Ok(Self::new(&format!("{scheme}://"), login, rest))
    }

    fn new(scheme: &str, login: Option<(&str, &str)>, without_login: &str) -> Self {
        Self {
            scheme: scheme.into(),
            user_info: login.map(|(user_info, _)| user_info.into()),
            host_and_path: login.map_or(without_login, |(_, rest)| rest).into(),
        }
    }

    /// Defines the remote [`REMOTE_NAME`] for a `git` command.
    ///
    /// A password is taken out of the URL, because Git passes the URL to its own helpers as an argument, which other
    /// users can see. It also replaces the user's credential helpers, which would store it.
    pub(super) fn add_to(&self, command: &mut Command) {
        let Self { scheme, user_info, host_and_path } = self;
        let mut url = self.to_string();
        if let Some((user, password)) = user_info.as_ref().and_then(|user_info| user_info.split_once(':')) {
            let host = host_and_path.split('/').next().unwrap_or_default();
            command.args(["-c", "credential.helper="]);
            command.arg("-c").arg(format!("credential.{scheme}{host}.helper={CREDENTIAL_HELPER}"));
            command.env("GRANTRY_REMOTE_USER", decode(user)).env("GRANTRY_REMOTE_PASSWORD", decode(password));
        } else if let Some(user) = user_info {
            url = format!("{scheme}{user}@{host_and_path}");
        }
        command.env("GRANTRY_REMOTE_URL", url);
        command.arg(format!("--config-env=remote.{REMOTE_NAME}.url=GRANTRY_REMOTE_URL"));
    }

    /// Git's error output as one line, without any credential.
    pub(super) fn redact(&self, output: &str) -> String {
        let mut output = output.to_owned();
        if let Some(user_info) = &self.user_info {
            output = output.replace(&format!("{user_info}@"), "");
            // Over HTTP, a user name without a password is often a token. An SSH user, such as `git`, is not.
            let (user, password) = user_info.split_once(':').unwrap_or((user_info, ""));
            for secret in [password, user] {
                if self.scheme.starts_with("http") && !secret.is_empty() {
                    output = replace_word(&replace_word(&output, secret), &decode(secret));
                }
            }
        }
        // The user's Git config may have rewritten the URL to one with another credential.
        let words: Vec<_> = output.split_whitespace().map(without_user_info).collect();
        one_line(&words.join(" "))
    }
}

impl fmt::Display for RemoteUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.scheme, self.host_and_path)
    }
}

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// Masks `secret` in `text`. A very short one, such as the `x` in `token:x`, is masked only as a whole word, so that
/// the message stays readable.
fn replace_word(text: &str, secret: &str) -> String {
    const SHORTEST_TOKEN: usize = 6;
    if secret.len() >= SHORTEST_TOKEN {
        return text.replace(secret, MASK);
    }
    let is_secret = |word: &str| word.trim_matches(['\'', '"', ':', ',', '.']) == secret;
    let words: Vec<_> =
        text.split_whitespace().map(|word| if is_secret(word) { MASK } else { word }).collect();
    words.join(" ")
}

fn without_user_info(word: &str) -> String {
    let Some((scheme, rest)) = word.split_once("://") else { return word.to_owned() };
    format!("{scheme}://{}", rest.rsplit('@').next().unwrap_or_default())
}

/// A branch, a tag, a full ref name, a commit id or `HEAD`.
#[derive(Clone)]
pub struct RemoteRef(String);

impl RemoteRef {
    /// Refuses what Git would read as an option, a refspec or a pattern.
    pub fn parse(text: &str) -> Result<Self, GitError> {
        let is_special = |character: char| character.is_control() || " ~^:?*[\\".contains(character);
        if text.is_empty() || text.starts_with(['-', '+']) || text.contains(is_special) || text.contains("..")
        {
            return Err(GitError(format!("--git-ref: {text:?} is not the name of a branch or a tag")));
        }
        Ok(Self(text.into()))
    }

    /// Whether this may be the name of a branch as well as of a tag.
    pub(super) fn is_short_name(&self) -> bool {
        self.0 != "HEAD" && !self.0.starts_with("refs/") && !is_commit_id(&self.0)
    }
}

impl fmt::Display for RemoteRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

pub fn is_commit_id(text: &str) -> bool {
    text.len() == 40 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}
