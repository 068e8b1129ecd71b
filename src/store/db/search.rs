//! Case-insensitive substring search that works the same on both databases.

use sea_orm::{
    ColumnTrait, Condition,
    sea_query::{Expr, ExprTrait, Func, LikeExpr},
};

/// Further words of a search are ignored, so that the size of its query is bounded.
const MAX_WORDS: usize = 30;

/// Builds the value of a `findable_by` column. It is lowercased here because SQLite folds only ASCII, and NUL is
/// replaced because PostgreSQL rejects it.
pub(in crate::store) fn search_text<'t>(texts: impl IntoIterator<Item = &'t str>) -> String {
    texts.into_iter().collect::<Vec<_>>().join("\n").to_lowercase().replace('\0', "\u{fffd}")
}

/// A pattern that matches a `findable_by` value containing `text`. Wildcards in `text` are escaped.
pub(in crate::store) fn like_containing(text: &str) -> LikeExpr {
    like_containing_verbatim(&search_text([text]))
}

fn like_containing_verbatim(plain: &str) -> LikeExpr {
    LikeExpr::new(format!("%{}%", plain.replace('!', "!!").replace('%', "!%").replace('_', "!_"))).escape('!')
}

/// Selects the rows whose `findable_by` column contains each word of `text`, also as part of a longer word.
pub(in crate::store) fn contains_each_word(column: impl ColumnTrait, text: &str) -> Condition {
    let words = text.split_whitespace().take(MAX_WORDS);
    words.fold(Condition::all(), |all, word| all.add(column.like(like_containing(word))))
}

/// Like [`contains_each_word`], for a text that the database has to lowercase. A database that folds only ASCII finds
/// another capital letter only if the word has it as a capital too.
pub(in crate::store) fn unfolded_contains_each_word(unfolded: Expr, text: &str) -> Condition {
    let lowercased = Expr::from(Func::lower(unfolded));
    text.split_whitespace().take(MAX_WORDS).fold(Condition::all(), |all, word| {
        let only_ascii_folded = word.to_ascii_lowercase().replace('\0', "\u{fffd}");
        let patterns = [like_containing(word), like_containing_verbatim(&only_ascii_folded)];
        all.add(
            patterns.into_iter().fold(Condition::any(), |any, like| any.add(lowercased.clone().like(like))),
        )
    })
}
