//! The login form and the console, over HTTP. `tests/interop/node` tests them in a real browser.

mod console;
mod login;
