//! What applying a change does to stored objects, and what a revert restores.

mod convergence;
mod properties;
mod removal;
mod retirement;
mod revert;
mod secret_rotation;
