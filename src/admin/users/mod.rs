//! The users, as the APIs and commands show them.
//!
//! `listing` lists them for operators. `grants` and `applications` show a user what they have authorized.

pub mod applications;
pub mod grants;
mod listing;

pub use listing::{UserRow, find, list_all, list_page, subs_named};
