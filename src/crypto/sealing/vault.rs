//! The vault: sealing and keyed digests under the data key.

use secrecy::zeroize::Zeroizing;
use serde::{Serialize, de::DeserializeOwned};

use super::sealer::Sealer;
use crate::{
    crypto::{CryptoError, HmacKey, MasterKey, Sha256, sha256},
    model::{Credential, CredentialKind, CredentialRole, Digest},
    system::stamp_of,
};

/// What a value is sealed or digested for. A value that was made for one purpose is useless for any other.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    /// The result of a step of a login that runs only once, and the key by which it is found.
    BrowserStep,
    /// The suffix in the names of this server's cookies, or the proof that a browser has signed in before.
    Cookie,
    /// The name of a counter for throttling or a quota.
    Counter,
    Credential,
    /// The state of a device authorization, and the codes by which it is found.
    Device,
    ExportedSecret,
    /// The CSRF token of a form.
    CsrfToken,
    /// An authorization request that is pushed or in progress.
    HeldRequest,
    /// The SHA-256 of a token or secret whose value an import did not include.
    ImportedDigest,
    /// A DPoP nonce.
    DpopNonce,
    PairwiseKey,
    /// An entry of the replay cache.
    Replay,
    /// The id of the database.
    Instance,
    Session,
    /// The next refresh token, which is derived from the previous one.
    NextRefreshToken,
    /// The username that was typed with a wrong password.
    TypedUsername,
    /// A login that is in progress at an upstream provider.
    UpstreamLogin,
    SlowHash,
    /// A secret that Grantry generates for a plugin.
    PluginSecret,
    /// A value that a plugin stores through a host service.
    PluginValue,
    Revision,
    SigningKey,
    Token,
}

impl Purpose {
    /// The labels are part of the stored format. Never change one.
    fn label(self) -> &'static str {
        match self {
            Self::BrowserStep => "browser step",
            Self::Cookie => "cookie",
            Self::Counter => "counter",
            Self::Credential => "credential",
            Self::Device => "device",
            Self::ExportedSecret => "exported secret",
            Self::CsrfToken => "form",
            Self::HeldRequest => "held request",
            Self::ImportedDigest => "imported digest",
            Self::DpopNonce => "nonce",
            Self::PairwiseKey => "pairwise key",
            Self::Replay => "replay",
            Self::Instance => "instance",
            Self::Session => "session",
            Self::NextRefreshToken => "successor",
            Self::TypedUsername => "typed username",
            Self::UpstreamLogin => "upstream login",
            Self::SlowHash => "slow hash",
            Self::PluginSecret => "plugin secret",
            Self::PluginValue => "plugin value",
            Self::Revision => "revision",
            Self::SigningKey => "signing key",
            Self::Token => "token",
        }
    }
}

const DATA_KEY_CONTEXT: &str = "data key";
/// Marks a sealed SHA-256 that is stored in place of a sealed token or secret. Sealed values never contain a colon.
const DIGEST_ONLY_PREFIX: &str = "sha256:";

/// The keys that are derived from the data key: one to seal values, and one to make keyed digests.
pub struct Vault {
    sealer: Sealer,
    digest_key: HmacKey,
}

impl Vault {
    /// Unwraps the database's data key with whichever master key wrapped it.
    pub fn from_wrapped_key(wrapped: &str, master_keys: &[MasterKey]) -> Result<Self, CryptoError> {
        let data_key = master_keys.iter().find_map(|master| master.0.open(DATA_KEY_CONTEXT, wrapped).ok());
        Self::from_data_key(&data_key.ok_or(CryptoError::WrongMasterKey)?)
    }

    /// Wraps the data key with the first master key. `None` unless it is wrapped with one of the other master keys.
    pub fn rewrap(wrapped: &str, master_keys: &[MasterKey]) -> Result<Option<String>, CryptoError> {
        let Some((newest, older)) = master_keys.split_first() else { return Ok(None) };
        if newest.0.open(DATA_KEY_CONTEXT, wrapped).is_ok() {
            return Ok(None);
        }
        let data_key = older.iter().find_map(|master| master.0.open(DATA_KEY_CONTEXT, wrapped).ok());
        data_key.map(|data_key| newest.0.seal(DATA_KEY_CONTEXT, &data_key)).transpose()
    }

    /// Generates a data key for a new database, and returns it wrapped with the first master key.
    pub fn generate_wrapped_key(master_keys: &[MasterKey]) -> Result<String, CryptoError> {
        let newest = master_keys.first().ok_or(CryptoError::MalformedMasterKey)?;
        newest.0.seal(DATA_KEY_CONTEXT, &*Zeroizing::new(rand::random::<[u8; 32]>()))
    }

    /// A vault with a random data key, for commands that have no database.
    pub fn ephemeral() -> Result<Self, CryptoError> {
        Self::from_data_key(&rand::random::<[u8; 32]>())
    }

    fn from_data_key(data_key: &[u8]) -> Result<Self, CryptoError> {
        let root = HmacKey::new(data_key);
        Ok(Self {
            sealer: Sealer::new(&root.sign(b"seal"))?,
            digest_key: HmacKey::new(&root.sign(b"digest")),
        })
    }

    pub fn seal(&self, purpose: Purpose, plain: &[u8]) -> Result<String, CryptoError> {
        self.sealer.seal(purpose.label(), plain)
    }

