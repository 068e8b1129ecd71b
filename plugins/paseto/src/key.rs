//! Parses signing keys and public keys. The decoders' errors are never passed on, because they quote their
//! input.

use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::{Engine, alphabet};
use ed25519_compact::{KeyPair, Seed};
use grantry_plugin::{Error, Result};
use pasetors::keys::{AsymmetricPublicKey, AsymmetricSecretKey};
use pasetors::paserk::{FormatAsPaserk, Id};
use pasetors::version4::V4;
use serde::Serialize;
use zeroize::Zeroizing;

/// Trailing bits are ignored, so that any 43 base64 characters are a seed.
const LENIENT: GeneralPurposeConfig = GeneralPurposeConfig::new()
    .with_decode_padding_mode(DecodePaddingMode::Indifferent)
    .with_decode_allow_trailing_bits(true);
const STANDARD: GeneralPurpose = GeneralPurpose::new(&alphabet::STANDARD, LENIENT);
const URL_SAFE: GeneralPurpose = GeneralPurpose::new(&alphabet::URL_SAFE, LENIENT);

/// An Ed25519 key pair.
pub(crate) struct Key {
    pub secret: AsymmetricSecretKey<V4>,
    pub public: PublicKey,
}

impl Key {
    /// Parses a PASERK or a seed. `name` is the name of the secret, for error messages.
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let bad_key = |reason| Error::invalid_params(format!("the secret `{name}` {reason}"));
        // A key that was read from a file ends in a newline.
        let text = text.trim();
        let secret = match text.strip_prefix("k4.secret.") {
            Some(data) => from_paserk(data),
            None => from_seed(text),
        };
        let secret = secret.map_err(bad_key)?;
        let public = AsymmetricPublicKey::try_from(&secret).ok().and_then(|key| PublicKey::new(&key));
        Ok(Self { secret, public: public.ok_or_else(|| bad_key("has no public half"))? })
    }
}

/// A public key in the form that is published.
#[derive(Clone, PartialEq, Serialize)]
pub(crate) struct PublicKey {
    /// `k4.pid.…`
    pub kid: String,
    /// `k4.public.…`
    paserk: String,
}

impl PublicKey {
    pub fn parse(text: &str) -> Option<Self> {
        Self::new(&AsymmetricPublicKey::try_from(text.trim()).ok()?)
    }

    fn new(key: &AsymmetricPublicKey<V4>) -> Option<Self> {
        Some(Self { kid: paserk(&Id::from(key))?, paserk: paserk(key)? })
    }
}

fn from_paserk(data: &str) -> Result<AsymmetricSecretKey<V4>, &'static str> {
    let bytes = URL_SAFE.decode(data).ok().map(Zeroizing::new).filter(|bytes| bytes.len() == 64);
    let bytes = bytes.ok_or("must hold 64 bytes of URL-safe base64 after `k4.secret.`")?;
    refuse_zeros(&bytes[..Seed::BYTES])?;
    AsymmetricSecretKey::from(&bytes).map_err(|_| "holds a public key that does not match its seed")
}

fn from_seed(text: &str) -> Result<AsymmetricSecretKey<V4>, &'static str> {
    let decodings = [hex::decode(text).ok(), URL_SAFE.decode(text).ok(), STANDARD.decode(text).ok()];
    let decodings = Zeroizing::new(decodings);
    let seed = decodings.iter().flatten().find_map(|bytes| Seed::from_slice(bytes).ok());
    let seed = seed.ok_or("must be a `k4.secret.` PASERK, or 32 bytes in base64 or hex")?;
    refuse_zeros(&*seed)?;
    AsymmetricSecretKey::from(&*KeyPair::from_seed(seed).sk).map_err(|_| "is not an Ed25519 seed")
}

/// Refuses an all-zero seed, because deriving a key from one panics.
fn refuse_zeros(seed: &[u8]) -> Result<(), &'static str> {
    if seed.iter().all(|byte| *byte == 0) { Err("must not be all zeros") } else { Ok(()) }
}

fn paserk(item: &impl FormatAsPaserk) -> Option<String> {
    let mut text = String::new();
    item.fmt(&mut text).ok().map(|()| text)
}
