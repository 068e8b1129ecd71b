//! YAML and TOML are both parsed into one tree of located nodes, so that typing, suggestions and
//! positions work alike in both, and one bad entry does not hide the errors of the next.

pub(super) mod decode;
mod error;
mod node;
mod template;
pub mod toml;
pub mod yaml;

pub use decode::{decode, decode_part, decode_with_siblings, is_extension_key};
pub use error::SyntaxError;
pub use node::{Node, Position};
pub use template::Expansion;

/// Well inside what the stack and the stored JSON can hold.
const MAX_DEPTH: usize = 64;

fn check_depth(depth: usize, at: Position) -> Result<(), SyntaxError> {
    if depth > MAX_DEPTH {
        return Err(SyntaxError::new(
            at,
            format!("values are nested more than {MAX_DEPTH} deep"),
            "flatten them",
        ));
    }
    Ok(())
}
