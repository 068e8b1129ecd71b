//! Users' text in a query.

use sea_orm::sea_query::LikeExpr;

/// What a search looks through. SQLite would fold only ASCII, and PostgreSQL takes no NUL.
pub(in crate::store) fn search_text<'t>(texts: impl IntoIterator<Item = &'t str>) -> String {
    texts.into_iter().collect::<Vec<_>>().join("\n").to_lowercase().replace('\0', "\u{fffd}")
}

/// Matches what holds `text`, in which nothing is a wildcard.
pub(in crate::store) fn like_containing(text: &str) -> LikeExpr {
    let plain = search_text([text]);
    LikeExpr::new(format!("%{}%", plain.replace('!', "!!").replace('%', "!%").replace('_', "!_"))).escape('!')
}
