//! What the process needs from the operating system: the time of day and thread priorities.

mod clock;
mod priority;
mod stamp;

pub use clock::Clock;
pub use priority::{Priority, at_low_priority};
pub use stamp::{generate_stamped_secret, stamp_of};
