//! Splits a document into one temporary file for each array. This checks the whole document's syntax before
//! anything is written, and lets the import read the arrays in the order of their references.

use std::{
    cell::Cell,
    collections::BTreeMap,
    fmt,
    fs::File,
    io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write},
};

use serde::{
    Deserializer, Serialize,
    de::{DeserializeOwned, DeserializeSeed, Error, MapAccess, SeqAccess, Visitor},
};
use serde_json::Value;

use crate::{
    admin::{AdminError, AdminResult},
    model::{JsonObject, redact_json_error},
};

const MAX_ITEM_SIZE: usize = 4 << 20;
/// The most members that the document or the format's object may have.
const MAX_MEMBERS: usize = 64;

/// A document whose arrays (sections) are in temporary files, one JSON item on each line.
#[derive(Default)]
pub struct Spool {
    /// The key of the object that contains the data, such as `grantry-2`.
    pub format: String,
    /// The members that are neither arrays nor objects, from the document and from the format's object.
    pub scalars: JsonObject,
    /// The total number of items in all sections.
    pub item_count: usize,
    sections: BTreeMap<String, BufWriter<File>>,
}

impl Spool {
    /// Reads a document that must be in one of `formats`.
    pub fn split(input: impl Read, formats: &[&str]) -> AdminResult<Self> {
        let mut input = BufReader::with_capacity(64 << 10, input);
        if input.fill_buf()?.starts_with("\u{feff}".as_bytes()) {
            input.consume(3);
        }
        if input.fill_buf()?.trim_ascii_start().starts_with(b"<") {
            return Err(AdminError::Invalid(
                "the document is not JSON; was a login page saved in its place?".into(),
            ));
        }
        if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [b'{', 0, ..] | [0, b'{', ..] = input.fill_buf()? {
            return Err(not_utf8("it is UTF-16", "UTF-16"));
        }

        let mut spool = Self::default();
        let budget = Cell::new(MAX_ITEM_SIZE);
        let mut parser = serde_json::Deserializer::from_reader(LimitedReader { input, budget: &budget });
        let top = SpoolVisitor { spool: &mut spool, budget: &budget, formats, key: String::new(), depth: 0 };
        top.deserialize(&mut parser).and_then(|()| parser.end()).map_err(|cause| unreadable(&cause))?;
        if spool.format.is_empty() {
            return Err(AdminError::Invalid(format!(
                "the document is in none of the formats {}",
                formats.join(", ")
            )));
        }
        Ok(spool)
    }

    /// Appends an item to a section.
    pub fn push(&mut self, section: &str, item: &impl Serialize) -> io::Result<()> {
        let file = match self.sections.get_mut(section) {
            Some(file) => file,
            None => self.sections.entry(section.to_owned()).or_insert(BufWriter::new(tempfile::tempfile()?)),
        };
        self.item_count += 1;
        serde_json::to_writer(&mut *file, item)?;
        file.write_all(b"\n")
    }

    /// Removes a section and iterates over its items. A missing section is empty.
    pub fn take<T: DeserializeOwned>(
        &mut self,
        section: &'static str,
    ) -> AdminResult<impl Iterator<Item = AdminResult<T>> + Send + use<T>> {
        let mut file = self
            .sections
            .remove(section)
            .map(|file| file.into_inner().map_err(io::Error::from))
            .transpose()?;
        file.iter_mut().try_for_each(Seek::rewind)?;
        let lines = file.into_iter().flat_map(|file| BufReader::new(file).lines()).enumerate();
        Ok(lines.map(move |(index, line)| {
            let line = line?;
            // On an error, parse again for a message that names the field instead of a position in the
            // temporary file.
            serde_json::from_str(&line).or_else(|_| {
                read_item(
                    &format!("{section}[{index}]"),
                    serde_json::from_str(&line).map_err(io::Error::from)?,
                )
            })
        }))
    }

    /// The names of the non-empty sections that were not taken.
    pub fn unread(&self) -> impl Iterator<Item = &str> {
        self.sections.keys().map(String::as_str)
    }
}

fn unreadable(cause: &serde_json::Error) -> AdminError {
    // serde_json has no category for bytes that are not UTF-8.
    if cause.is_syntax() && cause.to_string().starts_with("invalid unicode code point") {
        let clue = format!("see line {}; Tomcat writes Latin-1 by default", cause.line());
        return not_utf8(&clue, "ISO-8859-1");
    }
    if cause.is_eof() {
        return AdminError::Invalid("the document is empty or has been cut off; export it again".into());
    }
    if cause.is_syntax() {
        let place = format!("line {}, column {}", cause.line(), cause.column());
        return AdminError::Invalid(format!("the document is not valid JSON; the first fault is at {place}"));
    }
    malformed("the document", cause)
}

