//! Detects text that is given as a secret but is really a hash, a placeholder or ciphertext.
//!
//! If Grantry accepted such text, the string that anybody can read in Git would itself be the working secret.

use std::sync::LazyLock;

use regex::Regex;

/// A kind of text that is not a secret.
pub struct NonSecret {
    /// What the text is, as in "a password hash".
    pub description: &'static str,
    pub remedy: &'static str,
}

pub const DECRYPT_FIRST: &str = "decrypt it before Grantry reads it, as Flux or External Secrets do, or use {hash: ...} or {generate: true}";

/// Matches the hash formats of crypt(3), PHC, htpasswd, Django, Werkzeug, LDAP, Spring and ASP.NET. It must match
/// everything that `{hash: ...}` accepts.
const HASH: &str = concat!(
    r"^\$(2[abxy]\$\d\d\$|argon2(id|i|d)\$|scrypt\$|pbkdf2[-a-z0-9]*\$|(1|5|6|y|apr1)\$[^$]+\$.{20})",
    r"|^\$[PH]\$.{31}$",
    r"|^(pbkdf2_sha\d+|bcrypt(_sha256)?|argon2|scrypt)\$.*\$",
    r"|^(pbkdf2:sha\d+|scrypt:\d+)[:0-9]*\$.*\$",
    r"|^\{(?i:bcrypt|argon2|pbkdf2([-_]sha\d+)?|scrypt|crypt|ssha\d*|sha\d*)(@[^}]*)?\}",
    r"|^AQAAAA[AEI]A[A-Za-z0-9+/]{50,}={0,2}$",
);

/// Matches the placeholders of envsubst, Compose, Dex, Kubernetes, Helm, GitHub Actions and secret injectors.
const PLACEHOLDER: &str = concat!(
    r"\$\{[A-Za-z_][A-Za-z0-9_.]*(:[^}]*)?\}",
    r"|^\$\{.*\}$|^\$\(.*\)$|^\{\{.*\}\}$|^\$([A-Z][A-Z0-9]*|[A-Za-z0-9]*_[A-Za-z0-9_]*)$",
    r"|^(vault:|op://|ref\+[a-z]+://|<path:.*>$)",
);

/// Matches the output of SOPS, age, OpenPGP, Ansible Vault and Spring. The last alternative is the header of
/// git-crypt, decoded as UTF-16.
const CIPHERTEXT: &str = concat!(
    r"ENC\[AES256_GCM,|-----BEGIN (AGE ENCRYPTED FILE|PGP MESSAGE)-----",
    r"|^(age-encryption\.org/|\$ANSIBLE_VAULT;|\{cipher\}|G\x{4954}\x{4352}\x{5950})",
);

const NON_SECRETS: [(&str, NonSecret); 3] = [
    (CIPHERTEXT, NonSecret { description: "ciphertext", remedy: DECRYPT_FIRST }),
    (
        HASH,
        NonSecret {
            description: "a password hash",
            remedy: "write an argon2, bcrypt, PBKDF2 or scrypt hash as {hash: \"...\"}; `grantry secret hash` makes one",
        },
    ),
    (
        PLACEHOLDER,
        NonSecret {
            description: "a placeholder that nothing has replaced",
            remedy: "to read an environment variable, write {env: NAME}, and set it to the secret itself",
        },
    ),
];

impl NonSecret {
    pub fn detect(text: &str) -> Option<&'static Self> {
        static PATTERNS: LazyLock<Vec<Option<Regex>>> =
            LazyLock::new(|| NON_SECRETS.iter().map(|(pattern, _)| Regex::new(pattern).ok()).collect());
        // Compiling the patterns takes time and memory, so it is avoided for an ordinary random secret. Text that
        // matches a pattern has one of these characters (U+4954 is in git-crypt's header), or ASP.NET's prefix.
        if !text.contains(['$', '{', '[', ':', ' ', '.', '\u{4954}']) && !text.starts_with("AQAAAA") {
            return None;
        }
        for (pattern, (_, non_secret)) in PATTERNS.iter().zip(&NON_SECRETS) {
            if pattern.as_ref().is_some_and(|pattern| pattern.is_match(text.trim())) {
                return Some(non_secret);
            }
        }
        None
    }

    /// The error message for such text when the config file itself contains it.
    pub fn inline_message(&self) -> String {
        format!("this is {}, and would itself be the working secret", self.description)
    }
}
