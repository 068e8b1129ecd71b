//! Reading a file as people save it.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::discover::DiscoveredFile;
use crate::{config::delegation::Team, model::ByteSize, policy::Severity};

/// A config file that was read.
pub struct SourceFile {
    /// As the user would type it.
    pub path: PathBuf,
    /// Relative to its `--config`.
    pub name: String,
    /// Which `--config` it is under.
    pub root: usize,
    pub team: Option<Arc<Team>>,
    pub text: String,
    /// How many more errors, and warnings, may quote a line.
    quotes_left: [AtomicUsize; 2],
}

impl SourceFile {
    pub fn new(DiscoveredFile { path, name, root, team, .. }: DiscoveredFile, text: String) -> Self {
        let name = name.to_string_lossy().into();
        Self { path, name, root, team, text, quotes_left: [100, 10].map(AtomicUsize::new) }
    }

    /// Masking a line reads all above it, so a file with a fault in each of its items is quoted only so often.
    pub fn take_quote(&self, severity: Severity) -> bool {
        let left = &self.quotes_left[usize::from(severity == Severity::Warning)];
        left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).is_ok()
    }

    /// What the paths in it are relative to.
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }
}

#[derive(Debug, thiserror::Error)]
pub enum FileReadError {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("it is not a regular file")]
    NotAFile,
    #[error("it is larger than {0}")]
    TooLarge(ByteSize),
    #[error("line {0} is neither UTF-8 nor UTF-16")]
    Encoding(usize),
}

/// UTF-8 or UTF-16, with or without a byte order mark.
pub fn read_text(path: &Path, limit: ByteSize) -> Result<String, FileReadError> {
    // Opening a pipe would wait for ever.
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        return Err(FileReadError::NotAFile);
    }
    let most = u64::try_from(limit.0).unwrap_or(u64::MAX);
    let mut bytes = Vec::new();
    if metadata.len() > most
        || File::open(path)?.take(most.saturating_add(1)).read_to_end(&mut bytes)? > limit.0
    {
        return Err(FileReadError::TooLarge(limit));
    }
    // Without a mark, UTF-16 shows by the zero byte of its first character (YAML 1.2 section 5.2).
    let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or(match bytes[..] {
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    match encoding.decode_without_bom_handling(&bytes[mark..]) {
        (text, false) => Ok(text.into_owned()),
        (text, true) => {
            let good = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
            Err(FileReadError::Encoding(good.matches('\n').count() + 1))
        }
    }
}
