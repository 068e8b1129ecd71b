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

const BLACK: Color = Color([0; 3]);
const WHITE: Color = Color([255; 3]);

/// The contrast that a control needs with its surroundings (WCAG 2.2 success criterion 1.4.11).
const CONTROL_CONTRAST: f64 = 3.0;

impl Color {
    /// The background of the pages' content in light mode, which is `--card` in `style.css`.
    pub const LIGHT_CARD: Self = WHITE;
    /// The background of the pages' content in dark mode.
    pub const DARK_CARD: Self = Self([0x1b, 0x1e, 0x25]);

    /// Black or white, whichever has more contrast with this colour. One of them always meets the WCAG ratio of 4.5.
    pub fn legible_text(self) -> Self {
        if self.contrast_with(BLACK) > self.contrast_with(WHITE) { BLACK } else { WHITE }
    }

    /// This colour, made just so much darker or lighter that a button in it stands out from `background`.
    pub fn visible_on(self, background: Self) -> Self {
        let should_darken = background.legible_text().0 == BLACK.0;
        let mut color = self;
        // The steps lead to black or white, which has more than enough contrast, so the loop ends.
        while color.contrast_with(background) < CONTROL_CONTRAST {
            color.0 = color.0.map(|channel| {
                // Each channel changes in proportion to its value, which keeps the hue.
                let step = channel / 32 + 1;
                if should_darken { channel.saturating_sub(step) } else { channel.saturating_add(step) }
            });
        }
        color
    }

    /// WCAG's contrast ratio, from 1 to 21.
    fn contrast_with(self, other: Self) -> f64 {
        let lighter = self.luminance().max(other.luminance());
        let darker = self.luminance().min(other.luminance());
        (lighter + 0.05) / (darker + 0.05)
    }

    /// WCAG's relative luminance.
    fn luminance(self) -> f64 {
        let [red, green, blue] = self.0.map(|channel| match f64::from(channel) / 255.0 {
            dark @ ..=0.04045 => dark / 12.92,
            light => ((light + 0.055) / 1.055).powf(2.4),
        });
        0.2126 * red + 0.7152 * green + 0.0722 * blue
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
