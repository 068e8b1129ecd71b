//! Text that stands where a secret should, and is not one: a hash, a placeholder or ciphertext. Taken as it is,
//! what anybody can read in Git would itself be the working secret.

use std::sync::LazyLock;

use regex::Regex;

pub struct NonSecret {
    /// What the text is, as in "a password hash".
    pub what: &'static str,
    pub remedy: &'static str,
}

pub const DECRYPT_FIRST: &str = "decrypt it before Grantry reads it, as Flux or External Secrets do, or use {hash: ...} or {generate: true}";

/// The start of the formats of crypt(3), PHC, htpasswd, Django, Werkzeug, LDAP, Spring and ASP.NET. It must match
/// all that `{hash: ...}` takes.
const HASH: &str = concat!(
    r"^\$(2[abxy]\$\d\d\$|argon2(id|i|d)\$|scrypt\$|pbkdf2[-a-z0-9]*\$|(1|5|6|y|apr1)\$[^$]+\$.{20})",
    r"|^\$[PH]\$.{31}$",
    r"|^(pbkdf2_sha\d+|bcrypt(_sha256)?|argon2|scrypt)\$.*\$",
    r"|^(pbkdf2:sha\d+|scrypt:\d+)[:0-9]*\$.*\$",
    r"|^\{(?i:bcrypt|argon2|pbkdf2([-_]sha\d+)?|scrypt|crypt|ssha\d*|sha\d*)(@[^}]*)?\}",
    r"|^AQAAAA[AEI]A[A-Za-z0-9+/]{50,}={0,2}$",
);

/// What envsubst, Compose, Dex, Kubernetes, Helm, GitHub Actions and secret injectors would have replaced.
const PLACEHOLDER: &str = concat!(
    r"\$\{[A-Za-z_][A-Za-z0-9_.]*(:[^}]*)?\}",
    r"|^\$\{.*\}$|^\$\(.*\)$|^\{\{.*\}\}$|^\$([A-Z][A-Z0-9]*|[A-Za-z0-9]*_[A-Za-z0-9_]*)$",
    r"|^(vault:|op://|ref\+[a-z]+://|<path:.*>$)",
);

/// SOPS, age, OpenPGP, Ansible Vault and Spring. The last is how the header of git-crypt reads as UTF-16.
const CIPHERTEXT: &str = concat!(
    r"ENC\[AES256_GCM,|-----BEGIN (AGE ENCRYPTED FILE|PGP MESSAGE)-----",
    r"|^(age-encryption\.org/|\$ANSIBLE_VAULT;|\{cipher\}|G\x{4954}\x{4352}\x{5950})",
);

const NON_SECRETS: [(&str, NonSecret); 3] = [
    (CIPHERTEXT, NonSecret { what: "ciphertext", remedy: DECRYPT_FIRST }),
    (
        HASH,
        NonSecret {
            what: "a password hash",
            remedy: "write an argon2, bcrypt, PBKDF2 or scrypt hash as {hash: \"...\"}; `grantry secret hash` makes one",
        },
    ),
    (
        PLACEHOLDER,
        NonSecret {
            what: "a placeholder that nothing has replaced",
            remedy: "to read an environment variable, write {env: NAME}, and set it to the secret itself",
        },
    ),
];

impl NonSecret {
    pub fn detect(text: &str) -> Option<&'static Self> {
        static PATTERNS: LazyLock<Vec<Option<Regex>>> =
            LazyLock::new(|| NON_SECRETS.iter().map(|(pattern, _)| Regex::new(pattern).ok()).collect());
        // Compiling the patterns takes time and memory, and a random secret has none of these.
        if !text.contains(['$', '{', '[', ':', ' ', '.', '\u{4954}']) && !text.starts_with("AQAAAA") {
            return None;
        }
        let mut known = PATTERNS.iter().zip(&NON_SECRETS);
        let found = known.find(|(pattern, _)| pattern.as_ref().is_some_and(|own| own.is_match(text.trim())));
        found.map(|(_, (_, mistake))| mistake)
    }
}
