//! Parses YAML and TOML into one tree of nodes that know their position, and decodes typed values from it.
//!
//! With one tree, types, suggestions and positions work the same way in both formats. Each item of a list can also
//! be decoded on its own, so one invalid item does not hide the errors of the next.

mod decoder;
mod error;
pub mod json;
mod node;
mod position;
mod template;
pub mod toml;
pub mod yaml;

pub use decoder::{decode, decode_allowing_keys, decode_known_keys, is_extension_key};
pub use error::SyntaxError;
pub use node::{MapEntry, Node, NodeValue};
pub use position::Position;
pub use template::Expansion;

/// How deeply values may be nested. This is well within what the stack and the stored JSON allow.
const MAX_DEPTH: usize = 64;

fn check_depth(depth: usize, position: Position) -> Result<(), SyntaxError> {
    if depth > MAX_DEPTH {
        let message = format!("values are nested more than {MAX_DEPTH} deep");
        return Err(SyntaxError::new(position, message, "use fewer levels of lists and mappings"));
    }
    Ok(())
}