fn not_utf8(clue: &str, encoding: &str) -> AdminError {
    AdminError::Invalid(format!(
        "the document is not UTF-8 ({clue}); convert it with `iconv -f {encoding} -t UTF-8 old.json > new.json`"
    ))
}

/// Deserializes an item. The error names `place` and the field.
pub fn read_item<T: DeserializeOwned>(place: &str, item: Value) -> AdminResult<T> {
    serde_path_to_error::deserialize(item).map_err(|error| match error.path().to_string().as_str() {
        "." => malformed(place, error.inner()),
        field => malformed(&format!("`{}` of {place}", field.escape_debug()), error.inner()),
    })
}

/// The error for invalid JSON at `place`. It leaves out the values, which may be secrets.
pub fn malformed(place: &str, cause: &serde_json::Error) -> AdminError {
    AdminError::Invalid(format!("{place} is malformed: {}", redact_json_error(cause)))
}

/// Limits the bytes that are read for one item, and so the memory that the item takes. The visitor resets the
/// budget before each item.
struct LimitedReader<'b, R> {
    input: R,
    budget: &'b Cell<usize>,
}

impl<R: Read> Read for LimitedReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.input.read(buffer)?;
        let Some(remaining) = self.budget.get().checked_sub(read) else {
            return Err(io::Error::other("an item is larger than 4MiB"));
        };
        self.budget.set(remaining);
        Ok(read)
    }
}

/// Visits one JSON value and spools the arrays in it.
struct SpoolVisitor<'a> {
    spool: &'a mut Spool,
    budget: &'a Cell<usize>,
    formats: &'a [&'a str],
    /// The key of the value in its parent.
    key: String,
    /// In `{"exported-at": …, "grantry-2": {"sealed": true, "clients": […]}}`, the depth is 0 for the document, 1 for
    /// `exported-at` and for `grantry-2` (the format's object), and 2 for `sealed` and `clients`.
    depth: usize,
}

impl SpoolVisitor<'_> {
    fn store_scalar<E: Error>(self, value: Value) -> Result<(), E> {
        if self.depth == 0 {
            return Err(E::custom("expected an object"));
        }
        // The names of sections, such as `clients`, end in `s`. Those of single values, such as `sealed`, do not. A section must be an array or null.
        if self.depth == 2 && !value.is_null() && self.key.ends_with('s') {
            return Err(E::custom(format!("expected `{}` to be an array", self.key)));
        }
        self.spool.scalars.insert(self.key, value);
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for SpoolVisitor<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for SpoolVisitor<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an export")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        match self.depth {
            0 => {}
            1 if self.formats.contains(&self.key.as_str()) && self.spool.format.is_empty() => {
                self.spool.format = self.key
            }
            1 => {
                return Err(Error::custom(format!(
                    "`{}` is not a format that Grantry reads, or is a second one; it reads one of {}",
                    self.key.escape_debug(),
                    self.formats.join(", ")
                )));
            }
            _ => return Err(Error::custom(format!("expected `{}` to be an array", self.key.escape_debug()))),
        }
        for _ in 0..MAX_MEMBERS {
            self.budget.set(MAX_ITEM_SIZE);
            let Some(key) = members.next_key()? else { return Ok(()) };
            members.next_value_seed(SpoolVisitor {
                spool: self.spool,
                budget: self.budget,
                formats: self.formats,
                key,
                depth: self.depth + 1,
            })?;
        }
        Err(Error::custom("an object has too many members"))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        if self.depth < 2 {
            return Err(Error::custom("expected an object, found an array"));
        }
        while let Some(item) = items.next_element::<Value>()? {
            self.spool.push(&self.key, &item).map_err(Error::custom)?;
            self.budget.set(MAX_ITEM_SIZE);
        }
        Ok(())
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<(), E> {
        self.store_scalar(text[..text.floor_char_boundary(1000)].into())
    }

    fn visit_bool<E: Error>(self, flag: bool) -> Result<(), E> {
        self.store_scalar(flag.into())
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<(), E> {
        self.store_scalar(number.into())
    }

    fn visit_unit<E: Error>(self) -> Result<(), E> {
        self.store_scalar(Value::Null)
    }
}
