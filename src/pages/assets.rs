//! The scripts and stylesheet of the console and the account page. They are embedded and served as written, with no
//! build step. `console/` may have one level of subfolders.

use std::sync::LazyLock;

use include_dir::{Dir, File, include_dir};

use crate::crypto::sha256;

static FILES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/src/pages/console");

/// A hash of all the files. It is part of their URLs, so browsers can cache them forever.
pub static VERSION: LazyLock<String> = LazyLock::new(|| {
    let files = FILES.files().chain(FILES.dirs().flat_map(Dir::files));
    hex::encode(&sha256(&files.map(File::contents).collect::<Vec<_>>().concat())[..8])
});

/// The contents and media type of a file. `name` is relative to `console/`.
pub fn file(name: &str) -> Option<(&'static [u8], &'static str)> {
    let media_type =
        if name.ends_with(".css") { "text/css; charset=utf-8" } else { "text/javascript; charset=utf-8" };
    Some((FILES.get_file(name)?.contents(), media_type))
}
