//! `Color`, the accent colour of the pages.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::model::from_scalar;

/// Red, green and blue.
#[derive(Clone, Copy, Debug, JsonSchema)]
#[schemars(with = "String", inline)]
pub struct Color([u8; 3]);

impl Default for Color {
    fn default() -> Self {
        Self([0x1d, 0x63, 0xd8])
    }
}

impl Color {
    /// Black or white, whichever has more contrast with this colour. One of them always meets the WCAG ratio of 4.5.
    pub fn legible_text(self) -> Self {
        // WCAG's relative luminance. At 0.179, black and white have the same contrast.
        let [red, green, blue] = self.0.map(|channel| match f64::from(channel) / 255.0 {
            dark @ ..=0.04045 => dark / 12.92,
            light => ((light + 0.055) / 1.055).powf(2.4),
        });
        let luminance = 0.2126 * red + 0.7152 * green + 0.0722 * blue;
        Self([if luminance > 0.179 { 0 } else { 255 }; 3])
    }
}

impl FromStr for Color {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let digits = text.strip_prefix('#').unwrap_or(text);
        let digits: String = if digits.len() == 3 {
            digits.chars().flat_map(|digit| [digit; 2]).collect()
        } else {
            digits.into()
        };
        hex::FromHex::from_hex(digits).map(Self).map_err(|_| format!("{text:?} is not a colour"))
    }
}

impl fmt::Display for Color {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{}", hex::encode(self.0))
    }
}

impl Serialize for Color {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Color {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_scalar(deserializer, "a colour in hex and in quotes, such as \"#0b57d0\"")
    }
}
