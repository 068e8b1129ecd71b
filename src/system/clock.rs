//! The time of day. On PostgreSQL it follows the database's clock, so that all replicas agree on what has expired.

use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use crate::model::Timestamp;

const MICROSECONDS_PER_SECOND: i64 = 1_000_000;

/// The only source of the time of day. All other code takes the time as an argument.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    /// `None` if only this machine's clock is used.
    database: Option<Arc<DatabaseTime>>,
    /// A file with the number of seconds by which a test has moved the time.
    #[cfg(feature = "test-hooks")]
    offset_file: Option<std::path::PathBuf>,
}

/// An estimate of the database's clock. Between readings it advances with the monotonic clock, so a jump in this
/// machine's time of day does not affect it.
#[derive(Debug)]
struct DatabaseTime {
    origin: Instant,
    /// The database's time at `origin`, in Unix microseconds.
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

    /// A clock that follows the database's clock, through calls of `correct`.
    pub fn following_database() -> Self {
        let time = DatabaseTime { origin: Instant::now(), time_at_origin: system_time().into() };
        let mut clock = Self::system();
        clock.database = Some(Arc::new(time));
        clock
    }

    pub fn now(&self) -> Timestamp {
        self.timestamp(self.database.as_ref().map_or_else(system_time, |database| database.now()))
    }

    /// This machine's time, for comparison with the timestamps of its files.
    pub fn machine_now(&self) -> Timestamp {
        self.timestamp(system_time())
    }

    /// The earlier of the database's time and this machine's. Irreversible actions use it, so that one wrong clock
    /// cannot delete anything early.
    pub fn earlier_of_both_clocks(&self) -> Timestamp {
        self.now().min(self.machine_now())
    }

    /// How many seconds this machine's clock is ahead of the database's. `None` if the clock follows no database.
    pub fn skew(&self) -> Option<i64> {
        let ahead = system_time().saturating_sub(self.database.as_ref()?.now());
        Some(ahead.saturating_add(MICROSECONDS_PER_SECOND / 2).div_euclid(MICROSECONDS_PER_SECOND))
    }

    /// Adjusts the clock to a reading of the database's clock, in Unix microseconds.
    ///
    /// The reading was taken at some moment between `asked` and `answered`. The estimate moves only as far as it must
    /// to agree with that, so a slow response does not move it.
    pub fn adjust_to_database(&self, reading: i64, asked: Instant, answered: Instant) {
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
