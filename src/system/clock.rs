use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use crate::model::Timestamp;

const MICROSECONDS_PER_SECOND: i64 = 1_000_000;

/// The one source of the time of day. Everything else takes the time as an argument.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    /// `None` where the machine's own clock is the only one.
    database: Option<Arc<DatabaseTime>>,
    /// Holds the seconds by which a test has moved time.
    #[cfg(feature = "test-hooks")]
    offset_file: Option<std::path::PathBuf>,
}

/// An estimate of the database's clock. Between readings it runs on the monotonic clock, so a jump of this
/// machine's time of day does not move it.
#[derive(Debug)]
struct DatabaseTime {
    origin: Instant,
    /// Unix microseconds.
    time_at_origin: AtomicI64,
}

impl DatabaseTime {
    fn since_origin(&self, moment: Instant) -> i64 {
        microseconds(moment.saturating_duration_since(self.origin))
    }

    /// Unix microseconds.
    fn now(&self) -> i64 {
        self.time_at_origin.load(Ordering::Relaxed).saturating_add(self.since_origin(Instant::now()))
    }
}

impl Clock {
    /// This machine's clock.
    pub fn system() -> Self {
        Self {
            database: None,
            #[cfg(feature = "test-hooks")]
            offset_file: std::env::var_os("GRANTRY_TEST_CLOCK").map(Into::into),
        }
    }

    /// A clock that follows the database's by `correct`, so that replicas agree on what has expired.
    pub fn following_database() -> Self {
        let time = DatabaseTime { origin: Instant::now(), time_at_origin: system_time().into() };
        let mut clock = Self::system();
        clock.database = Some(Arc::new(time));
        clock
    }

    pub fn now(&self) -> Timestamp {
        self.timestamp(self.database.as_ref().map_or_else(system_time, |database| database.now()))
    }

    /// This machine's time, to compare with the times of its files.
    pub fn local(&self) -> Timestamp {
        self.timestamp(system_time())
    }

    /// The earlier of the database's time and this machine's. What cannot be undone goes by it, so that one wrong
    /// clock deletes nothing early.
    pub fn earliest(&self) -> Timestamp {
        self.now().min(self.local())
    }

    /// The whole seconds by which this machine's clock is ahead of the database's.
    pub fn skew(&self) -> Option<i64> {
        let ahead = system_time().saturating_sub(self.database.as_ref()?.now());
        Some(ahead.saturating_add(MICROSECONDS_PER_SECOND / 2).div_euclid(MICROSECONDS_PER_SECOND))
    }

    /// Takes in a reading of the database's clock, in Unix microseconds. It was made at some moment between `asked`
    /// and `answered`, so the estimate moves only as far as it must to agree, and a slow answer does not move it.
    pub fn correct(&self, reading: i64, asked: Instant, answered: Instant) {
        let Some(database) = &self.database else { return };
        let lowest = reading.saturating_sub(database.since_origin(answered));
        let highest = reading.saturating_sub(database.since_origin(asked));
        database.time_at_origin.fetch_max(lowest, Ordering::Relaxed);
        database.time_at_origin.fetch_min(highest, Ordering::Relaxed);
    }

    fn timestamp(&self, microseconds: i64) -> Timestamp {
        let seconds = microseconds / MICROSECONDS_PER_SECOND;
        #[cfg(feature = "test-hooks")]
        let seconds = seconds + self.offset().unwrap_or(0);
        Timestamp(seconds)
    }

    #[cfg(feature = "test-hooks")]
    fn offset(&self) -> Option<i64> {
        std::fs::read_to_string(self.offset_file.as_ref()?).ok()?.parse().ok()
    }
}

/// Unix microseconds.
#[expect(clippy::disallowed_methods, reason = "this is the clock")]
fn system_time() -> i64 {
    microseconds(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default())
}

fn microseconds(duration: Duration) -> i64 {
    i64::try_from(duration.as_micros()).unwrap_or(i64::MAX)
}
