//! The HTML pages.

mod branding;
mod rendering;
