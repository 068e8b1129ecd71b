//! The HTML pages.

mod rendering;
