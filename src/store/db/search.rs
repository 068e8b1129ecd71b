//! Case-insensitive substring search that works the same on both databases.

use sea_orm::{ColumnTrait, Condition, sea_query::LikeExpr};

/// Further words of a search are ignored, so that the size of its query is bounded.
const MAX_WORDS: usize = 30;

/// Builds the value of a `findable_by` column. It is lowercased here because SQLite folds only ASCII, and NUL is
/// replaced because PostgreSQL rejects it.
pub(in crate::store) fn search_text<'t>(texts: impl IntoIterator<Item = &'t str>) -> String {
    texts.into_iter().collect::<Vec<_>>().join("\n").to_lowercase().replace('\0', "\u{fffd}")
}

/// A pattern that matches a `findable_by` value containing `text`. Wildcards in `text` are escaped.
pub(in crate::store) fn like_containing(text: &str) -> LikeExpr {
    let plain = search_text([text]);
    LikeExpr::new(format!("%{}%", plain.replace('!', "!!").replace('%', "!%").replace('_', "!_"))).escape('!')
}

/// Selects the rows whose `findable_by` column contains each word of `text`, also as part of a longer word.
pub(in crate::store) fn contains_each_word(column: impl ColumnTrait, text: &str) -> Condition {
    let words = text.split_whitespace().take(MAX_WORDS);
    words.fold(Condition::all(), |all, word| all.add(column.like(like_containing(word))))
}