    pub fn open(&self, purpose: Purpose, sealed: &str) -> Result<Zeroizing<Vec<u8>>, CryptoError> {
        self.sealer.open(purpose.label(), sealed)
    }

    pub fn open_text(&self, purpose: Purpose, sealed: &str) -> Result<String, CryptoError> {
        String::from_utf8(self.open(purpose, sealed)?.to_vec()).map_err(|_| CryptoError::Damaged)
    }

    /// Seals the SHA-256 of a token or secret. It is stored in place of the value if an import included only the
    /// SHA-256.
    pub fn seal_digest(&self, digest: Sha256) -> Result<String, CryptoError> {
        Ok(format!("{DIGEST_ONLY_PREFIX}{}", self.seal(Purpose::ImportedDigest, &digest.0)?))
    }

    /// Opens a sealed token or secret. `None` if only its SHA-256 is stored.
    pub fn open_unless_digest_only(
        &self,
        purpose: Purpose,
        sealed: &str,
    ) -> Result<Option<String>, CryptoError> {
        if sealed.starts_with(DIGEST_ONLY_PREFIX) {
            return Ok(None);
        }
        self.open_text(purpose, sealed).map(Some)
    }

    /// The SHA-256 of a sealed token or secret, whether the value itself or only the SHA-256 is stored.
    pub fn sha256_of_sealed(&self, purpose: Purpose, sealed: &str) -> Result<Sha256, CryptoError> {
        let Some(sealed_digest) = sealed.strip_prefix(DIGEST_ONLY_PREFIX) else {
            return Ok(Sha256(sha256(&self.open(purpose, sealed)?)));
        };
        let digest = self.open(Purpose::ImportedDigest, sealed_digest)?;
        digest.as_slice().try_into().map(Sha256).map_err(|_| CryptoError::Damaged)
    }

    pub fn seal_json(&self, purpose: Purpose, value: &impl Serialize) -> Result<String, CryptoError> {
        self.seal(purpose, &serde_json::to_vec(value).map_err(|_| CryptoError::OperationFailed)?)
    }

    pub fn open_json<T: DeserializeOwned>(&self, purpose: Purpose, sealed: &str) -> Result<T, CryptoError> {
        serde_json::from_slice(&self.open(purpose, sealed)?).map_err(|_| CryptoError::Damaged)
    }

    /// The keyed digest of several values. JSON keeps the boundaries between them unambiguous.
    pub fn digest_json(&self, purpose: Purpose, parts: serde_json::Value) -> Digest {
        self.digest(purpose, parts.to_string().as_bytes())
    }

    /// The keyed digest of `value`.
    pub fn digest(&self, purpose: Purpose, value: &[u8]) -> Digest {
        self.digest_of_parts(purpose, [value])
    }

    /// The keyed digest of the concatenation of `parts`.
    pub fn digest_of_parts<'p>(&self, purpose: Purpose, parts: impl IntoIterator<Item = &'p [u8]>) -> Digest {
        // No label contains a zero byte, so that byte marks where the label ends.
        let label = [purpose.label().as_bytes(), &[0]];
        Digest(self.digest_key.sign_parts(label.into_iter().chain(parts)))
    }

    /// The digest by which a token's row is found.
    ///
    /// An opaque token starts with a stamp of its creation time (see `system::generate_stamped_secret`). The stamp replaces
    /// the first 48 bits of the digest, so that new rows are adjacent in the index. That leaves 208 bits.
    pub fn token_digest(&self, token: &str) -> Digest {
        let mut digest = self.digest(Purpose::Token, token.as_bytes());
        if let Some(stamp) = stamp_of(token) {
            digest.0[..stamp.len()].copy_from_slice(&stamp);
        }
        digest
    }

    /// The digest by which a token's row is found, if an import included only the token's SHA-256.
    pub fn imported_token_digest(&self, digest: Sha256) -> Digest {
        self.digest(Purpose::ImportedDigest, &digest.0)
    }

    /// Makes the credential for a secret of which an import included only the SHA-256. The secret can be checked and
    /// exported, but not shown.
    pub fn seal_credential_digest(
        &self,
        role: CredentialRole,
        digest: Sha256,
    ) -> Result<Credential, CryptoError> {
        let fingerprint = self.digest(Purpose::Credential, &digest.0);
        Ok(Credential::new(role, CredentialKind::Digest, fingerprint, Some(self.seal_digest(digest)?)))
    }

    /// Makes the credential for a secret that Grantry must be able to show or send.
    pub fn seal_credential(&self, role: CredentialRole, secret: &str) -> Result<Credential, CryptoError> {
        let sealed = Some(self.seal(Purpose::Credential, secret.as_bytes())?);
        Ok(Credential::new(role, CredentialKind::Digest, self.fingerprint(secret.as_bytes()), sealed))
    }

    /// An id that distinguishes this database from others. It reveals nothing about the data key.
    pub fn instance_id(&self) -> String {
        hex::encode(&self.digest(Purpose::Instance, b"").0[..16])
    }

    /// The keyed digest by which a secret is checked. The secret is hashed with SHA-256 first, so that a secret and
    /// its `sha256` form in the config have the same fingerprint.
    pub fn fingerprint(&self, secret: &[u8]) -> Digest {
        self.digest(Purpose::Credential, &sha256(secret))
    }
}
