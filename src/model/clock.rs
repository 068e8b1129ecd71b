use std::time::{SystemTime, UNIX_EPOCH};

use super::Timestamp;

/// The one source of the time of day. Everything else takes the time as an argument.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    /// Holds the seconds by which a test has moved time.
    #[cfg(feature = "test-hooks")]
    offset_file: Option<std::path::PathBuf>,
}

impl Clock {
    pub fn system() -> Self {
        Self {
            #[cfg(feature = "test-hooks")]
            offset_file: std::env::var_os("GRANTRY_TEST_CLOCK").map(Into::into),
        }
    }

    pub fn now(&self) -> Timestamp {
        #[expect(clippy::disallowed_methods, reason = "this is the clock")]
        let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let seconds = i64::try_from(since_epoch.as_secs()).unwrap_or(i64::MAX);
        #[cfg(feature = "test-hooks")]
        let seconds = seconds + self.offset().unwrap_or(0);
        Timestamp(seconds)
    }

    #[cfg(feature = "test-hooks")]
    fn offset(&self) -> Option<i64> {
        std::fs::read_to_string(self.offset_file.as_ref()?).ok()?.parse().ok()
    }
}
