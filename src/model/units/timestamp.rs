//! A point in time, in whole seconds.

use std::{
    fmt,
    ops::{Add, Sub},
    str::FromStr,
};

use jiff::{civil, tz::TimeZone};
use serde::{Deserialize, Serialize};

use crate::model::Period;

/// A time, in seconds since the Unix epoch.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, schemars::JsonSchema,
)]
#[schemars(inline)]
pub struct Timestamp(pub i64);

impl Add<Period> for Timestamp {
    type Output = Self;

    fn add(self, period: Period) -> Self {
        Self(self.0.saturating_add(period.seconds()))
    }
}

impl Sub<Period> for Timestamp {
    type Output = Self;

    fn sub(self, period: Period) -> Self {
        Self(self.0.saturating_sub(period.seconds()))
    }
}

impl Timestamp {
    /// Formats the time in UTC with a `strftime` pattern.
    pub fn format(self, pattern: &str) -> String {
        jiff::Timestamp::from_second(self.0).unwrap_or(jiff::Timestamp::MAX).strftime(pattern).to_string()
    }
}

impl FromStr for Timestamp {
    type Err = String;

    /// Parses an RFC 3339 time. A date, or a time without an offset, is read as UTC.
    fn from_str(text: &str) -> Result<Self, String> {
        text.parse::<jiff::Timestamp>()
            .or_else(|_| TimeZone::UTC.to_timestamp(text.parse::<civil::DateTime>()?))
            .map(|time| Self(time.as_second()))
            .map_err(|_| format!("{text:?} is not a date"))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match jiff::Timestamp::from_second(self.0) {
            Ok(time) => time.fmt(f),
            Err(_) => self.0.fmt(f),
        }
    }
}
