//! The scripts and the style of the console and the account page. They are served as they are written.

use std::sync::LazyLock;

use include_dir::{Dir, File, include_dir};

use crate::crypto::sha256;

static FILES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/src/pages/console");

/// Part of their URLs, so that a browser can keep them for good.
pub static VERSION: LazyLock<String> = LazyLock::new(|| {
    hex::encode(&sha256(&FILES.files().map(File::contents).collect::<Vec<_>>().concat())[..8])
});

/// With its media type.
pub fn file(name: &str) -> Option<(&'static [u8], &'static str)> {
    let media_type =
        if name.ends_with(".css") { "text/css; charset=utf-8" } else { "text/javascript; charset=utf-8" };
    Some((FILES.get_file(name)?.contents(), media_type))
}
