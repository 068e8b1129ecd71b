//! Following a Git repository: which commit a server has in its checkout.
//!
//! `first_commit` chooses the commit that a server starts with, and `follower` each later one. `storage` keeps a commit
//! from moving the database. Whether a loaded commit is applied is decided in `replicas`.

mod first_commit;
mod follower;
mod storage;

pub use first_commit::GitStart;
pub use follower::GitFollower;
pub use storage::check_storage;
