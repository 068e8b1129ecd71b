//! The master key, and the file that holds it if the config supplies none.

use std::{
    fs::{self, DirBuilder, File},
    io::{self, ErrorKind, Write},
    os::unix::fs::DirBuilderExt,
    path::Path,
};

use base64::{
    Engine,
    engine::general_purpose::{STANDARD, STANDARD_NO_PAD},
};
use secrecy::zeroize::Zeroizing;

use super::sealer::Sealer;
use crate::crypto::CryptoError;

/// The key that wraps the data key. It is kept outside the database, and encrypts nothing else.
pub struct MasterKey(pub(in crate::crypto) Sealer);

impl MasterKey {
    /// Parses 32 bytes in standard or URL-safe base64, with or without padding.
    pub fn parse(text: &str) -> Result<Self, CryptoError> {
        let standard = Zeroizing::new(text.trim().trim_end_matches('=').replace('-', "+").replace('_', "/"));
        let bytes = STANDARD_NO_PAD.decode(&*standard).map_err(|_| CryptoError::MalformedMasterKey)?;
        Sealer::new(&Zeroizing::new(bytes)).map(Self).map_err(|_| CryptoError::MalformedMasterKey)
    }

    pub fn read(path: &Path) -> Result<Self, CryptoError> {
        let text = fs::read_to_string(path).map_err(|cause| {
            CryptoError::MasterKeyFile(format!(
                "cannot be read from {}: {cause}; restore that file, or set server.master_key",
                path.display()
            ))
        })?;
        Self::parse(&Zeroizing::new(text))
    }

    /// Writes a new key file unless one exists. If two processes race, the file contains the complete key of one of
    /// them.
    pub fn create_if_absent(path: &Path) -> Result<(), CryptoError> {
        match write_new_key(path) {
            Err(cause) if cause.kind() != ErrorKind::AlreadyExists => {
                Err(CryptoError::MasterKeyFile(format!("cannot be written to {}: {cause}", path.display())))
            }
            _ => Ok(()),
        }
    }
}

/// Writes a complete temporary file, and then gives it the name `path`. Fails with `AlreadyExists` if that name is
/// taken.
fn write_new_key(path: &Path) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{}", STANDARD.encode(rand::random::<[u8; 32]>()))?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)?;
    // Sync the folder too, so that the file's name survives a crash.
    File::open(folder)?.sync_all()
}
