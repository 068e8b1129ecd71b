//! Tests of the repository itself: its layout, its comments, its schemas and its docs.

mod client_keys;
mod comments;
mod developer_pages;
mod docs;
mod layout;
mod schemas;
mod source_tree;
