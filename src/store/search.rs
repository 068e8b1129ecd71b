//! Users' text in a query.

use sea_orm::sea_query::LikeExpr;

/// Matches what holds `text`, in which nothing is a wildcard. PostgreSQL takes no NUL.
pub(super) fn holding(text: &str) -> LikeExpr {
    let plain = text.to_lowercase().replace('\0', "\u{fffd}");
    LikeExpr::new(format!("%{}%", plain.replace('!', "!!").replace('%', "!%").replace('_', "!_"))).escape('!')
}
