//! The clock and the priority of threads.

mod clock;
mod priority;

pub use clock::Clock;
pub use priority::at_low_priority;
