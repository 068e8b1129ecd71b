//! The login form and the console, over HTTP. `tests/interop/node` tests them in a real browser.

mod consent_choices;
mod console;
mod error_pages;
mod login;
mod repeats;
