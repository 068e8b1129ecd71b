//! Reads a text file of limited size, in any of the encodings that editors save.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::Path,
};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::model::ByteSize;

/// Why a text file could not be read.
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

/// Reads a file in UTF-8 or UTF-16, with or without a byte order mark.
pub fn read_text(path: &Path, limit: ByteSize) -> Result<String, FileReadError> {
    // Opening a named pipe would block forever, so the type of the file is checked first.
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        return Err(FileReadError::NotAFile);
    }
    let max_length = u64::try_from(limit.0).unwrap_or(u64::MAX);
    if metadata.len() > max_length {
        return Err(FileReadError::TooLarge(limit));
    }

    // The file may have grown since its size was read.
    let mut bytes = Vec::new();
    File::open(path)?.take(max_length.saturating_add(1)).read_to_end(&mut bytes)?;
    if bytes.len() > limit.0 {
        return Err(FileReadError::TooLarge(limit));
    }
    decode(&bytes)
}

fn decode(bytes: &[u8]) -> Result<String, FileReadError> {
    // Without a byte order mark, a zero byte in the first character means UTF-16 (YAML 1.2 section 5.2).
    let (encoding, mark_length) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });

    let (text, has_errors) = encoding.decode_without_bom_handling(&bytes[mark_length..]);
    if has_errors {
        let valid_start = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
        return Err(FileReadError::Encoding(valid_start.matches('\n').count() + 1));
    }
    Ok(text.into_owned())
}

/// Turns CRLF and CR into LF.
pub fn normalize_line_endings(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}
